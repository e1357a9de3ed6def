#include "backing/nfs/intake.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "base/util.h"

/* The words of the head, by RFC 5531 and RFC 1813. */
enum {
	MARKER,
	XID,
	MESSAGE_TYPE,
	REPLY_STATUS,
	VERIFIER_LENGTH = 5,
	ACCEPT_STATUS,
	NFS_STATUS,
	HAS_ATTRIBUTES,
	COUNT = INTAKE_HEAD_WORDS - 3,
	DATA_LENGTH = INTAKE_HEAD_WORDS - 1,
};
enum { WORD = 4, HEAD = INTAKE_HEAD_WORDS * WORD, LONGEST_FRAGMENT = MIB + 4 * KIB };
#define LAST_FRAGMENT 0x80000000U

static uint32_t word(const struct intake *intake, size_t index)
{
	return ntohl(intake->head[index]);
}

/* With its marker, and only that until the marker is known. */
static size_t fragment_size(const struct intake *intake)
{
	return WORD + (intake->received < WORD ? 0 : word(intake, MARKER) & ~LAST_FRAGMENT);
}

/* NULL for anything unusual, which libnfs is left to judge. */
static struct read_arguments *addressee(struct intake *intake)
{
	bool alone = !intake->continues && (word(intake, MARKER) & LAST_FRAGMENT);
	if (!alone || word(intake, MESSAGE_TYPE) != REPLY ||
	    word(intake, REPLY_STATUS) != MSG_ACCEPTED || word(intake, VERIFIER_LENGTH) != 0 ||
	    word(intake, ACCEPT_STATUS) != SUCCESS || word(intake, NFS_STATUS) != NFS3_OK ||
	    word(intake, HAS_ATTRIBUTES) != 1)
		return NULL;
	uint32_t count = word(intake, COUNT);
	if (count != word(intake, DATA_LENGTH) ||
	    HEAD + round_up(count, WORD) != fragment_size(intake))
		return NULL;
	struct read_arguments *read = intake->find_read(intake, word(intake, XID));
	return read && count <= read->wire.count ? read : NULL;
}

static int choose_destination(struct intake *intake)
{
	intake->read = addressee(intake);
	if (intake->read)
		return 0;
	intake->whole = malloc(fragment_size(intake));
	if (!intake->whole)
		return -ENOMEM;
	memcpy(intake->whole, intake->head, HEAD);
	return 0;
}

/* Where the data that is still to come belongs. Returns the number of parts. */
static size_t unfilled_buffers(const struct intake *intake, struct iovec *parts)
{
	size_t count = 0, done = intake->received - HEAD, left = word(intake, COUNT);
	for (const struct iovec *buffer = intake->read->buffers; left > 0; buffer++) {
		size_t length = MIN(buffer->iov_len, left), skipped = MIN(done, length);
		if (skipped < length)
			parts[count++] = (struct iovec){ (char *)buffer->iov_base + skipped,
							 length - skipped };
		done -= skipped;
		left -= length;
	}
	return count;
}

static ssize_t receive_some(struct intake *intake, int socket)
{
	struct iovec parts[READ_MOST_BUFFERS];
	struct msghdr message = { .msg_iov = parts, .msg_iovlen = 1 };
	size_t done = intake->received, left = fragment_size(intake) - done;
	char padding[WORD];
	if (done < HEAD)
		parts[0] = (struct iovec){ (char *)intake->head + done, MIN(left, HEAD - done) };
	else if (intake->whole)
		parts[0] = (struct iovec){ intake->whole + done, left };
	else if (done < HEAD + word(intake, COUNT))
		message.msg_iovlen = unfilled_buffers(intake, parts);
	else
		parts[0] = (struct iovec){ padding, left };
	ssize_t length = recvmsg(socket, &message, MSG_DONTWAIT);
	return length < 0 ? -errno : length;
}

static void wake_after(int socket, size_t bytes)
{
	setsockopt(socket, SOL_SOCKET, SO_RCVLOWAT, &(int){ (int)bytes }, sizeof(int));
}

/* Part of a reply is of no use, so one wake-up does for all the packets that are still to come. */
static void await_rest(struct intake *intake, int socket)
{
	if (intake->received < HEAD)
		return;
	wake_after(socket, fragment_size(intake) - intake->received);
	intake->holds_back = true;
}

static int hand_over(struct intake *intake, int socket)
{
	if (intake->holds_back)
		wake_after(socket, 1);
	size_t size = fragment_size(intake);
	bool continues = !(word(intake, MARKER) & LAST_FRAGMENT);
	if (intake->read) {
		intake->read->placed = word(intake, COUNT);
		intake->head[MARKER] = htonl(LAST_FRAGMENT | (HEAD - WORD));
		intake->head[DATA_LENGTH] = 0;
		size = HEAD;
	}
	int result = intake->process(intake, intake->whole ?: (char *)intake->head, size);
	intake_reset(intake);
	intake->continues = continues;
	return result;
}

int intake_receive(struct intake *intake, int socket)
{
	for (;;) {
		ssize_t length = receive_some(intake, socket);
		if (length == -EAGAIN || length == -EINTR) {
			await_rest(intake, socket);
			return 0;
		}
		if (length <= 0)
			return length < 0 ? (int)length : -ECONNRESET;
		intake->received += length;
		if (fragment_size(intake) > LONGEST_FRAGMENT)
			return -EMSGSIZE;
		if (intake->received == fragment_size(intake))
			return hand_over(intake, socket);
		if (intake->received == HEAD && choose_destination(intake) < 0)
			return -ENOMEM;
	}
}

void intake_reset(struct intake *intake)
{
	free(intake->whole);
	*intake = (struct intake){ .find_read = intake->find_read, .process = intake->process };
}
