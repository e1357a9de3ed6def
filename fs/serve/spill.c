#include "fs/serve/spill.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/util.h"

enum { MEMORY_BUDGET = 4 * MIB, FILE_UNIT = 8 * KIB };

void spill_init(struct spill *spill)
{
	*spill = (struct spill){ .file = -1 };
	pthread_mutex_init(&spill->lock, NULL);
}

void spill_finish(struct spill *spill)
{
	if (spill->file >= 0)
		close(spill->file);
	pthread_mutex_destroy(&spill->lock);
}

static int create_file(void)
{
	int file = open("/var/tmp", O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, 0600);
	/* This thread may still have its last caller's group, whose quota is not to pay. */
	if (file >= 0 && fchown(file, -1, getegid()) < 0)
		log_message(LOG_WARNING, "cannot set the group of a file in /var/tmp: %m");
	return file;
}

/* Where in the file the data should go, or -1 for memory. */
static off_t reserve_file(struct spill *spill, size_t size)
{
	off_t offset = -1;
	pthread_mutex_lock(&spill->lock);
	bool wanted = size > FILE_UNIT && spill->memory_bytes + size > MEMORY_BUDGET;
	if (wanted && spill->file < 0)
		spill->file = create_file();
	if (wanted && spill->file >= 0) {
		offset = spill->end;
		spill->end += round_up(size, FILE_UNIT);
		spill->file_bytes += size;
	}
	pthread_mutex_unlock(&spill->lock);
	return offset;
}

static void release_file(struct spill *spill, off_t offset, size_t size)
{
	fallocate(spill->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
		  round_up(size, FILE_UNIT));
	pthread_mutex_lock(&spill->lock);
	spill->file_bytes -= size;
	if (spill->file_bytes == 0)
		spill->end = 0;
	pthread_mutex_unlock(&spill->lock);
}

static void count_memory(struct spill *spill, ssize_t bytes)
{
	pthread_mutex_lock(&spill->lock);
	spill->memory_bytes += bytes;
	pthread_mutex_unlock(&spill->lock);
}

int spill_store(struct spill *spill, const void *data, size_t size, struct spilled *spilled)
{
	*spilled = (struct spilled){ .offset = reserve_file(spill, size), .size = size };
	if (spilled->offset >= 0) {
		if (pwrite(spill->file, data, size, spilled->offset) == (ssize_t)size)
			return 0;
		/* Better to pass the budget than to fail a write that the storage would take. */
		release_file(spill, spilled->offset, size);
	}
	spilled->memory = malloc(size);
	if (!spilled->memory)
		return -ENOMEM;
	memcpy(spilled->memory, data, size);
	count_memory(spill, size);
	return 0;
}

int spill_take(struct spill *spill, const struct spilled *spilled, void *data)
{
	if (spilled->memory) {
		if (data)
			memcpy(data, spilled->memory, spilled->size);
		free(spilled->memory);
		count_memory(spill, -spilled->size);
		return data ? 0 : -ENOMEM;
	}
	ssize_t length = data ? pread(spill->file, data, spilled->size, spilled->offset) : 0;
	release_file(spill, spilled->offset, spilled->size);
	return length == (ssize_t)spilled->size ? 0 : -EIO;
}
