/*
 * A hit is answered within read_serve(). Any other read takes some of these steps, each of which
 * leaves it to another thread:
 *
 *   queued      its user has too many reads waiting    goes on when one of those ends
 *   checking    the file's version is too old          a worker asks the storage
 *   naming      its reader's name is not known yet     a worker waits for the name service
 *   fetching    blocks are missing                     the cache calls back
 *   delayed     the policy says so                     the timer answers
 */
#include "fs/read.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/control/control.h"
#include "fs/pages.h"
#include "fs/state.h"
#include "fs/tenants.h"

enum {
	MOST_WAITING_READS = 512, /* of one user */
	/* When the storage has fewer bytes than it said: with the same version, and with any. */
	MOST_FRUITLESS_TRIES = 2,
	MOST_TRIES = 32,
};
/* A file that is being read is checked this far into its window, so that no hit has to wait. */
static const double refresh_point = 0.75;

/* Kept apart, since it is large and a queued read needs none. */
struct attempt {
	struct cache_read read;
	struct reading *reading;
	atomic_uint arrivals; /* of the starter and the cache's answer: the second goes on */
};

struct reading {
	struct handle *handle;
	uint64_t offset;
	size_t length;
	uid_t uid; /* the reader, who need not be the opener */
	gid_t gid;
	bool for_page_cache;

	struct attempt *attempt;
	unsigned tries, fruitless_tries;
	uint64_t changes_seen;
	struct call call;
	bool watched; /* the call has been added */
	struct job job;
	struct timer timer;
};

static void go_on(struct job *job);
static void take_answer(struct reading *reading);

void read_free_spare(struct reading *spare)
{
	if (spare)
		free(spare->attempt);
	free(spare);
}

static void let_go(struct reading *reading)
{
	if (reading->for_page_cache) {
		reading->handle->node->page_reads--;
		reading->handle->node->page_ranges--;
	}
	handle_put(reading->handle);
}

/* Freshness */

static double age_in_windows(const struct content *content)
{
	double checked_at = content->checked_at;
	return checked_at > 0 ? (clock_now(&system_clock) - checked_at) / content_window(content)
			      : 1;
}

static void refresh(struct job *job)
{
	struct handle *handle = container_of(job, struct handle, refresh);
	handle_check(handle);
	handle->content->refreshing = false;
	handle_put(handle);
}

static void refresh_ahead(struct handle *handle)
{
	if (handle->content->refreshing || atomic_exchange(&handle->content->refreshing, true))
		return;
	handle_retain(handle)->refresh =
		(struct job){ .user = handle->user, .kind = JOB_TRANSFER, .run = refresh };
	workers_submit(handle->fs->workers, &handle->refresh);
}

/* One attempt on the cache */

static void arrive(struct attempt *attempt)
{
	if (atomic_fetch_add(&attempt->arrivals, 1) == 1)
		take_answer(attempt->reading);
}

static void fetched(struct cache_read *read)
{
	arrive(container_of(read, struct attempt, read));
}

/* Takes over the reference to the tenant. True if the cache has answered, and false if it will. */
static bool start_attempt(struct reading *reading, struct cache_tenant *tenant)
{
	struct handle *handle = reading->handle;
	struct attempt *attempt = reading->attempt;
	struct cache_read *read = &attempt->read;
	read->tenant = tenant;
	read->file = handle->content->cached;
	read->source = handle->file;
	read->offset = reading->offset;
	read->length = reading->length;
	read->done = fetched;
	attempt->reading = reading;
	atomic_store_explicit(&attempt->arrivals, 0, memory_order_relaxed);
	reading->changes_seen = handle->content->changes;
	return cache_read_start(read);
}

static void finish_attempt(struct attempt *attempt)
{
	cache_read_finish(&attempt->read);
	cache_tenant_put(attempt->read.tenant);
}

static void send_answer(struct reading *reading)
{
	struct handle *handle = reading->handle;
	struct fs *fs = handle->fs;
	struct cache_read *read = &reading->attempt->read;
	if (read->result < 0) {
		device_fail(fs->device, reading->call.unique, (int)read->result);
	} else {
		if (read->result > 0)
			control_note_read(fs->control, reading->uid, read->tenant,
					  file_id_of(handle->content->id), read->offset,
					  read->result);
		device_reply(fs->device, reading->call.unique, read->parts, 1 + read->part_count);
		if (reading->for_page_cache)
			pages_note(handle, reading->offset, reading->length);
	}
	finish_attempt(reading->attempt);
}

/* Reads that wait */

static void begin_waiting(struct reading *reading)
{
	struct handle *handle = reading->handle;
	reading->call.user = handle->user;
	reading->call.abandonable = true;
	reading->job = (struct job){ .user = handle->user, .kind = JOB_TRANSFER, .run = go_on };
	reading->watched = calls_add(handle->fs->calls, &reading->call) == 0;
}

static void free_reading(struct reading *reading)
{
	if (reading->watched)
		calls_remove(reading->handle->fs->calls, &reading->call);
	let_go(reading);
	read_free_spare(reading);
}

/* The storage's answer to a check has no time limit of its own, as a fetch has. */
static void submit(struct reading *reading)
{
	struct fs *fs = reading->handle->fs;
	reading->call.deadline = clock_now(&system_clock) + fs->timeout;
	workers_submit(fs->workers, &reading->job);
}

