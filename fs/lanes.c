#include "fs/lanes.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/state.h"

enum { RETRY_SECONDS = 10 };

/* The handles of one node that are passed through, all to one memfd. */
struct lane {
	struct list link;
	struct node *node;
	int passthrough_id;
	unsigned handles, leases;
	struct cache_lease *last_lease; /* keeps the memfd for handles that have no lease */
};

void lanes_init(struct lanes *lanes)
{
	lanes->obstacle = NULL;
	lanes->retry_count = 0;
	pthread_mutex_init(&lanes->lock, NULL);
}

void lanes_finish(struct lanes *lanes)
{
	pthread_mutex_destroy(&lanes->lock);
}

static int open_passthrough(void *context, int descriptor)
{
	struct fs *fs = context;
	int id = device_open_passthrough(fs->device, descriptor);
	if (id < 0 && id != -ENOMEM && !fs->ending)
		fs->lanes.obstacle = "the kernel refuses to pass reads through to a memfd";
	return id;
}

static void close_passthrough(void *context, int id)
{
	const struct fs *fs = context;
	/* The cache outlives the device, whose end takes all the ids with it. */
	if (!fs->ending)
		device_close_passthrough(fs->device, id);
}

struct passthrough lanes_passthrough(struct fs *fs)
{
	return (struct passthrough){ open_passthrough, close_passthrough, fs };
}

/* With too many, another is forgotten, and at worst is refused a second time. */
static void await_retry(struct lanes *lanes, struct backing_id id, pid_t pid)
{
	size_t slot = lanes->retry_count < MOST_RETRIES ? lanes->retry_count++
							: (size_t)pid % MOST_RETRIES;
	lanes->retries[slot] = (struct retry){ pid, id, clock_now(&system_clock) + RETRY_SECONDS };
}

struct arrival {
	bool is_retry, others_awaited;
};

static struct arrival arrive(struct lanes *lanes, struct backing_id id, pid_t pid)
{
	struct arrival arrival = { 0 };
	double now = lanes->retry_count ? clock_now(&system_clock) : 0;
	for (size_t slot = lanes->retry_count; slot-- > 0;) {
		struct retry *retry = &lanes->retries[slot];
		bool expired = retry->expires < now;
		bool own = !expired && retry->pid == pid && !arrival.is_retry;
		arrival.is_retry |= own;
		if (expired || own)
			*retry = lanes->retries[--lanes->retry_count];
		else
			arrival.others_awaited |= backing_id_equal(retry->id, id);
	}
	return arrival;
}

static struct lane *find_lane(const struct handle *handle)
{
	list_for_each(link, &handle->content->lanes) {
		struct lane *lane = container_of(link, struct lane, link);
		if (lane->node == handle->node)
			return lane;
	}
	return NULL;
}

static struct lane *open_lane(struct handle *handle, const struct cache_lease *lease)
{
	struct lane *lane = calloc(1, sizeof *lane);
	if (!lane)
		return NULL;
	lane->node = handle->node;
	lane->passthrough_id = cache_lease_passthrough_id(lease);
	list_append(&handle->content->lanes, &lane->link);
	handle->content->leased = true;
	return lane;
}

/* The lane that the lease may join, or NULL. */
static struct lane *lane_for(struct handle *handle, const struct cache_lease *lease,
			     struct arrival arrival)
{
	struct lane *lane = find_lane(handle);
	if (lane)
		return lane->passthrough_id == cache_lease_passthrough_id(lease) ? lane : NULL;
	if (handle->node->direct_handles || handle->node->retired || arrival.others_awaited)
		return NULL;
	return open_lane(handle, lease);
}

static int refuse(struct handle *handle, pid_t pid)
{
	/* This node may be an old one, and the name may lead to another that has a lane. */
	list_for_each(link, &handle->content->lanes)
		container_of(link, struct lane, link)->node->retired = true;
	await_retry(&handle->fs->lanes, handle->content->id, pid);
	return -ESTALE;
}

