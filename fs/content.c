#include "fs/content.h"

#include <errno.h>
#include <stdlib.h>

#include "fs/state.h"

/* With backing.revalidate at 0 every open asks the storage, but not every read. */
static const double window_when_always_checking = 1;

void contents_init(struct contents *contents)
{
	*contents = (struct contents){ 0 };
	pthread_mutex_init(&contents->lock, NULL);
}

void contents_finish(struct contents *contents)
{
	table_finish(&contents->table);
	pthread_mutex_destroy(&contents->lock);
}

static struct content *create_content(struct fs *fs, struct backing_id id,
				      struct cache_file *cached)
{
	struct content *content = cached ? malloc(sizeof *content) : NULL;
	if (!content) {
		if (cached)
			cache_file_put(cached);
		return NULL;
	}
	*content = (struct content){ .fs = fs, .id = id, .cached = cached, .references = 1 };
	pthread_mutex_init(&content->change_lock, NULL);
	pthread_mutex_init(&content->lock, NULL);
	pthread_mutex_init(&content->owners_lock, NULL);
	list_init(&content->handles);
	list_init(&content->lock_owners);
	list_init(&content->lanes);
	return content;
}

static void destroy_content(struct content *content)
{
	cache_file_put(content->cached);
	pthread_mutex_destroy(&content->owners_lock);
	pthread_mutex_destroy(&content->lock);
	pthread_mutex_destroy(&content->change_lock);
	free(content);
}

/* A reference to the content in the table, where `offered` goes if there is none. */
static struct content *find_or_insert(struct contents *contents, struct backing_id id,
				      struct content *offered)
{
	uint64_t hash = hash_backing_id(id);
	pthread_mutex_lock(&contents->lock);
	struct table_link *link = table_find(&contents->table, hash);
	while (link && !backing_id_equal(container_of(link, struct content, link)->id, id))
		link = table_find_next(link);
	struct content *content = link ? container_of(link, struct content, link) : offered;
	if (link)
		content->references++;
	else if (offered)
		table_insert(&contents->table, &offered->link, hash);
	pthread_mutex_unlock(&contents->lock);
	return content;
}

struct content *content_find(struct fs *fs, struct backing_id id)
{
	return find_or_insert(&fs->contents, id, NULL);
}

static struct content *add_content(struct fs *fs, struct backing_id id, struct cache_file *cached)
{
	struct content *created = create_content(fs, id, cached);
	struct content *content = find_or_insert(&fs->contents, id, created);
	if (created && content != created)
		destroy_content(created);
	return content;
}

struct content *content_get(struct fs *fs, struct backing_id id)
{
	return content_find(fs, id)
		       ?: add_content(fs, id, cache_file_get(fs->cache, file_id_of(id)));
}

struct content *content_find_cached(struct fs *fs, struct backing_id id)
{
	return content_find(fs, id)
		       ?: add_content(fs, id, cache_file_find(fs->cache, file_id_of(id)));
}

void content_put(struct content *content)
{
	if (!content)
		return;
	struct contents *contents = &content->fs->contents;
	pthread_mutex_lock(&contents->lock);
	bool last = --content->references == 0;
	if (last)
		table_remove(&contents->table, &content->link);
	pthread_mutex_unlock(&contents->lock);
	if (last)
		destroy_content(content);
}

static struct file_version version_of(const struct stat *attributes)
{
	return (struct file_version){ attributes->st_size, attributes->st_mtim,
				      attributes->st_ctim };
}

static bool same_time(struct timespec first, struct timespec second)
{
	return first.tv_sec == second.tv_sec && first.tv_nsec == second.tv_nsec;
}

static bool same_data(const struct stat *first, const struct stat *second)
{
	return first->st_size == second->st_size && same_time(first->st_mtim, second->st_mtim);
}

/* Needs either of the content's locks. */
static bool is_version(const struct content *content, const struct stat *attributes)
{
	return content->described && same_data(&content->attributes, attributes) &&
	       same_time(content->attributes.st_ctim, attributes->st_ctim);
}

/* NULL: the storage has something that has not been seen. */
static void describe(struct content *content, const struct stat *attributes)
{
	pthread_mutex_lock(&content->lock);
	content->described = attributes;
	if (attributes)
		content->attributes = *attributes;
	else
		content->checked_at = 0;
	pthread_mutex_unlock(&content->lock);
}

static bool validate(struct content *content, const struct stat *attributes)
{
	struct file_version version = version_of(attributes);
	return cache_file_validate(content->cached, &version);
}

static void restamp(struct content *content, const struct stat *before, const struct stat *after)
{
	struct file_version from = version_of(before), to = version_of(after);
	cache_file_restamp(content->cached, &from, &to);
}

struct check content_begin_check(struct content *content)
{
	return (struct check){ clock_now(&system_clock), content ? content->changes : 0 };
}

int content_end_check(struct content *content, struct check check, struct backing_file *file,
		      const struct caller *caller, struct stat *attributes)
{
	int result = 0;
	pthread_mutex_lock(&content->change_lock);
	bool overtaken = content->changes != check.changes;
	if (overtaken && is_version(content, attributes))
		*attributes = content->attributes;
	else if (overtaken)
		result = content->fs->backing->ops->getattr(file->node, file, caller, attributes);
	if (result == 0) {
		content->changes += !is_version(content, attributes);
		result = validate(content, attributes);
		describe(content, attributes);
		content->checked_at = MAX(check.started_at, content->checked_at);
	}
	pthread_mutex_unlock(&content->change_lock);
	return result;
}

