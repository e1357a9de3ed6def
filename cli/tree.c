#include "cli/tree.h"

#include <errno.h>
#include <fts.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/util.h"
#include "cli/client.h"

/* Enough to hide the storage's latency, and well within the calls that one user may have open. */
enum { VISITORS = 4 };

void tree_init(struct tree *tree, bool quiet)
{
	*tree = (struct tree){ .quiet = quiet, .lock = PTHREAD_MUTEX_INITIALIZER };
}

void tree_finish(struct tree *tree)
{
	for (size_t i = 0; i < tree->count; i++)
		free(tree->files[i].path);
	free(tree->files);
	pthread_mutex_destroy(&tree->lock);
}

static void begin_stage(struct tree *tree, const char *label, enum progress_unit unit)
{
	progress_start(&tree->progress, label, unit);
	tree->done = tree->total = 0;
	for (size_t i = 0; i < tree->count; i++)
		if (!tree->files[i].skipped)
			tree->total += unit == PROGRESS_BYTES ? tree->files[i].size : 1;
}

void tree_advance(struct tree *tree, uint64_t amount)
{
	pthread_mutex_lock(&tree->lock);
	tree->done += amount;
	if (!tree->quiet)
		progress_update(&tree->progress, tree->done, tree->total);
	pthread_mutex_unlock(&tree->lock);
}

static void note_failure(struct tree *tree, int code, const struct error *error)
{
	progress_clear(&tree->progress);
	int status = client_failure(code, error);
	tree->status = MAX(tree->status, status);
}

static int add_file(struct tree *tree, const FTSENT *entry)
{
	if (tree->count == tree->capacity) {
		size_t capacity = 2 * tree->capacity + 64;
		struct tree_file *files = reallocarray(tree->files, capacity, sizeof *files);
		if (!files)
			return -ENOMEM;
		tree->files = files;
		tree->capacity = capacity;
	}
	char *path = strdup(entry->fts_path);
	if (!path)
		return -ENOMEM;
	tree->files[tree->count++] =
		(struct tree_file){ .path = path,
				    .size = (uint64_t)entry->fts_statp->st_size,
				    .device = entry->fts_statp->st_dev };
	tree_advance(tree, 1);
	return 0;
}

static bool is_new(json_t *seen, const struct stat *attributes)
{
	char key[48];
	snprintf(key, sizeof key, "%jx:%jx", (uintmax_t)attributes->st_dev,
		 (uintmax_t)attributes->st_ino);
	if (json_object_get(seen, key))
		return false;
	json_object_set_new(seen, key, json_true());
	return true;
}

static int take_entry(struct tree *tree, json_t *seen, const FTSENT *entry, struct error *error)
{
	int code = 0;
	if (entry->fts_info == FTS_F && is_new(seen, entry->fts_statp))
		code = add_file(tree, entry);
	else if (entry->fts_info == FTS_DNR || entry->fts_info == FTS_ERR ||
		 entry->fts_info == FTS_NS)
		code = entry->fts_errno == ENOENT && entry->fts_level ? 0 : -entry->fts_errno;
	else if (entry->fts_info == FTS_DEFAULT && !entry->fts_level)
		return error_set(error, -EINVAL, "%s: not a regular file or a directory",
				 entry->fts_path);
	return code ? error_set(error, code, "%s: %s", entry->fts_path, strerror(-code)) : 0;
}

static int walk(struct tree *tree, json_t *seen, char *path, struct error *error)
{
	/* Without this, a wrong path would be walked to its end before anything was said. */
	int code = client_call(path, "hello", NULL, NULL, error);
	if (code)
		return code;
	FTS *walker = fts_open((char *[]){ path, NULL },
			       FTS_PHYSICAL | FTS_COMFOLLOW | FTS_XDEV | FTS_NOCHDIR, NULL);
	if (!walker)
		return error_set(error, -errno, "%s: %s", path, strerror(errno));
	for (const FTSENT *entry; (entry = fts_read(walker));)
		if ((code = take_entry(tree, seen, entry, error)))
			note_failure(tree, code, error);
	code = errno ? error_set(error, -errno, "%s: %s", path, strerror(errno)) : 0;
	fts_close(walker);
	return code;
}

void tree_gather(struct tree *tree, char *const *paths, size_t count)
{
	json_auto_t *seen = json_object();
	begin_stage(tree, "listing", PROGRESS_COUNT);
	for (size_t i = 0; i < count; i++) {
		struct error error;
		int code = walk(tree, seen, paths[i], &error);
		if (code)
			note_failure(tree, code, &error);
	}
	progress_clear(&tree->progress);
}

struct visit {
	struct tree *tree;
	tree_visitor *visitor;
	void *context;
	atomic_size_t next;
	atomic_bool hopeless;
};

static bool is_hopeless(int code)
{
	return code == -EPERM || code == -ESRCH || code == -EMFILE || code == -ENOSPC ||
	       code == -ENOTCONN || code == -EBUSY || code == -ENOMEM;
}

static void visit_file(struct visit *visit, struct tree_file *file)
{
	struct tree *tree = visit->tree;
	struct error error;
	int code = visit->visitor(visit->context, file, &error);
	if (tree->progress.unit == PROGRESS_COUNT)
		tree_advance(tree, 1);
	if (!code)
		return;
	file->skipped = true;
	pthread_mutex_lock(&tree->lock);
	if (!visit->hopeless)
		note_failure(tree, code, &error);
	visit->hopeless |= is_hopeless(code);
	pthread_mutex_unlock(&tree->lock);
}

static void *visit_files(void *argument)
{
	struct visit *visit = argument;
	struct tree *tree = visit->tree;
	for (size_t i; (i = visit->next++) < tree->count;) {
		tree->files[i].skipped |= visit->hopeless;
		if (!tree->files[i].skipped)
			visit_file(visit, &tree->files[i]);
	}
	return NULL;
}

void tree_visit(struct tree *tree, const char *label, enum progress_unit unit,
		tree_visitor *visitor, void *context)
{
	struct visit visit = { .tree = tree, .visitor = visitor, .context = context };
	pthread_t helpers[VISITORS - 1];
	size_t started = 0;
	begin_stage(tree, label, unit);
	while (started + 1 < MIN(VISITORS, tree->count) &&
	       !pthread_create(&helpers[started], NULL, visit_files, &visit))
		started++;
	visit_files(&visit);
	while (started)
		pthread_join(helpers[--started], NULL);
	progress_clear(&tree->progress);
}

struct file_count format_files(size_t count)
{
	struct file_count files;
	snprintf(files.text, sizeof files.text, "%zu file%s", count, count == 1 ? "" : "s");
	return files;
}
