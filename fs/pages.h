/*
 * mmap, sendfile and fadvise read through the kernel's page cache, where anyone may read the same
 * bytes again unseen and uncharged. So what a user brings in is dropped again within a second, or
 * sooner if there is much of it or the file is due to be checked.
 */
#pragma once

#include "fs/handles.h"

/* The kernel has been given these bytes of the handle's file. Never waits. */
void pages_note(struct handle *handle, uint64_t offset, size_t length);
/*
 * These bytes have changed. The kernel drops its copy before it sends a write, and may have read
 * them again since. Waits for any such read, so call it with no lock held.
 */
void pages_drop_written(struct handle *handle, uint64_t offset, size_t length);
