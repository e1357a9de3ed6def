/*
 * floorfs: the least work that a FUSE daemon can do for a direct read, as a yardstick.
 * It shows one file, "f", held whole in memory, and answers reads with no bookkeeping.
 *
 *   floorfs MOUNTPOINT MIB      (stays in the foreground)
 */
#include <errno.h>
#include <fuse_lowlevel.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { FILE_INO = 2, TIMEOUT = 60 };

static char *data;
static size_t length;

static struct stat attributes(fuse_ino_t ino)
{
	if (ino == FILE_INO)
		return (struct stat){
			.st_ino = ino, .st_nlink = 1, .st_mode = S_IFREG | 0444, .st_size = length
		};
	return (struct stat){ .st_ino = ino, .st_nlink = 2, .st_mode = S_IFDIR | 0555 };
}

static void floor_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	struct fuse_entry_param entry = { .ino = FILE_INO,
					  .attr = attributes(FILE_INO),
					  .attr_timeout = TIMEOUT,
					  .entry_timeout = TIMEOUT };
	if (strcmp(name, "f") != 0)
		fuse_reply_err(req, ENOENT);
	else
		fuse_reply_entry(req, &entry);
}

static void floor_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	struct stat st = attributes(ino);
	fuse_reply_attr(req, &st, TIMEOUT);
}

static void floor_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	fi->direct_io = fi->noflush = 1;
	fuse_reply_open(req, fi);
}

static void floor_read(fuse_req_t req, fuse_ino_t ino, size_t size, off_t offset,
		       struct fuse_file_info *fi)
{
	size_t left = (size_t)offset < length ? length - offset : 0;
	fuse_reply_buf(req, left ? data + offset : NULL, size < left ? size : left);
}

int main(int argc, char **argv)
{
	static const struct fuse_lowlevel_ops ops = {
		.lookup = floor_lookup,
		.getattr = floor_getattr,
		.open = floor_open,
		.read = floor_read,
	};
	if (argc != 3) {
		fputs("usage: floorfs MOUNTPOINT MIB\n", stderr);
		return 2;
	}
	length = strtoull(argv[2], NULL, 10) << 20;
	data = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (data == MAP_FAILED)
		return 1;
	madvise(data, length, MADV_HUGEPAGE);
	memset(data, 7, length);

	char *options[] = { argv[0], "-oallow_other,default_permissions,subtype=floorfs" };
	struct fuse_args args = FUSE_ARGS_INIT(2, options);
	struct fuse_session *session = fuse_session_new(&args, &ops, sizeof ops, NULL);
	if (!session || fuse_set_signal_handlers(session) || fuse_session_mount(session, argv[1]))
		return 1;
	struct fuse_loop_config *loop = fuse_loop_cfg_create();
	fuse_loop_cfg_set_clone_fd(loop, 1);
	fuse_loop_cfg_set_max_threads(loop, 4);
	fuse_session_loop_mt(session, loop);
	fuse_session_unmount(session);
	return 0;
}