double content_window(const struct content *content)
{
	double revalidate = content->fs->revalidate;
	return revalidate > 0 ? revalidate : window_when_always_checking;
}

bool content_recall(struct content *content, struct stat *attributes, double *checked_at)
{
	double oldest = MAX(0, clock_now(&system_clock) - content->fs->revalidate);
	pthread_mutex_lock(&content->lock);
	double when = content->checked_at;
	bool recent = content->described && when > oldest && !lends_identity(&content->attributes);
	if (recent) {
		*attributes = content->attributes;
		*checked_at = when;
	}
	pthread_mutex_unlock(&content->lock);
	return recent;
}

void content_observe(struct content *content, const struct stat *attributes)
{
	pthread_mutex_lock(&content->lock);
	if (!is_version(content, attributes))
		content->checked_at = 0;
	pthread_mutex_unlock(&content->lock);
}

enum effect effect_of_failure(int error)
{
	static const int refusals[] = { EACCES, EPERM,	 EROFS, EINVAL,
					EFBIG,	ETXTBSY, EXDEV, EOPNOTSUPP };
	for (size_t i = 0; i < ARRAY_SIZE(refusals); i++)
		if (error == -refusals[i])
			return EFFECT_NONE;
	return EFFECT_BROKEN_OFF;
}

void content_begin_change(struct content *content)
{
	if (content)
		pthread_mutex_lock(&content->change_lock);
}

/* False if the cache could not follow. */
static bool apply_effect(struct content *content, const struct content_change *change)
{
	if (change->effect == EFFECT_WRITTEN) {
		cache_file_written(content->cached, change->offset, change->data, change->length);
	} else if (change->effect == EFFECT_RESIZED && change->storage.has_after) {
		cache_file_truncated(content->cached, change->storage.after.st_size);
	} else if (change->effect != EFFECT_NONE) {
		cache_file_invalidate(content->cached);
		return false;
	}
	return true;
}

/* A size that the change does not explain is the work of a writer behind the mount. */
static bool explains_size(const struct content_change *change)
{
	uint64_t expected = change->storage.before.st_size;
	if (change->effect == EFFECT_WRITTEN && change->length > 0)
		expected = MAX(expected, change->offset + change->length);
	return change->effect == EFFECT_RESIZED ||
	       expected == (uint64_t)change->storage.after.st_size;
}

static void finish_change(struct content *content)
{
	content->changes++;
	pthread_mutex_unlock(&content->change_lock);
	lanes_expire_attributes(content);
}

/* Leases go on as if the change had not been tried, unless it got far enough to move the size. */
static bool keep_leases_after_failure(struct content *content)
{
	struct handle *handle = content->leased && content->described ? handles_any(content) : NULL;
	if (!handle)
		return false;
	struct stat after;
	int result = content->fs->backing->ops->getattr(handle->file->node, handle->file,
							&handle->opener, &after);
	handle_put(handle);
	if (result < 0 || after.st_size != content->attributes.st_size)
		return false;
	cache_file_distrust(content->cached);
	restamp(content, &content->attributes, &after);
	describe(content, &after);
	return true;
}

static void follow_change(struct content *content, const struct content_change *change)
{
	const struct backing_change *storage = &change->storage;
	if (storage->has_before && !is_version(content, &storage->before))
		validate(content, &storage->before);
	bool followed = apply_effect(content, change) && storage->has_before &&
			storage->has_after && explains_size(change);
	if (followed)
		restamp(content, &storage->before, &storage->after);
	if (storage->has_after)
		describe(content, &storage->after);
	if (!followed)
		describe(content, NULL);
}

/*
 * Not every storage says what a file was like before. A change behind the mount may then hide in
 * ours, so the blocks go. Leases may keep an old version, and so they go on following.
 */
static void follow_blindly(struct content *content, struct content_change change)
{
	cache_file_distrust(content->cached);
	change.storage.has_before = true;
	change.storage.before = content->attributes;
	follow_change(content, &change);
}

void content_end_change(struct content *content, const struct content_change *change)
{
	if (!content)
		return;
	if (content->described && change->storage.has_after && !change->storage.has_before)
		follow_blindly(content, *change);
	else if (change->effect != EFFECT_BROKEN_OFF || !keep_leases_after_failure(content))
		follow_change(content, change);
	finish_change(content);
}

void content_note_renaming(struct fs *fs, const struct backing_change *change)
{
	struct content *content = change->has_after && S_ISREG(change->after.st_mode)
					  ? content_find_cached(fs, change->id)
					  : NULL;
	if (!content)
		return;
	content_begin_change(content);
	/* This ran beside any write, so it says nothing of a version other than its own. */
	bool followed = change->has_before && same_data(&change->before, &change->after);
	if (followed)
		restamp(content, &change->before, &change->after);
	describe(content, followed && is_version(content, &change->before) ? &change->after : NULL);
	if (change->after.st_nlink == 0)
		cache_file_deleted(content->cached);
	finish_change(content);
	content_put(content);
}
