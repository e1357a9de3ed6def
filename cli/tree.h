/* The regular files under some paths of a mount, and work on them, several at a time. */
#pragma once

#include <pthread.h>

#include "base/error.h"
#include "cli/progress.h"
#include "fs/control/json.h"

struct tree_file {
	char *path;
	uint64_t size;
	dev_t device;
	bool skipped; /* by tree_visit(); a failure sets it */
	bool pinned;  /* for the visitor's use */
};

struct tree {
	struct tree_file *files;
	size_t count, capacity;
	int status; /* to exit with, for the failures that have been logged */
	bool quiet;

	pthread_mutex_t lock; /* guards `status`, the progress, and what visitors add up */
	struct progress progress;
	uint64_t done, total;
};

void tree_init(struct tree *tree, bool quiet);
void tree_finish(struct tree *tree);

/*
 * Adds each file once, however many names it has. Follows symbolic links only in `paths`
 * themselves, and stays out of other mounts below them. Logs what it cannot read, and goes on.
 */
void tree_gather(struct tree *tree, char *const *paths, size_t count);

/* Runs on several threads. A failure is logged; one that every file would meet ends the visit. */
typedef int tree_visitor(void *context, struct tree_file *file, struct error *error);

/* With PROGRESS_BYTES, the visitor calls tree_advance(). */
void tree_visit(struct tree *tree, const char *label, enum progress_unit unit,
		tree_visitor *visitor, void *context);
void tree_advance(struct tree *tree, uint64_t amount);

/* "1 file", "2 files" */
struct file_count {
	char text[32];
};

struct file_count format_files(size_t count);
