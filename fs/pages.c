#include "fs/pages.h"

#include <math.h>
#include <stdlib.h>

#include "fs/state.h"

enum { MOST_BYTES = 16 * MIB, LONGEST_RANGE = 2 * MIB };
static const double longest_stay = 1;
static const double contended_stay = 0.1; /* reads of them escape any delay */
static const double shortest_stay = 0.01; /* so that the reader gets to see them */

struct range {
	struct range *next;
	struct node *node;
	uint64_t offset;
	size_t length;
};

/*
 * One user's ranges. Dropping waits behind any read of the same pages, so each user has a job of
 * their own for it. The timer, the job or both are pending for as long as this exists.
 */
struct pages {
	struct fs *fs;
	struct user *user;
	struct timer timer;
	struct job job;

	/* Guarded by the user's lock. */
	struct range *oldest, *newest; /* the second counts only while there is a first */
	size_t bytes;
	size_t overdue_bytes;
	bool timer_pending, job_pending;
};

/* The oldest range, if it has to go. */
static struct range *take_range(struct pages *pages)
{
	struct range *range = pages->oldest;
	if (!range || (!pages->overdue_bytes && pages->bytes <= MOST_BYTES))
		return NULL;
	pages->oldest = range->next;
	pages->bytes -= range->length;
	pages->overdue_bytes -= MIN(pages->overdue_bytes, range->length);
	return range;
}

static void drop_pages(struct fs *fs, const struct node *node, uint64_t offset, size_t length)
{
	if (!fs->ending)
		fuse_lowlevel_notify_inval_inode(fs->session, node_number(&fs->nodes, node), offset,
						 length);
}

static void drop_range(struct fs *fs, struct range *range)
{
	drop_pages(fs, range->node, range->offset, range->length);
	range->node->page_ranges--;
	node_put(&fs->nodes, range->node, 1);
	free(range);
}

static void drop_ranges(struct job *job)
{
	struct pages *pages = container_of(job, struct pages, job);
	struct user *user = pages->user;
	pthread_mutex_lock(&user->lock);
	for (struct range *range; (range = take_range(pages));) {
		pthread_mutex_unlock(&user->lock);
		drop_range(pages->fs, range);
		pthread_mutex_lock(&user->lock);
	}
	pages->job_pending = false;
	bool idle = !pages->timer_pending;
	if (idle)
		user->pages = NULL;
	pthread_mutex_unlock(&user->lock);
	if (idle) {
		free(pages);
		user_put(user);
	}
}

static void start_job(struct pages *pages)
{
	if (!pages->job_pending)
		workers_submit(pages->fs->workers, &pages->job);
	pages->job_pending = true;
}

static void time_is_up(struct timer *timer)
{
	struct pages *pages = container_of(timer, struct pages, timer);
	struct user *user = user_retain(pages->user);
	pthread_mutex_lock(&user->lock);
	pages->timer_pending = false;
	pages->overdue_bytes = pages->bytes;
	start_job(pages);
	pthread_mutex_unlock(&user->lock);
	user_put(user);
}

static struct pages *create_pages(struct fs *fs, struct user *user)
{
	struct pages *pages = malloc(sizeof *pages);
	if (!pages)
		return NULL;
	*pages = (struct pages){ .fs = fs,
				 .user = user_retain(user),
				 .timer.fire = time_is_up,
				 .job = { .user = user, .run = drop_ranges, .kind = JOB_UPKEEP } };
	return pages;
}

static bool extend_last_range(struct pages *pages, const struct range *added)
{
	if (!pages->oldest)
		return false;
	struct range *last = pages->newest;
	if (last->node != added->node || last->offset + last->length != added->offset ||
	    last->length >= LONGEST_RANGE)
		return false;
	last->length += added->length;
	return true;
}

/* Takes the range over. */
static void add_range(struct pages *pages, struct range *range)
{
	pages->bytes += range->length;
	if (extend_last_range(pages, range)) {
		free(range);
	} else {
		node_retain(&pages->fs->nodes, range->node)->page_ranges++;
		*(pages->oldest ? &pages->newest->next : &pages->oldest) = range;
		pages->newest = range;
	}
	if (pages->bytes > MOST_BYTES)
		start_job(pages);
}

static double when_to_drop(const struct content *content)
{
	double stay = cache_delays_hits(content->fs->cache) ? contended_stay : longest_stay;
	double now = clock_now(&system_clock);
	double fresh_until = content->checked_at + content_window(content);
	return fmax(now + shortest_stay, fmin(now + stay, fresh_until));
}

/* True if the caller is to arm the timer. It may fire at once, so the lock must be let go first. */
static bool schedule(struct pages *pages, double due)
{
	bool first = !pages->timer_pending;
	pages->timer_pending = true;
	if (!first)
		timers_hasten(pages->fs->timers, &pages->timer, due);
	return first;
}

void pages_note(struct handle *handle, uint64_t offset, size_t length)
{
	struct user *user = handle->user;
	struct range *range = malloc(sizeof *range);
	if (!range)
		return;
	*range = (struct range){ .node = handle->node, .offset = offset, .length = length };
	double due = when_to_drop(handle->content);

	pthread_mutex_lock(&user->lock);
	struct pages *pages = user->pages = user->pages ?: create_pages(handle->fs, user);
	bool to_arm = pages && schedule(pages, due);
	if (pages)
		add_range(pages, range);
	else
		free(range);
	pthread_mutex_unlock(&user->lock);
	if (to_arm)
		timers_set(handle->fs->timers, &pages->timer, due);
}

void pages_drop_written(struct handle *handle, uint64_t offset, size_t length)
{
	if (handle->node->page_ranges)
		drop_pages(handle->fs, handle->node, offset, length);
}