/* Hands the read's place among its user's waiting ones to the next in the queue. */
static void end_waiting(struct reading *reading)
{
	struct user *user = reading->handle->user;
	struct reading *next = NULL;
	pthread_mutex_lock(&user->lock);
	if (list_empty(&user->queued_reads)) {
		user->waiting_reads--;
	} else {
		next = container_of(user->queued_reads.next, struct reading, job.link);
		list_remove(&next->job.link);
	}
	pthread_mutex_unlock(&user->lock);
	if (next)
		submit(next);
	free_reading(reading);
}

static void fail(struct reading *reading, int error)
{
	device_fail(reading->handle->fs->device, reading->call.unique, error);
	end_waiting(reading);
}

static void answer_when_due(struct timer *timer)
{
	struct reading *reading = container_of(timer, struct reading, timer);
	send_answer(reading);
	end_waiting(reading);
}

static void take_answer(struct reading *reading)
{
	struct cache_read *read = &reading->attempt->read;
	reading->timer = (struct timer){ .fire = answer_when_due };
	if (read->result == -ESTALE) {
		finish_attempt(reading->attempt);
		reading->tries++;
		submit(reading);
	} else if (read->result >= 0 && read->due > 0) {
		timers_set(reading->handle->fs->timers, &reading->timer, read->due);
	} else {
		answer_when_due(&reading->timer);
	}
}

static void await_answer(struct reading *reading, bool answered)
{
	if (answered)
		take_answer(reading);
	else
		arrive(reading->attempt);
}

/* A file that ends early has shrunk, or else the storage is at fault: that is no end of file. */
static int check_before_attempt(struct reading *reading)
{
	struct content *content = reading->handle->content;
	if (reading->tries == 0 && age_in_windows(content) < 1)
		return 0;
	int result = handle_check(reading->handle);
	if (reading->tries > 0 && content->changes == reading->changes_seen)
		reading->fruitless_tries++;
	if (reading->fruitless_tries >= MOST_FRUITLESS_TRIES || reading->tries >= MOST_TRIES)
		return -EIO;
	return result;
}

static void go_on(struct job *job)
{
	struct reading *reading = container_of(job, struct reading, job);
	int result = reading->call.abandoned ? -EINTR : check_before_attempt(reading);
	reading->call.deadline = 0;
	if (result < 0) {
		fail(reading, result);
		return;
	}
	struct tenants *tenants = reading->handle->fs->tenants;
	struct cache_tenant *tenant = NULL;
	if (reading->attempt || (reading->attempt = malloc(sizeof(struct attempt))))
		tenant = tenants_get(tenants, reading->uid, reading->gid, reading->call.pid);
	if (tenant)
		await_answer(reading, start_attempt(reading, tenant));
	else
		fail(reading, -ENOMEM);
}

/* For a read that cannot be tried yet. */
static void put_off(struct reading *reading)
{
	struct user *user = reading->handle->user;
	free(reading->attempt);
	reading->attempt = NULL;
	begin_waiting(reading);
	if (!reading->watched) {
		device_fail(reading->handle->fs->device, reading->call.unique, -EAGAIN);
		free_reading(reading);
		return;
	}
	pthread_mutex_lock(&user->lock);
	bool has_place = user->waiting_reads < MOST_WAITING_READS;
	if (has_place)
		user->waiting_reads++;
	else
		list_append(&user->queued_reads, &reading->job.link);
	pthread_mutex_unlock(&user->lock);
	if (has_place)
		submit(reading);
}

/* Every read */

static struct reading *allocate_reading(void)
{
	struct reading *reading = malloc(sizeof *reading);
	if (reading && (reading->attempt = malloc(sizeof(struct attempt))))
		return reading;
	free(reading);
	return NULL;
}

/* False if the read has to wait, and so has taken `reading` over. */
static bool serve(struct reading *reading)
{
	struct handle *handle = reading->handle;
	double age = age_in_windows(handle->content);
	struct cache_tenant *tenant = NULL;
	if (age < 1 && handle->user->waiting_reads < MOST_WAITING_READS)
		tenant = tenants_get_nowait(handle->fs->tenants, reading->uid, reading->gid,
					    reading->call.pid);
	if (!tenant) {
		put_off(reading);
		return false;
	}
	if (age >= refresh_point)
		refresh_ahead(handle);

	bool answered = start_attempt(reading, tenant);
	const struct cache_read *read = &reading->attempt->read;
	if (answered && read->result >= 0 && read->due == 0) {
		send_answer(reading);
		let_go(reading);
		return true;
	}
	handle->user->waiting_reads++;
	begin_waiting(reading);
	await_answer(reading, answered);
	return false;
}

void read_serve(struct fs *fs, const struct fuse_in_header *header, const struct fuse_read_in *body,
		struct reading **spare)
{
	struct reading *reading = *spare ?: allocate_reading();
	if (!reading) {
		device_fail(fs->device, header->unique, -ENOMEM);
		return;
	}
	*reading = (struct reading){
		.handle = handle_retain(handle_at(body->fh)),
		.offset = body->offset,
		.length = body->size,
		.uid = header->uid,
		.gid = header->gid,
		.for_page_cache = !(body->read_flags & FUSE_READ_LOCKOWNER),
		.attempt = reading->attempt,
		.call = { .unique = header->unique, .pid = (pid_t)header->pid },
	};
	if (reading->for_page_cache) {
		reading->handle->node->page_reads++;
		reading->handle->node->page_ranges++;
	}
	*spare = serve(reading) ? reading : NULL;
}
