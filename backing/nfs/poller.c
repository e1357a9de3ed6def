#include "backing/nfs/poller.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/util.h"

/* Each wait submits all that is queued: at most two removals, three polls and a timeout. */
enum { RING_SIZE = 8 };
/* The tag of a socket's poll is the socket's number, above the event. */
enum { TAG_REMOVAL, TAG_NUDGE, TAG_EVENT_BITS = 8 };

static const int directions[] = { POLLIN, POLLOUT };

int poller_init(struct poller *poller, bool try_ring)
{
	*poller = (struct poller){ .socket_number = 1 };
	poller->nudges = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (poller->nudges < 0)
		return -errno;
	poller->has_ring = try_ring && io_uring_queue_init(RING_SIZE, &poller->ring, 0) == 0;
	return 0;
}

void poller_finish(struct poller *poller)
{
	if (poller->has_ring)
		io_uring_queue_exit(&poller->ring);
	close(poller->nudges);
}

void poller_nudge(struct poller *poller)
{
	eventfd_write(poller->nudges, 1);
}

static void clear_nudges(struct poller *poller)
{
	eventfd_t count;
	eventfd_read(poller->nudges, &count);
}

static uint64_t socket_tag(const struct poller *poller, int event)
{
	return poller->socket_number << TAG_EVENT_BITS | event;
}

static void add_poll(struct poller *poller, int descriptor, int event, uint64_t tag)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&poller->ring);
	io_uring_prep_poll_add(entry, descriptor, event);
	io_uring_sqe_set_data64(entry, tag);
}

static void add_missing_polls(struct poller *poller, int socket, int events)
{
	if (!poller->awaits_nudge)
		add_poll(poller, poller->nudges, POLLIN, TAG_NUDGE);
	poller->awaits_nudge = true;

	for (size_t i = 0; socket >= 0 && i < ARRAY_SIZE(directions); i++) {
		int event = directions[i] & events & ~poller->awaited_events;
		if (event)
			add_poll(poller, socket, event, socket_tag(poller, event));
		poller->awaited_events |= event;
	}
}

/* The socket's events that the completion reports. */
static int reap(struct poller *poller, const struct io_uring_cqe *completion)
{
	if (completion->user_data == TAG_NUDGE) {
		poller->awaits_nudge = false;
		clear_nudges(poller);
	}
	if (completion->user_data >> TAG_EVENT_BITS != poller->socket_number)
		return 0;
	poller->awaited_events &= ~(int)(completion->user_data & (POLLIN | POLLOUT));
	return completion->res < 0 ? POLLERR : completion->res;
}

static int wait_in_ring(struct poller *poller, int socket, int events, double seconds)
{
	struct timespec span = seconds_to_timespec(MAX(seconds, 0));
	struct __kernel_timespec timeout = { span.tv_sec, span.tv_nsec };
	struct io_uring_cqe *completion;

	add_missing_polls(poller, socket, events);
	io_uring_submit_and_wait_timeout(&poller->ring, &completion, 1,
					 seconds < 0 ? NULL : &timeout, NULL);
	int ready = 0;
	while (io_uring_peek_cqe(&poller->ring, &completion) == 0) {
		ready |= reap(poller, completion);
		io_uring_cqe_seen(&poller->ring, completion);
	}
	return ready;
}

static int wait_in_poll(struct poller *poller, int socket, int events, double seconds)
{
	struct timespec timeout = seconds_to_timespec(MAX(seconds, 0));
	struct pollfd polls[] = { { socket, events, 0 }, { poller->nudges, POLLIN, 0 } };
	if (ppoll(polls, ARRAY_SIZE(polls), seconds < 0 ? NULL : &timeout, NULL) <= 0)
		return 0;
	if (polls[1].revents)
		clear_nudges(poller);
	return polls[0].revents;
}

int poller_wait(struct poller *poller, int socket, int events, double seconds)
{
	return poller->has_ring ? wait_in_ring(poller, socket, events, seconds)
				: wait_in_poll(poller, socket, events, seconds);
}

void poller_forget_socket(struct poller *poller)
{
	for (size_t i = 0; i < ARRAY_SIZE(directions); i++) {
		if (!(poller->awaited_events & directions[i]))
			continue;
		struct io_uring_sqe *entry = io_uring_get_sqe(&poller->ring);
		io_uring_prep_poll_remove(entry, socket_tag(poller, directions[i]));
		io_uring_sqe_set_data64(entry, TAG_REMOVAL);
	}
	poller->awaited_events = 0;
	poller->socket_number++;
}
