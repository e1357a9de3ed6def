/*
 * Keeps the cache's idea of a regular file in step with the storage. A content exists while the
 * file is open or being changed; the cached blocks outlive it.
 *
 * Changes through the mount take turns, each with its call to the storage. Checks, which ask the
 * storage what it has, run side by side, and one that a change overtook asks again in turn.
 */
#pragma once

#include <pthread.h>

#include "backing/backing.h"
#include "base/table.h"
#include "cache/cache.h"

struct fs;

struct content {
	struct fs *fs;
	struct backing_id id;
	struct cache_file *cached;

	/* Guarded by the contents' lock. */
	struct table_link link;
	unsigned references;

	pthread_mutex_t change_lock;
	_Atomic uint64_t changes;
	_Atomic double checked_at; /* 0: check before the next read */
	atomic_bool refreshing;	   /* a check is on its way ahead of time */

	/* Guarded by `lock`. Writing the first two takes change_lock as well. */
	pthread_mutex_t lock;
	struct stat attributes; /* as last seen */
	bool described;		/* they are those of what the cache has */
	struct list handles;

	/* Guarded by `owners_lock`. */
	pthread_mutex_t owners_lock;
	struct list lock_owners;
	atomic_bool locked; /* there is an owner */

	/* Guarded by the lanes' lock. */
	struct list lanes;
	atomic_bool leased; /* there is a lane */
};

struct contents {
	pthread_mutex_t lock;
	struct table table;
};

void contents_init(struct contents *contents);
void contents_finish(struct contents *contents);

static inline struct file_id file_id_of(struct backing_id id)
{
	return (struct file_id){ id.device, id.inode, id.generation };
}

/* A reference. NULL: no memory. */
struct content *content_get(struct fs *fs, struct backing_id id);
/* The same, but NULL unless the content exists already. */
struct content *content_find(struct fs *fs, struct backing_id id);
/* The same, but NULL unless the content exists or the cache knows the file. */
struct content *content_find_cached(struct fs *fs, struct backing_id id);
/* Takes NULL. Never waits. */
void content_put(struct content *content);

/* Checks */

struct check {
	double started_at;
	uint64_t changes;
};

/* Call it before the storage is asked for attributes. Takes NULL for a file not yet known. */
struct check content_begin_check(struct content *content);
/* Takes what the storage said, and may bring it up to date. 1 if cached data was dropped. */
int content_end_check(struct content *content, struct check check, struct backing_file *file,
		      const struct caller *caller, struct stat *attributes);

/* How long a check is good for the reads of a file that is already open. */
double content_window(const struct content *content);
/* Gives the attributes, and when the storage was asked, if that was within backing.revalidate. */
bool content_recall(struct content *content, struct stat *attributes, double *checked_at);
/* The storage showed these to some other call: reads must not lag behind what stat(2) says. */
void content_observe(struct content *content, const struct stat *attributes);

/* Changes */

enum effect {
	EFFECT_NONE,	   /* on the data */
	EFFECT_WRITTEN,	   /* a range has `data`, or zeros */
	EFFECT_RESIZED,	   /* to the size afterwards */
	EFFECT_BROKEN_OFF, /* it failed, and may have done a part */
	EFFECT_UNDESCRIBED /* anything may have happened */
};

struct content_change {
	enum effect effect;
	uint64_t offset;
	size_t length;
	const void *data;
	struct backing_change storage;
};

/* A change that was refused did nothing, but one that broke off may have done a part. */
enum effect effect_of_failure(int error);

/* The storage's call goes between these two. Both take a NULL content, and do nothing then. */
void content_begin_change(struct content *content);
void content_end_change(struct content *content, const struct content_change *change);
/* After a change to a file's names, where the storage may tell only later which file it was. */
void content_note_renaming(struct fs *fs, const struct backing_change *change);

/*
 * Such attributes are never cached. The storage clears the bits when the file is changed, and the
 * kernel would go on honouring them for the new program.
 */
static inline bool lends_identity(const struct stat *attributes)
{
	return S_ISREG(attributes->st_mode) && (attributes->st_mode & (S_ISUID | S_ISGID));
}
