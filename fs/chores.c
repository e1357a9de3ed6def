#include "fs/chores.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "backing/thread.h"
#include "base/log.h"
#include "fs/session.h"
#include "fs/state.h"
#include "fs/tenants.h"

enum { MOST_NODES = 65536, TICKS_PER_SECOND = 4 };

struct chores {
	struct fs *fs;
	pthread_t planner, keeper;
	bool has_planner, has_keeper;

	struct job forgetting;
	atomic_bool is_forgetting;
	size_t nodes_in_use; /* the fewest since the kernel last forgot all that it could */

	pthread_mutex_t lock;
	pthread_cond_t stop;
	bool stopping;
};

/* False if it is time to stop. */
static bool sleep_until(struct chores *chores, double deadline)
{
	pthread_mutex_lock(&chores->lock);
	while (!chores->stopping && thread_wait_until(&chores->stop, &chores->lock, deadline))
		continue;
	bool stopping = chores->stopping;
	pthread_mutex_unlock(&chores->lock);
	return !stopping;
}

static double plan_interval(struct fs *fs)
{
	double interval = fs_config_lock(fs)->interval;
	fs_config_unlock(fs);
	return interval;
}

/* In steps of a second at most, since a reload may shorten the interval. */
static bool sleep_until_next_plan(struct chores *chores, double last_plan)
{
	for (;;) {
		double due = last_plan + plan_interval(chores->fs);
		double soon = clock_now(&system_clock) + 1;
		if (!sleep_until(chores, MIN(due, soon)))
			return false;
		if (due <= soon)
			return true;
	}
}

static void *run_planner(void *argument)
{
	struct chores *chores = argument;
	int last_result = 0;
	while (sleep_until_next_plan(chores, clock_now(&system_clock))) {
		int result = cache_plan(chores->fs->cache);
		if (result == last_result || chores->fs->ending)
			continue;
		if (result < 0)
			log_message(LOG_WARNING,
				    "planning failed (%s); the last plan stays in force",
				    strerror(-result));
		else
			log_message(LOG_INFO, "planning works again");
		last_result = result;
	}
	return NULL;
}

static void forget_unused(struct job *job)
{
	struct chores *chores = container_of(job, struct chores, forgetting);
	session_forget_unused(chores->fs);
	chores->is_forgetting = false;
}

/* The kernel keeps what it has looked up until memory is short, and does not count ours. */
static void bound_nodes(struct chores *chores)
{
	size_t count = nodes_count(&chores->fs->nodes);
	chores->nodes_in_use = MIN(chores->nodes_in_use, count);
	if (count < chores->nodes_in_use + MOST_NODES || chores->is_forgetting)
		return;
	chores->nodes_in_use = count;
	chores->is_forgetting = true;
	workers_submit(chores->fs->workers, &chores->forgetting);
}

static void *run_keeper(void *argument)
{
	struct chores *chores = argument;
	for (unsigned tick = 1;
	     sleep_until(chores, clock_now(&system_clock) + 1.0 / TICKS_PER_SECOND); tick++) {
		bound_nodes(chores);
		if (tick % TICKS_PER_SECOND == 0) {
			cache_tick(chores->fs->cache);
			tenants_tick(chores->fs->tenants);
		}
	}
	return NULL;
}

int chores_start(struct fs *fs, struct chores **started)
{
	struct chores *chores = calloc(1, sizeof *chores);
	struct user *mounter = chores ? user_get(&fs->users, fs->mounter) : NULL;
	if (!mounter) {
		free(chores);
		return -ENOMEM;
	}
	chores->fs = fs;
	chores->forgetting =
		(struct job){ .user = mounter, .run = forget_unused, .kind = JOB_UPKEEP };
	pthread_mutex_init(&chores->lock, NULL);
	pthread_cond_init(&chores->stop, NULL);
	chores->has_planner =
		!thread_start(&chores->planner, "fairfs-planner", run_planner, chores);
	chores->has_keeper = !thread_start(&chores->keeper, "fairfs-keeper", run_keeper, chores);
	if (!chores->has_planner || !chores->has_keeper) {
		chores_stop(chores);
		chores_destroy(chores);
		return -EAGAIN;
	}
	*started = chores;
	return 0;
}

void chores_stop(struct chores *chores)
{
	pthread_mutex_lock(&chores->lock);
	chores->stopping = true;
	pthread_cond_broadcast(&chores->stop);
	pthread_mutex_unlock(&chores->lock);
	cache_stop_planning(chores->fs->cache);
	if (chores->has_planner)
		pthread_join(chores->planner, NULL);
	if (chores->has_keeper)
		pthread_join(chores->keeper, NULL);
}

void chores_destroy(struct chores *chores)
{
	user_put(chores->forgetting.user);
	pthread_cond_destroy(&chores->stop);
	pthread_mutex_destroy(&chores->lock);
	free(chores);
}
