/* Lock requests. One that has to wait holds no thread: a timer has it tried again. */
#include <errno.h>
#include <stdlib.h>
#include <sys/file.h>

#include "fs/locks.h"
#include "fs/ops/ops.h"
#include "fs/serve/dispatch.h"

static const double first_pause = 0.002, longest_pause = 0.05;

struct waiter {
	fuse_req_t request;
	struct lock_request lock;
	bool patient;
	double pause;
	struct call call;
	struct timer timer;
	struct job job;
};

static void wait_a_while(struct waiter *waiter)
{
	double when = clock_now(&system_clock) + waiter->pause;
	waiter->pause = MIN(2 * waiter->pause, longest_pause);
	timers_set(waiter->lock.handle->fs->timers, &waiter->timer, when);
}

static void try_again(struct job *job)
{
	struct waiter *waiter = container_of(job, struct waiter, job);
	struct handle *handle = waiter->lock.handle;
	int result = locks_try(&waiter->lock);
	if (result == -EAGAIN && waiter->patient) {
		if (!waiter->call.interrupted && !handle->fs->ending) {
			wait_a_while(waiter);
			return;
		}
		/* Any signal ends the wait, as on other filesystems. The kernel may restart it. */
		result = -EINTR;
	}
	calls_remove(handle->fs->calls, &waiter->call);
	reply_status(waiter->request, result);
	free(waiter);
}

static void pause_is_over(struct timer *timer)
{
	struct waiter *waiter = container_of(timer, struct waiter, timer);
	workers_submit(waiter->lock.handle->fs->workers, &waiter->job);
}

/*
 * Even a caller who will not wait gets a second try. close(2) returns before the daemon hears of
 * it, so the lock in the way may be one that its holder has already given up.
 */
static void take_lock(fuse_req_t request, const struct lock_request *lock, bool patient)
{
	int result = locks_try(lock);
	struct waiter *waiter = result == -EAGAIN ? malloc(sizeof *waiter) : NULL;
	if (!waiter) {
		reply_status(request, result == -EAGAIN ? -ENOLCK : result);
		return;
	}
	struct user *user = lock->handle->user;
	*waiter = (struct waiter){
		.request = request,
		.lock = *lock,
		.patient = patient,
		.pause = first_pause,
		.call = { .unique = dispatch_current_call()->unique, .user = user },
		.timer.fire = pause_is_over,
		.job = { .user = user, .run = try_again },
	};
	calls_add(fs_of(request)->calls, &waiter->call);
	wait_a_while(waiter);
}

static void on_setlk(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info,
		     struct flock *range, int patient)
{
	struct lock_request lock = { handle_at(info->fh), info->lock_owner, .range = *range };
	take_lock(request, &lock, patient);
}

static void on_flock(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info,
		     int operation)
{
	struct lock_request lock = { handle_at(info->fh), .flock_operation = operation & ~LOCK_NB };
	take_lock(request, &lock, !(operation & LOCK_NB));
}

static void on_getlk(fuse_req_t request, fuse_ino_t number, struct fuse_file_info *info,
		     struct flock *range)
{
	struct lock_request lock = { handle_at(info->fh), info->lock_owner, .range = *range };
	int result = locks_test(&lock);
	if (result < 0)
		reply_status(request, result);
	else
		fuse_reply_lock(request, &lock.range);
}

void add_lock_ops(struct fuse_lowlevel_ops *ops)
{
	ops->getlk = on_getlk;
	ops->setlk = on_setlk;
	ops->flock = on_flock;
}