static int choose_path(struct handle *handle, struct cache_lease *lease, pid_t pid)
{
	struct arrival arrival = arrive(&handle->fs->lanes, handle->content->id, pid);
	if (handle->node->retired && !arrival.is_retry)
		return refuse(handle, pid);
	handle->lane = lease ? lane_for(handle, lease, arrival) : NULL;
	if (handle->lane) {
		handle->lease = lease;
		handle->lane->leases++;
		return 0;
	}
	struct lane *lane = find_lane(handle);
	/*
	 * A second try that meets a lane came by no name: by /proc/PID/fd, or a bind mount of the
	 * file. Its reads and writes can still come to the daemon, but its mappings would be of the
	 * memfd, so it must not be able to write by them.
	 */
	if (lane && (!arrival.is_retry || (handle->flags & O_ACCMODE) == O_RDWR))
		return refuse(handle, pid);
	handle->lane = lane;
	handle->direct = !lane;
	return 0;
}

int lanes_enter(struct handle *handle, struct cache_lease *lease, pid_t pid, struct open_mode *mode)
{
	struct lanes *lanes = &handle->fs->lanes;
	pthread_mutex_lock(&lanes->lock);
	int result = choose_path(handle, lease, pid);
	handle->node->direct_handles += handle->direct;
	if (handle->lane)
		handle->lane->handles++;
	mode->passthrough_id = handle->lane ? handle->lane->passthrough_id : 0;
	mode->direct = !handle->lease;
	pthread_mutex_unlock(&lanes->lock);
	if (lease && mode->direct)
		cache_lease_put(lease);
	return result;
}

bool lanes_may_grant(struct handle *handle)
{
	struct lanes *lanes = &handle->fs->lanes;
	pthread_mutex_lock(&lanes->lock);
	bool may = handle->node->direct_handles == 0;
	pthread_mutex_unlock(&lanes->lock);
	return may;
}

bool lanes_enter_created(struct handle *handle)
{
	struct lanes *lanes = &handle->fs->lanes;
	pthread_mutex_lock(&lanes->lock);
	if (find_lane(handle))
		handle->node->retired = true;
	handle->direct = !handle->node->retired;
	handle->node->direct_handles += handle->direct;
	pthread_mutex_unlock(&lanes->lock);
	return handle->direct;
}

void lanes_await_retry(struct handle *handle, pid_t pid)
{
	struct lanes *lanes = &handle->fs->lanes;
	pthread_mutex_lock(&lanes->lock);
	arrive(lanes, handle->content->id, pid);
	refuse(handle, pid);
	pthread_mutex_unlock(&lanes->lock);
}

bool lanes_is_retry(struct handle *handle, pid_t pid)
{
	struct lanes *lanes = &handle->fs->lanes;
	pthread_mutex_lock(&lanes->lock);
	bool is_retry = arrive(lanes, handle->content->id, pid).is_retry;
	if (is_retry)
		await_retry(lanes, handle->content->id, pid);
	pthread_mutex_unlock(&lanes->lock);
	return is_retry;
}

/* Returns the lane if this was its last handle. Leaves the handle any lease that may be put. */
static struct lane *leave_lane(struct handle *handle)
{
	struct lane *lane = handle->lane;
	handle->lane = NULL;
	if (handle->lease && --lane->leases == 0 && !lane->last_lease) {
		lane->last_lease = handle->lease;
		handle->lease = NULL;
	}
	if (--lane->handles > 0)
		return NULL;
	list_remove(&lane->link);
	handle->content->leased = !list_empty(&handle->content->lanes);
	return lane;
}

void lanes_leave(struct handle *handle)
{
	struct lanes *lanes = &handle->fs->lanes;
	pthread_mutex_lock(&lanes->lock);
	if (handle->direct)
		handle->node->direct_handles--;
	handle->direct = false;
	struct lane *emptied = handle->lane ? leave_lane(handle) : NULL;
	struct cache_lease *lease = handle->lease;
	handle->lease = NULL;
	pthread_mutex_unlock(&lanes->lock);

	if (emptied) {
		cache_lease_put(emptied->last_lease);
		free(emptied);
	}
	if (lease)
		cache_lease_put(lease);
}

void lanes_expire_attributes(struct content *content)
{
	if (!content->leased)
		return;
	struct fs *fs = content->fs;
	pthread_mutex_lock(&fs->lanes.lock);
	list_for_each(link, &content->lanes)
		fs_expire_attributes(fs, container_of(link, struct lane, link)->node);
	pthread_mutex_unlock(&fs->lanes.lock);
}
