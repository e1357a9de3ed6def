#include "backing/backing.h"

#include <errno.h>
#include <string.h>

#include "backing/dir/dir.h"
#include "backing/nfs/export.h"

/* The length of the scheme if the source is a URL, or else 0. */
static size_t scheme_length(const char *source)
{
	size_t length = strspn(source, "abcdefghijklmnopqrstuvwxyz0123456789+");
	return strncmp(source + length, "://", 3) == 0 ? length : 0;
}

bool backing_source_is_path(const char *source)
{
	return scheme_length(source) == 0;
}

int backing_open(const char *source, const struct backing_options *options,
		 struct backing **backing, struct error *error)
{
	if (backing_source_is_path(source))
		return dir_backing_open(source, options, backing, error);
	if (strncmp(source, "nfs", 3) == 0)
		return nfs_backing_open(source, options, backing, error);
	return error_set(error, -EINVAL,
			 "%s: unknown kind of source; give a directory or nfs://host/export",
			 source);
}

static void put_file(struct backing_file *file, bool may_wait)
{
	if (atomic_fetch_sub_explicit(&file->references, 1, memory_order_acq_rel) == 1)
		file->node->backing->ops->close(file, may_wait);
}

void backing_file_put(struct backing_file *file)
{
	put_file(file, true);
}

void backing_file_put_nowait(struct backing_file *file)
{
	put_file(file, false);
}
