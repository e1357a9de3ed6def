#include "backing/dir/reader.h"

#include <liburing.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "backing/thread.h"
#include "base/config.h"
#include "base/log.h"

enum { RING_ENTRIES = 256, RETRY_MICROSECONDS = 1000 };

/* What a read does next. Its `state` holds this. */
enum step { STEP_READ, STEP_READ_DIRECTLY, STEP_DROP_PAGES, STEP_DONE };

struct reader {
	bool has_ring;
	struct workers pool; /* without a ring */

	/* One thread submits, since the kernel cancels the requests of a thread that exits. */
	pthread_t thread;
	struct io_uring ring;
	int doorbell; /* an eventfd, rung for arrivals and by the ring for completions */

	pthread_mutex_t lock;
	struct list arrivals;
	bool stopping;
};

static enum step step_of(const struct backing_read *read)
{
	return (enum step)(uintptr_t)read->state;
}

static void set_step(struct backing_read *read, enum step step)
{
	read->state = (void *)(uintptr_t)step;
}

/* O_DIRECT would bind a file's writes to its alignment too, so only read-only files get it. */
static bool set_direct(struct dir_file *file, bool direct)
{
	if ((file->flags & O_ACCMODE) != O_RDONLY)
		return false;
	return fcntl(file->descriptor, F_SETFL, file->flags | (direct ? O_DIRECT : 0)) == 0;
}

/* The kernel's own read-ahead would leave pages behind that no read knows to drop. */
static void read_through_page_cache(struct dir_file *file)
{
	set_direct(file, false);
	posix_fadvise(file->descriptor, 0, 0, POSIX_FADV_RANDOM);
	file->read_mode = READ_AND_DROP;
}

/* A local filesystem checks at the open alone, but a server may ask who it is at every read. */
static bool borrow_opener(const struct dir_file *file)
{
	return dir_node_of(file->base.node)->volume != VOLUME_LOCAL &&
	       rights_borrow(&store_of(file->base.node)->rights, &file->opener) == 0;
}

/* Not at the open: a warm file never needs it, and a FUSE daemon would inherit O_DIRECT. */
static void prepare_file(struct reader *reader, struct dir_file *file)
{
	if (reader->has_ring && borrow_opener(file)) {
		int personality = io_uring_register_personality(&reader->ring);
		file->personality = MAX(personality, 0);
		rights_return(&store_of(file->base.node)->rights);
	}
	if (set_direct(file, true))
		file->read_mode = READ_DIRECT;
	else
		read_through_page_cache(file);
}

void reader_forget(struct reader *reader, struct dir_file *file)
{
	/* Pages from before, such as written ones, are second copies now that the file was read. */
	if (file->read_mode != READ_UNDECIDED)
		posix_fadvise(file->descriptor, 0, 0, POSIX_FADV_DONTNEED);
	if (file->personality)
		io_uring_unregister_personality(&reader->ring, file->personality);
}

static void plan_read(struct backing_read *read)
{
	bool direct = dir_file_of(read->file)->read_mode == READ_DIRECT;
	set_step(read, direct ? STEP_READ_DIRECTLY : STEP_READ);
}

static size_t whole_pages(const struct backing_read *read)
{
	return round_up(read->length, CONFIG_PAGE);
}

/* Takes the result of one step. False once the read has been answered. */
static bool advance(struct backing_read *read, ssize_t result)
{
	enum step step = step_of(read);
	if (step == STEP_DROP_PAGES) {
		set_step(read, STEP_DONE);
	} else if (result == -EINVAL && step == STEP_READ_DIRECTLY) {
		/* It wants a coarser alignment, or an earlier step stopped within a page. */
		read_through_page_cache(dir_file_of(read->file));
		plan_read(read);
	} else if (result < 0 && result != -EINTR) {
		read->done(read, result);
		return false;
	} else if (result >= 0) {
		/* Only a read of nothing means the end of the file. */
		read->progress += result;
		if (result == 0 || read->progress >= read->length)
			set_step(read, dir_file_of(read->file)->read_mode == READ_DIRECT
					       ? STEP_DONE
					       : STEP_DROP_PAGES);
	}
	if (step_of(read) != STEP_DONE)
		return true;
	read->done(read, MIN(read->progress, read->length));
	return false;
}

static ssize_t take_step(struct backing_read *read)
{
	const struct dir_file *file = dir_file_of(read->file);
	int descriptor = file->descriptor;
	if (step_of(read) == STEP_DROP_PAGES)
		return -posix_fadvise(descriptor, read->offset, whole_pages(read),
				      POSIX_FADV_DONTNEED);
	borrow_opener(file);
	ssize_t result =
		or_errno(pread(descriptor, (char *)read->buffer + read->progress,
			       whole_pages(read) - read->progress, read->offset + read->progress));
	rights_return(&store_of(file->base.node)->rights);
	return result;
}

static void read_on_this_thread(struct list *job)
{
	struct backing_read *read = container_of(job, struct backing_read, link);
	while (advance(read, take_step(read)))
		;
}

