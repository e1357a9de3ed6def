/*
 * READ and INTERRUPT bypass libfuse, which would allocate and take a global lock for each. The
 * rest reach ops/ through it: at once if they cannot wait for the storage, and otherwise as a job
 * of the user who is behind them.
 */
#include "fs/serve/dispatch.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/log.h"
#include "fs/control/control.h"
#include "fs/read.h"
#include "fs/state.h"

enum {
	/* A multiple of any page size. A write's data starts here, aligned for the storage. */
	DATA_OFFSET = 64 * KIB,
	REQUEST_OFFSET = DATA_OFFSET - sizeof(struct fuse_in_header) - sizeof(struct fuse_write_in),
	BUFFER_SIZE = 2 * DATA_OFFSET + LONGEST_WRITE,
	LARGE_REQUEST = 68 * KIB,
	/* Only so many threads keep the memory that a large request made them touch. */
	MOST_WARM_BUFFERS = 12,
};

/* What each worker keeps from one request to the next. */
struct desk {
	struct fs *fs;
	char *buffer;
	bool warm;
	struct reading *spare_reading;
	struct call *call;
};

/* A request that may wait for the storage. */
struct request {
	struct fs *fs;
	struct job job;
	struct call call;
	/* Kept, since an early answer lets the kernel forget the one and release the other. */
	struct node *node;
	struct handle *directory;
	struct spilled spilled; /* while it is in a backlog */
};

static _Thread_local struct desk desk;
static pthread_key_t desk_key;
static pthread_once_t desk_key_once = PTHREAD_ONCE_INIT;

static void clear_desk(void *unused)
{
	desk.fs->warm_buffers -= desk.warm;
	read_free_spare(desk.spare_reading);
	munmap(desk.buffer, BUFFER_SIZE);
}

static void create_desk_key(void)
{
	pthread_key_create(&desk_key, clear_desk);
}

