/* Putting a mount together, and taking it apart. */
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "backing/queue.h"
#include "fs/chores.h"
#include "fs/control/control.h"
#include "fs/inner_root.h"
#include "fs/serve/dispatch.h"
#include "fs/session.h"
#include "fs/settings.h"
#include "fs/state.h"
#include "fs/tenants.h"

enum { MOST_DESCRIPTORS = 65536, STOP_SECONDS = 2 };

/* How many the process may have, once its soft limit is raised. */
static size_t claim_descriptors(void)
{
	struct rlimit limit = { 0 };
	getrlimit(RLIMIT_NOFILE, &limit);
	rlim_t before = limit.rlim_cur;
	limit.rlim_cur = MAX(before, MIN(limit.rlim_max, MOST_DESCRIPTORS));
	return MIN(setrlimit(RLIMIT_NOFILE, &limit) ? before : limit.rlim_cur, MOST_DESCRIPTORS);
}

/* An eighth of the descriptors are for the fast lane, and an eighth for the daemon's own use. */
static struct fs *allocate(const struct fs_options *options, size_t descriptors)
{
	struct fs *fs = calloc(1, sizeof *fs);
	if (!fs)
		return NULL;
	fs->options = options;
	fs->mounter = geteuid();
	fs->device = fs->end_event = -1;
	users_init(&fs->users, descriptors / 8 * 6);
	spill_init(&fs->spill);
	nodes_init(&fs->nodes);
	contents_init(&fs->contents);
	handles_init(&fs->handles);
	lanes_init(&fs->lanes);
	pthread_mutex_init(&fs->reload_lock, NULL);
	pthread_mutex_init(&fs->config_lock, NULL);
	return fs;
}

static int open_storage(struct fs *fs, const struct config *config, struct error *error)
{
	struct backing_options options = { .timeout = config->timeout,
					   .read_only = fs->options->read_only,
					   .no_io_uring = fs->options->no_io_uring };
	int result = backing_open(fs->options->source, &options, &fs->backing, error);
	if (result == 0)
		fs->nodes.root.backing = fs->backing->root;
	return result;
}

static int create_cache(struct fs *fs, const struct config *config, size_t lane_descriptors)
{
	struct config copy;
	int result = config_copy(&copy, config);
	if (result < 0)
		return result;
	settings_exchange(fs, &copy);
	result = queue_create(config, &fs->queue);
	if (result < 0)
		return result;
	struct cache_options options = { .clock = &system_clock,
					 .fetcher = queue_fetcher(fs->queue),
					 .lane_descriptors = lane_descriptors,
					 .passthrough = lanes_passthrough(fs) };
	result = cache_create(config, &options, &fs->cache);
	if (result < 0)
		return result;
	struct tenant_rules *rules = tenant_rules_create(config);
	fs->tenants = rules ? tenants_create(fs->cache, rules) : NULL;
	return fs->tenants ? 0 : -ENOMEM;
}

static int start_serving(struct fs *fs)
{
	fs->end_event = eventfd(0, EFD_CLOEXEC);
	if (fs->end_event < 0)
		return -errno;
	return timers_create(&fs->timers) ?: calls_create(fs->device, &fs->calls) ?:
	       workers_create(dispatch_next, fs, &fs->workers) ?: workers_start(fs->workers) ?:
	       chores_start(fs, &fs->chores);
}

static int explain(int result, const char *step, struct error *error)
{
	return result < 0 ? error_set(error, result, "cannot %s: %s", step, strerror(-result)) : 0;
}

static int serve_plainly(struct fs *fs, struct error *error)
{
	return session_start(fs, error) ?: explain(start_serving(fs), "start serving", error);
}

static int serve_by_inner_root(struct fs *fs, struct error *error)
{
	int namespace = inner_root_mount_aside(fs, error);
	if (namespace < 0)
		return namespace;
	int result = start_serving(fs);
	if (result == 0)
		return inner_root_attach(fs, namespace);
	close(namespace);
	return result;
}

static int prepare(struct fs *fs, const struct config *config, size_t descriptors,
		   struct error *error)
{
	int result = open_storage(fs, config, error);
	if (result == 0)
		result = explain(create_cache(fs, config, descriptors / 8), "set the cache up",
				 error);
	return result ?: control_start(fs, config, &fs->control, error);
}

enum { TRY_PLAINLY = 1 };

static int try_mount(const struct fs_options *options, const struct config *config, bool plainly,
		     struct fs **mounted, struct error *error)
{
	size_t descriptors = claim_descriptors();
	struct fs *fs = allocate(options, descriptors);
	if (!fs)
		return explain(-ENOMEM, "mount", error);
	int result = prepare(fs, config, descriptors, error);
	if (result == 0 && (plainly || !(fs->backing->capabilities & BACKING_ACLS)))
		result = serve_plainly(fs, error);
	else if (result == 0 && serve_by_inner_root(fs, error) < 0)
		result = TRY_PLAINLY;
	if (result == 0)
		*mounted = fs;
	else
		fs_unmount(fs);
	return result;
}

int fs_mount(const struct fs_options *options, const struct config *config, struct fs **mounted,
	     struct error *error)
{
	/* Each arena keeps its own freed memory, and glibc would make eight for each processor. */
	mallopt(M_ARENA_MAX, 2);
	/* An inner root takes rights that an ordinary user lacks, and a container may too. */
	int result = try_mount(options, config, geteuid() != 0, mounted, error);
	return result == TRY_PLAINLY ? try_mount(options, config, true, mounted, error) : result;
}

/* Each step can leave work only for those after it. False if the storage holds on to something. */
static bool stop_serving(struct fs *fs)
{
	fs->ending = true;
	session_abort(fs);
	if (fs->chores)
		chores_stop(fs->chores);
	bool stopped = !fs->queue || queue_stop(fs->queue);
	if (fs->timers)
		timers_stop(fs->timers);
	if (fs->workers && !workers_stop(fs->workers, clock_now(&system_clock) + STOP_SECONDS))
		stopped = false;
	if (stopped)
		control_stop(fs->control);
	if (stopped && fs->calls)
		calls_destroy(fs->calls);
	return stopped;
}

static void destroy_server(struct fs *fs)
{
	if (fs->chores)
		chores_destroy(fs->chores);
	if (fs->workers)
		workers_destroy(fs->workers);
	if (fs->timers)
		timers_destroy(fs->timers);
	if (fs->session)
		fuse_session_destroy(fs->session);
	if (fs->end_event >= 0)
		close(fs->end_event);
	lanes_finish(&fs->lanes);
	contents_finish(&fs->contents);
	nodes_finish(&fs->nodes);
	spill_finish(&fs->spill);
	users_finish(&fs->users);
}

static void destroy(struct fs *fs)
{
	destroy_server(fs);
	tenants_destroy(fs->tenants);
	if (fs->cache)
		cache_destroy(fs->cache);
	if (fs->queue)
		queue_destroy(fs->queue);
	if (fs->backing)
		fs->backing->ops->destroy(fs->backing);
	config_finish(&fs->config);
	pthread_mutex_destroy(&fs->config_lock);
	pthread_mutex_destroy(&fs->reload_lock);
	free(fs);
}

bool fs_unmount(struct fs *fs)
{
	bool stopped = stop_serving(fs);
	if (stopped)
		handles_finish(&fs->handles);
	session_close(fs);
	if (stopped)
		destroy(fs);
	return stopped;
}