static void prepare_step(struct io_uring_sqe *request, struct backing_read *read)
{
	int descriptor = dir_file_of(read->file)->descriptor;
	if (step_of(read) == STEP_DROP_PAGES)
		io_uring_prep_fadvise(request, descriptor, read->offset, whole_pages(read),
				      POSIX_FADV_DONTNEED);
	else
		io_uring_prep_read(request, descriptor, (char *)read->buffer + read->progress,
				   whole_pages(read) - read->progress,
				   read->offset + read->progress);
	/* Or the kernel first tries on this thread, and FUSE blocks even when told not to. */
	io_uring_sqe_set_flags(request, IOSQE_ASYNC);
	io_uring_sqe_set_data(request, read);
	request->personality = dir_file_of(read->file)->personality;
}

static void add_arrival(struct reader *reader, struct backing_read *read)
{
	pthread_mutex_lock(&reader->lock);
	list_append(&reader->arrivals, &read->link);
	pthread_mutex_unlock(&reader->lock);
}

static void reap(struct reader *reader)
{
	for (struct io_uring_cqe *answer; io_uring_peek_cqe(&reader->ring, &answer) == 0;) {
		struct backing_read *read = io_uring_cqe_get_data(answer);
		int result = answer->res;
		io_uring_cqe_seen(&reader->ring, answer);
		/* The kernel could not start a worker for it. */
		if (result == -ECANCELED)
			result = take_step(read);
		if (advance(read, result))
			add_arrival(reader, read);
	}
}

/* False if some are left, because the ring is full or the kernel is short of memory. */
static bool submit_arrivals(struct reader *reader)
{
	pthread_mutex_lock(&reader->lock);
	list_for_each(link, &reader->arrivals) {
		struct io_uring_sqe *request = io_uring_get_sqe(&reader->ring);
		if (!request)
			break;
		list_remove(link);
		prepare_step(request, container_of(link, struct backing_read, link));
	}
	bool all = list_empty(&reader->arrivals);
	pthread_mutex_unlock(&reader->lock);
	io_uring_submit(&reader->ring);
	return all && io_uring_sq_ready(&reader->ring) == 0;
}

static bool is_stopping(struct reader *reader)
{
	pthread_mutex_lock(&reader->lock);
	bool stopping = reader->stopping;
	pthread_mutex_unlock(&reader->lock);
	return stopping;
}

static void *run_ring(void *context)
{
	struct reader *reader = context;
	while (!is_stopping(reader)) {
		eventfd_t rings;
		reap(reader);
		if (submit_arrivals(reader))
			eventfd_read(reader->doorbell, &rings);
		else
			usleep(RETRY_MICROSECONDS);
	}
	return NULL;
}

static int start_ring(struct reader *reader)
{
	/* The default of four workers a CPU would let one tenant's stalled reads take them all. */
	unsigned most_workers[] = { MOST_WORKERS, MOST_WORKERS };
	int result = io_uring_queue_init(RING_ENTRIES, &reader->ring, 0);
	if (result < 0)
		return result;
	result = reader->doorbell = or_errno(eventfd(0, EFD_CLOEXEC));
	if (result >= 0)
		result = io_uring_register_eventfd(&reader->ring, reader->doorbell);
	if (result >= 0)
		result = io_uring_register_iowq_max_workers(&reader->ring, most_workers);
	if (result >= 0)
		result = thread_start(&reader->thread, "fairfs-ring", run_ring, reader);
	if (result < 0) {
		io_uring_queue_exit(&reader->ring);
		if (reader->doorbell >= 0)
			close(reader->doorbell);
	}
	return result;
}

int reader_create(const struct rights *rights, bool no_io_uring, struct reader **created)
{
	struct reader *reader = malloc(sizeof *reader);
	if (!reader)
		return -ENOMEM;
	*reader = (struct reader){ .lock = PTHREAD_MUTEX_INITIALIZER };
	list_init(&reader->arrivals);
	int result = no_io_uring ? -EPERM : start_ring(reader);
	reader->has_ring = result == 0;
	if (!reader->has_ring) {
		log_message(LOG_WARNING,
			    "io_uring is not available (%s); reading with a thread pool",
			    strerror(-result));
		result = workers_init(&reader->pool, rights, read_on_this_thread);
	}
	if (result < 0)
		free(reader);
	else
		*created = reader;
	return result;
}

void reader_destroy(struct reader *reader)
{
	if (reader->has_ring) {
		pthread_mutex_lock(&reader->lock);
		reader->stopping = true;
		pthread_mutex_unlock(&reader->lock);
		eventfd_write(reader->doorbell, 1);
		pthread_join(reader->thread, NULL);
		io_uring_queue_exit(&reader->ring);
		close(reader->doorbell);
	} else {
		workers_finish(&reader->pool);
	}
	free(reader);
}

void dir_read(struct backing_read *read)
{
	struct reader *reader = store_of(read->file->node)->reader;
	struct dir_file *file = dir_file_of(read->file);
	pthread_mutex_lock(&reader->lock);
	if (file->read_mode == READ_UNDECIDED)
		prepare_file(reader, file);
	pthread_mutex_unlock(&reader->lock);
	plan_read(read);
	if (!reader->has_ring) {
		workers_add(&reader->pool, &read->link);
		return;
	}
	add_arrival(reader, read);
	/* The ring's own thread submits after its callbacks. */
	if (!pthread_equal(pthread_self(), reader->thread))
		eventfd_write(reader->doorbell, 1);
}