/* Where this thread keeps a request. NULL: no memory. */
static struct fuse_in_header *request_buffer(struct fs *fs)
{
	if (!desk.buffer) {
		void *buffer = mmap(NULL, BUFFER_SIZE, PROT_READ | PROT_WRITE,
				    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
		if (buffer == MAP_FAILED)
			return NULL;
		madvise(buffer, BUFFER_SIZE, MADV_NOHUGEPAGE);
		desk = (struct desk){ .fs = fs, .buffer = buffer };
		pthread_once(&desk_key_once, create_desk_key);
		pthread_setspecific(desk_key, &desk);
	}
	return (struct fuse_in_header *)(desk.buffer + REQUEST_OFFSET);
}

static void cool_buffer(size_t request_size)
{
	if (request_size < LARGE_REQUEST || desk.warm)
		return;
	desk.warm = desk.fs->warm_buffers++ < MOST_WARM_BUFFERS;
	if (!desk.warm) {
		desk.fs->warm_buffers--;
		madvise(desk.buffer, BUFFER_SIZE, MADV_DONTNEED);
	}
}

struct call *dispatch_current_call(void)
{
	return desk.call;
}

static const void *body_of(const struct fuse_in_header *header)
{
	return header + 1;
}

static void pass_to_libfuse(struct fs *fs, struct fuse_in_header *header)
{
	fuse_session_process_buf(fs->session,
				 &(struct fuse_buf){ .mem = header, .size = header->len });
}

static bool never_waits(const struct fuse_in_header *header)
{
	const char *xattr = (const char *)body_of(header) + sizeof(struct fuse_getxattr_in);
	const struct fuse_release_in *release = body_of(header);
	switch (header->opcode) {
	case FUSE_FORGET:
	case FUSE_BATCH_FORGET:
	case FUSE_DESTROY:
		return true;
	case FUSE_GETXATTR:
		return control_owns(xattr);
	case FUSE_RELEASE:
		return handle_releases_at_once(handle_at(release->fh));
	default:
		return false;
	}
}

/* A change that was answered early might still happen, so only these may be. */
static bool changes_nothing(const struct fuse_in_header *header)
{
	switch (header->opcode) {
	case FUSE_OPEN:
		return !(((const struct fuse_open_in *)body_of(header))->flags & O_TRUNC);
	case FUSE_LOOKUP:
	case FUSE_GETATTR:
	case FUSE_READLINK:
	case FUSE_STATFS:
	case FUSE_GETXATTR:
	case FUSE_LISTXATTR:
	case FUSE_OPENDIR:
	case FUSE_READDIR:
	case FUSE_READDIRPLUS:
		return true;
	default:
		return false;
	}
}

static bool writes_back(const struct fuse_in_header *header)
{
	const struct fuse_write_in *write = body_of(header);
	return header->opcode == FUSE_WRITE && (write->write_flags & FUSE_WRITE_CACHE);
}

/* Closing and the writing back of mapped pages come in root's name, whoever caused them. */
static struct user *user_behind(struct fs *fs, const struct fuse_in_header *header)
{
	const struct fuse_release_in *release = body_of(header);
	const struct fuse_write_in *write = body_of(header);
	if (header->opcode == FUSE_RELEASE || header->opcode == FUSE_RELEASEDIR)
		return user_retain(handle_at(release->fh)->user);
	if (writes_back(header))
		return user_retain(handle_at(write->fh)->user);
	return user_get(&fs->users, header->uid);
}

static void free_request(struct request *request)
{
	if (request->node)
		node_put(&request->fs->nodes, request->node, 1);
	if (request->directory)
		handle_put(request->directory);
	user_put(request->job.user);
	free(request);
}

static void end_request(struct request *request)
{
	calls_remove(request->fs->calls, &request->call);
	free_request(request);
}

static void run_from_buffer(struct job *job)
{
	struct request *request = container_of(job, struct request, job);
	desk.call = &request->call;
	if (!request->call.abandoned)
		pass_to_libfuse(request->fs, request_buffer(request->fs));
	desk.call = NULL;
	end_request(request);
}

static void run_from_backlog(struct job *job)
{
	struct request *request = container_of(job, struct request, job);
	struct fs *fs = request->fs;
	size_t size = request->spilled.size;
	int result = spill_take(&fs->spill, &request->spilled, request_buffer(fs));
	if (result == 0) {
		run_from_buffer(job);
		cool_buffer(size);
	} else {
		device_fail(fs->device, request->call.unique, result);
		end_request(request);
	}
}

static int begin_request(struct fs *fs, const struct fuse_in_header *header, struct request **begun)
{
	struct request *request = malloc(sizeof *request);
	struct user *user = request ? user_behind(fs, header) : NULL;
	if (!user) {
		free(request);
		return -ENOMEM;
	}
	*request = (struct request){
		.fs = fs,
		.job = { .user = user,
			 .kind = writes_back(header) ? JOB_TRANSFER : JOB_CALL,
			 .run = run_from_buffer,
			 .large = header->len >= LARGE_REQUEST },
		.call = { .unique = header->unique, .pid = (pid_t)header->pid, .user = user },
	};
	if (changes_nothing(header)) {
		request->node = node_retain(&fs->nodes, node_at(&fs->nodes, header->nodeid));
		request->call.abandonable = true;
		request->call.deadline = clock_now(&system_clock) + fs->timeout;
	}
	if (header->opcode == FUSE_READDIR || header->opcode == FUSE_READDIRPLUS)
		request->directory = handle_retain(
			handle_at(((const struct fuse_read_in *)body_of(header))->fh));
	int result = calls_add(fs->calls, &request->call);
	if (result < 0)
		free_request(request);
	else
		*begun = request;
	return result;
}

static int serve_as_job(struct fs *fs, const struct fuse_in_header *header)
{
	struct request *request;
	int result = begin_request(fs, header, &request);
	if (result < 0 || workers_run_here(fs->workers, &request->job))
		return result;
	result = spill_store(&fs->spill, header, header->len, &request->spilled);
	if (result < 0) {
		end_request(request);
		return result;
	}
	request->job.run = run_from_backlog;
	workers_submit(fs->workers, &request->job);
	return 0;
}

static void dispatch(struct fs *fs, struct fuse_in_header *header)
{
	uint64_t unique = header->unique;
	size_t size = header->len;
	if (header->opcode == FUSE_READ) {
		read_serve(fs, header, body_of(header), &desk.spare_reading);
	} else if (header->opcode == FUSE_INTERRUPT) {
		calls_interrupt(fs->calls,
				((const struct fuse_interrupt_in *)body_of(header))->unique);
	} else if (never_waits(header)) {
		pass_to_libfuse(fs, header);
	} else {
		int result = serve_as_job(fs, header);
		if (result < 0)
			device_fail(fs->device, unique, result);
		cool_buffer(size);
	}
}

bool dispatch_next(void *context)
{
	struct fs *fs = context;
	struct fuse_in_header *header = request_buffer(fs);
	ssize_t size = header ? read(fs->device, header, BUFFER_SIZE - REQUEST_OFFSET) : -1;
	if (size >= (ssize_t)sizeof *header) {
		dispatch(fs, header);
		return true;
	}
	if (size >= 0 || errno == EINTR || errno == EAGAIN || errno == ENOENT)
		return true;
	if (errno != ENODEV && errno != ECONNABORTED)
		log_message(LOG_ERR, "cannot read requests from /dev/fuse: %s", strerror(errno));
	eventfd_write(fs->end_event, 1);
	return false;
}
