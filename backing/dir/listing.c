#include "backing/dir/listing.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backing/dir/files.h"
#include "backing/dir/names.h"
#include "backing/dir/tree.h"

static const size_t RECORDS_SIZE = 8 * KIB;

/* Names that were read but not taken are kept, since some filesystems seek by counting. */
struct listing {
	struct backing_dir base;
	struct backing_file *file;
	uint64_t position; /* of the first name that is left */
	size_t taken, filled;
	char *records; /* NULL while none are kept */
};

static struct listing *listing_of(struct backing_dir *dir)
{
	return container_of(dir, struct listing, base);
}

static int open_directory(struct backing_node *node, const struct caller *caller,
			  struct backing_file **file)
{
	struct visit visit;
	int result = visit_begin(&visit, node, caller, BY_NAME);
	if (result < 0)
		return result;
	int descriptor = reopen(store_of(node), visit.descriptor, O_RDONLY | O_DIRECTORY);
	visit_end(&visit);
	return descriptor < 0 ? descriptor : file_adopt(node, caller, descriptor, O_RDONLY, file);
}

int dir_opendir(struct backing_node *node, const struct caller *caller, struct backing_dir **dir)
{
	struct listing *listing = calloc(1, sizeof *listing);
	if (!listing)
		return -ENOMEM;
	int result = open_directory(node, caller, &listing->file);
	if (result < 0) {
		free(listing);
		return result;
	}
	listing->base.node = node;
	*dir = &listing->base;
	return 0;
}

static int seek(struct listing *listing, uint64_t position)
{
	/* To start again is to ask for what is there now. */
	if (position == listing->position && position != 0)
		return 0;
	if (lseek(dir_file_of(listing->file)->descriptor, position, SEEK_SET) < 0)
		return -errno;
	listing->position = position;
	listing->taken = listing->filled = 0;
	return 0;
}

/* The bytes of records read: 0 at the end. */
static ssize_t refill(struct listing *listing, const struct caller *caller)
{
	if (!listing->records && !(listing->records = malloc(RECORDS_SIZE)))
		return -ENOMEM;
	struct visit visit;
	ssize_t result = visit_file(&visit, listing->file, caller);
	if (result < 0)
		return result;
	result = or_errno(getdents64(visit.descriptor, listing->records, RECORDS_SIZE));
	visit_end(&visit);
	listing->taken = 0;
	listing->filled = MAX(result, 0);
	return result;
}

static bool find_entry(struct listing *listing, const struct caller *caller, const char *name,
		       struct backing_entry *entry)
{
	struct visit visit;
	if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0 ||
	    visit_file(&visit, listing->file, caller) < 0)
		return false;
	int result = names_find(&visit, name, entry);
	visit_end(&visit);
	return result == 0;
}

static int offer_names(struct listing *listing, const struct caller *caller, bool with_entries,
		       backing_name_taker *take, void *context)
{
	ssize_t result = 0;
	while (listing->taken < listing->filled || (result = refill(listing, caller)) > 0) {
		const struct dirent64 *record = (void *)(listing->records + listing->taken);
		struct backing_name name = { record->d_name, record->d_ino, DTTOIF(record->d_type),
					     record->d_off, NULL };
		struct backing_entry entry;
		bool found = with_entries && find_entry(listing, caller, name.name, &entry);
		name.entry = found ? &entry : NULL;
		bool taken = take(context, &name);
		if (found)
			tree_put(entry.node);
		if (!taken)
			return 0;
		listing->taken += record->d_reclen;
		listing->position = name.next;
	}
	return result;
}

int dir_readdir(struct backing_dir *dir, const struct caller *caller, uint64_t position,
		bool with_entries, backing_name_taker *take, void *context)
{
	struct listing *listing = listing_of(dir);
	int result = seek(listing, position)
			     ?: offer_names(listing, caller, with_entries, take, context);
	if (dir->frugal) {
		free(listing->records);
		/* From a position of 0, the next call has to seek. */
		*listing = (struct listing){ .base = *dir, .file = listing->file };
	}
	return result;
}

int dir_fsyncdir(struct backing_dir *dir, const struct caller *caller, bool data_only)
{
	return dir_fsync(listing_of(dir)->file, data_only);
}

void dir_closedir(struct backing_dir *dir)
{
	backing_file_put(listing_of(dir)->file);
	free(listing_of(dir)->records);
	free(listing_of(dir));
}
