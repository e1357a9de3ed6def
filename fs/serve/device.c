#include "fs/serve/device.h"

#include <errno.h>
#include <stddef.h>
#include <string.h>
#include <sys/ioctl.h>

/* From Linux 6.6 and 6.9. */
enum { FLAG2_DIRECT_IO_ALLOW_MMAP = 1 << 4, FLAG2_PASSTHROUGH = 1 << 5, OPEN_PASSTHROUGH = 1 << 7 };

struct passthrough_map {
	int32_t descriptor;
	uint32_t flags;
	uint64_t padding;
};

#define PASSTHROUGH_OPEN _IOW(FUSE_DEV_IOC_MAGIC, 1, struct passthrough_map)
#define PASSTHROUGH_CLOSE _IOW(FUSE_DEV_IOC_MAGIC, 2, uint32_t)

/* Sets the word after a field, which older headers call padding. */
static void set_word_after(void *structure, size_t field_offset, uint32_t value)
{
	memcpy((char *)structure + field_offset + sizeof value, &value, sizeof value);
}

static int send_answer(int device, uint64_t unique, int error, struct iovec *parts, int count)
{
	struct fuse_out_header header = { .error = error, .unique = unique };
	parts[0] = (struct iovec){ &header, sizeof header };
	for (int i = 0; i < count; i++)
		header.len += parts[i].iov_len;
	int result = writev(device, parts, count) < 0 ? -errno : 0;
	parts[0].iov_base = NULL;
	return result;
}

int device_reply(int device, uint64_t unique, struct iovec *parts, int count)
{
	return send_answer(device, unique, 0, parts, count);
}

void device_fail(int device, uint64_t unique, int error)
{
	struct iovec header;
	send_answer(device, unique, error, &header, 1);
}

bool device_amend_init(const struct fuse_init_in *offer, struct fuse_init_out *answer,
		       bool with_passthrough)
{
	/* The storage clears set-ID bits itself, since every change is made as the caller. */
	answer->flags |= offer->flags & (FUSE_PARALLEL_DIROPS | FUSE_HANDLE_KILLPRIV |
					 FUSE_HANDLE_KILLPRIV_V2 | FUSE_INIT_EXT);
	if (!(offer->flags & FUSE_INIT_EXT))
		return false;
	answer->flags2 |= offer->flags2 & FLAG2_DIRECT_IO_ALLOW_MMAP;
	if (!with_passthrough || !(offer->flags2 & FLAG2_PASSTHROUGH))
		return false;
	answer->flags2 |= FLAG2_PASSTHROUGH;
	uint32_t max_stack_depth = 1; /* a memfd is stacked on nothing */
	set_word_after(answer, offsetof(struct fuse_init_out, flags2), max_stack_depth);
	return true;
}

int device_open_passthrough(int device, int descriptor)
{
	int id = ioctl(device, PASSTHROUGH_OPEN,
		       &(struct passthrough_map){ .descriptor = descriptor });
	return id < 0 ? -errno : id;
}

void device_close_passthrough(int device, int id)
{
	ioctl(device, PASSTHROUGH_CLOSE, &id);
}

struct fuse_open_out device_open_answer(uint64_t handle, struct open_mode mode)
{
	struct fuse_open_out answer = { .fh = handle };
	answer.open_flags =
		(mode.passthrough_id ? OPEN_PASSTHROUGH : 0) | (mode.direct ? FOPEN_DIRECT_IO : 0) |
		(mode.keep_pages ? FOPEN_KEEP_CACHE : 0) | (mode.no_flush ? FOPEN_NOFLUSH : 0);
	set_word_after(&answer, offsetof(struct fuse_open_out, open_flags), mode.passthrough_id);
	return answer;
}
