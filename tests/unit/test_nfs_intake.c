/* The NFS intake, fed through a pair of sockets with replies in every size of piece. */
#include <arpa/inet.h>
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#include "backing/nfs/intake.h"

enum { XID = 77, HEAD = 4 * INTAKE_HEAD_WORDS, BUFFER = 10, BUFFERS = 3, UNTOUCHED = '.' };
enum { COUNT = INTAKE_HEAD_WORDS - 3, DATA_LENGTH = INTAKE_HEAD_WORDS - 1 };
#define LAST_FRAGMENT 0x80000000U

static const char data[] = "abcdefghijklmnopqrstuvwxyz0123456789";

struct fragment {
	union {
		uint32_t words[64];
		char bytes[256];
	};
	size_t size;
};

static struct bench {
	struct intake intake;
	int near, far;
	struct read_arguments read;
	char memory[BUFFERS][BUFFER + 1]; /* the last byte of each is never to be written */
	struct fragment handed;
	unsigned handed_count;
} bench;

static struct read_arguments *find_read(struct intake *intake, uint32_t xid)
{
	return xid == XID ? &bench.read : NULL;
}

static int process(struct intake *intake, char *fragment, size_t size)
{
	memcpy(bench.handed.bytes, fragment, size);
	bench.handed.size = size;
	bench.handed_count++;
	return 0;
}

static void expect_read(void)
{
	memset(bench.memory, UNTOUCHED, sizeof bench.memory);
	bench.read =
		(struct read_arguments){ .wire.count = BUFFERS * BUFFER, .buffer_count = BUFFERS };
	for (size_t i = 0; i < BUFFERS; i++)
		bench.read.buffers[i] = (struct iovec){ bench.memory[i], BUFFER };
	bench.handed_count = 0;
}

static int set_up(void **state)
{
	int ends[2];
	if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) < 0)
		return -1;
	bench = (struct bench){ .intake = { .find_read = find_read, .process = process },
				.near = ends[0],
				.far = ends[1] };
	expect_read();
	return 0;
}

static int tear_down(void **state)
{
	intake_reset(&bench.intake);
	return close(bench.near) | close(bench.far);
}

static struct fragment reply_of(uint32_t count)
{
	struct fragment reply = { .size = HEAD + round_up(count, 4) };
	reply.words[0] = htonl(LAST_FRAGMENT | (reply.size - 4));
	reply.words[1] = htonl(XID);
	reply.words[2] = reply.words[8] = htonl(1); /* it is a reply, and has attributes */
	reply.words[COUNT] = reply.words[DATA_LENGTH] = htonl(count);
	memcpy(reply.bytes + HEAD, data, count);
	return reply;
}

static void feed(const char *bytes, size_t size, size_t piece)
{
	for (size_t done = 0; done < size; done += piece) {
		size_t length = MIN(piece, size - done);
		assert_int_equal(write(bench.far, bytes + done, length), length);
		assert_int_equal(intake_receive(&bench.intake, bench.near), 0);
	}
}

static void assert_buffers_have(size_t count)
{
	for (size_t at = 0; at < BUFFERS * BUFFER; at++) {
		assert_int_equal(bench.memory[at / BUFFER][at % BUFFER],
				 at < count ? data[at] : UNTOUCHED);
		assert_int_equal(bench.memory[at / BUFFER][BUFFER], UNTOUCHED);
	}
	assert_int_equal(bench.read.placed, count);
}

static void assert_passes_unchanged(const struct fragment *fragment)
{
	expect_read();
	feed(fragment->bytes, fragment->size, 7);
	assert_int_equal(bench.handed_count, 1);
	assert_int_equal(bench.handed.size, fragment->size);
	assert_memory_equal(bench.handed.bytes, fragment->bytes, fragment->size);
	assert_buffers_have(0);
}

static void data_goes_to_the_buffers_however_it_is_cut_up(void **state)
{
	for (uint32_t count = 0; count <= BUFFERS * BUFFER; count++) {
		struct fragment reply = reply_of(count), bare = reply_of(0);
		bare.words[COUNT] = htonl(count);
		for (size_t piece = 1; piece <= reply.size; piece++) {
			expect_read();
			feed(reply.bytes, reply.size, piece);
			assert_buffers_have(count);
			assert_int_equal(bench.handed_count, 1);
			assert_int_equal(bench.handed.size, HEAD);
			assert_memory_equal(bench.handed.bytes, bare.bytes, HEAD);
		}
	}
}

