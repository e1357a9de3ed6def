/*
 * Room for requests that wait in a backlog. The kernel hands over a write's data whether or not a
 * thread is free for it, so past a budget of memory they wait in a temporary file with no name.
 */
#pragma once

#include <pthread.h>
#include <stddef.h>
#include <sys/types.h>

struct spill {
	pthread_mutex_t lock;
	size_t memory_bytes, file_bytes;
	int file; /* -1 until it is needed */
	off_t end;
};

struct spilled {
	void *memory; /* NULL: in the file */
	off_t offset;
	size_t size;
};

void spill_init(struct spill *spill);
void spill_finish(struct spill *spill);

int spill_store(struct spill *spill, const void *data, size_t size, struct spilled *spilled);
/* Copies the data out, and gives up its room even if that fails, as it does for NULL. */
int spill_take(struct spill *spill, const struct spilled *spilled, void *data);