static void a_short_reply_takes_nothing_of_the_next(void **state)
{
	struct fragment brief = { .words = { htonl(LAST_FRAGMENT | 8) }, .size = 12 };
	struct fragment reply = reply_of(13);
	assert_int_equal(write(bench.far, brief.bytes, brief.size), brief.size);
	feed(reply.bytes, reply.size, reply.size);
	assert_int_equal(bench.handed.size, brief.size);
	assert_int_equal(intake_receive(&bench.intake, bench.near), 0);
	assert_buffers_have(13);
}

static int bytes_to_wake(void)
{
	int bytes = 0;
	getsockopt(bench.near, SOL_SOCKET, SO_RCVLOWAT, &bytes, &(socklen_t){ sizeof bytes });
	return bytes;
}

/* To wait for one byte too many would be to wait until the call times out. */
static void the_socket_waits_for_the_rest_of_a_reply_and_no_more(void **state)
{
	struct fragment usual = reply_of(29), unusual = reply_of(29);
	unusual.words[1] = htonl(XID + 1);
	const struct fragment *replies[] = { &usual, &unusual, &usual };
	for (size_t i = 0; i < ARRAY_SIZE(replies); i++) {
		for (size_t fed = 1; fed <= replies[i]->size; fed++) {
			feed(replies[i]->bytes + fed - 1, 1, 1);
			size_t rest = replies[i]->size - fed;
			assert_int_equal(bytes_to_wake(), fed >= HEAD && rest ? rest : 1);
		}
	}
}

static void an_unusual_reply_is_left_to_the_library(void **state)
{
	static const size_t judged[] = { 1, 2, 3, 5, 6, 7, 8, COUNT, DATA_LENGTH };
	for (size_t i = 0; i < ARRAY_SIZE(judged); i++) {
		struct fragment reply = reply_of(13);
		reply.words[judged[i]] ^= htonl(1);
		assert_passes_unchanged(&reply);
	}
	struct fragment excessive = reply_of(BUFFERS * BUFFER + 1), truncated = reply_of(8);
	truncated.words[COUNT] = truncated.words[DATA_LENGTH] = htonl(20);
	assert_passes_unchanged(&excessive);
	assert_passes_unchanged(&truncated);
}

static void a_later_fragment_is_never_taken_for_a_reply(void **state)
{
	struct fragment first = reply_of(13), last = reply_of(13);
	first.words[0] &= ~htonl(LAST_FRAGMENT);
	assert_passes_unchanged(&first);
	assert_passes_unchanged(&last);
	feed(last.bytes, last.size, last.size);
	assert_buffers_have(13);
}

static void a_connection_may_end_within_a_reply(void **state)
{
	struct fragment reply = reply_of(13);
	feed(reply.bytes, HEAD + 5, HEAD);
	shutdown(bench.far, SHUT_WR);
	assert_int_equal(intake_receive(&bench.intake, bench.near), -ECONNRESET);
	assert_int_equal(bench.handed_count, 0);
	assert_int_equal(bench.read.placed, 0);
}

static void a_vast_fragment_is_refused(void **state)
{
	assert_int_equal(write(bench.far, "\xff\xff\xff\xff", 4), 4);
	assert_int_equal(intake_receive(&bench.intake, bench.near), -EMSGSIZE);
}

static void a_reply_cannot_claim_data_that_it_did_not_bring(void **state)
{
#ifdef LIBNFS_API_V2
	print_message("libnfs 6 fills the buffers itself\n");
	skip();
#endif
	READ3resok empty = { .count = 13 };
	assert_false(read_reply_deliver(&empty, &bench.read));
	bench.read.placed = 13;
	assert_true(read_reply_deliver(&empty, &bench.read));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(data_goes_to_the_buffers_however_it_is_cut_up),
		TEST(a_short_reply_takes_nothing_of_the_next),
		TEST(the_socket_waits_for_the_rest_of_a_reply_and_no_more),
		TEST(an_unusual_reply_is_left_to_the_library),
		TEST(a_later_fragment_is_never_taken_for_a_reply),
		TEST(a_connection_may_end_within_a_reply),
		TEST(a_vast_fragment_is_refused),
		TEST(a_reply_cannot_claim_data_that_it_did_not_bring),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
