#include "fs/inner_root.h"

#include <errno.h>
#include <sched.h>
#include <sys/mount.h>
#include <unistd.h>

#include "backing/thread.h"
#include "fs/session.h"
#include "fs/state.h"

/* A thread that has left the daemon's namespace cannot safely come back, so each step has one. */
struct step {
	struct fs *fs;
	struct error *error;
	int namespace;
	int result;
};

static int take_step(void *(*run)(void *), struct step *step)
{
	pthread_t thread;
	int result = thread_start(&thread, "fairfs-mount", run, step);
	if (result < 0)
		return result;
	pthread_join(thread, NULL);
	return step->result;
}

static void *mount_aside(void *argument)
{
	struct step *step = argument;
	bool apart =
		unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0;
	int namespace = apart ? open("/proc/thread-self/ns/mnt", O_RDONLY | O_CLOEXEC) : -1;
	step->result = namespace < 0 ? -errno : session_start(step->fs, step->error);
	if (step->result == 0)
		step->result = namespace;
	else if (namespace >= 0)
		close(namespace);
	return NULL;
}

int inner_root_mount_aside(struct fs *fs, struct error *error)
{
	fs->nodes.root_number = (uintptr_t)&fs->nodes.root;
	return take_step(mount_aside, &(struct step){ .fs = fs, .error = error });
}

static void *clone_inner_root(void *argument)
{
	struct step *step = argument;
	bool there = unshare(CLONE_FS) == 0 && setns(step->namespace, CLONE_NEWNS) == 0 &&
		     chdir(step->fs->options->mountpoint) == 0;
	int tree = there ? open_tree(AT_FDCWD, INNER_ROOT_NAME, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC)
			 : -1;
	step->result = tree < 0 ? -errno : tree;
	return NULL;
}

int inner_root_attach(struct fs *fs, int namespace)
{
	int tree = take_step(clone_inner_root, &(struct step){ .fs = fs, .namespace = namespace });
	close(namespace);
	if (tree < 0)
		return tree;
	int result =
		move_mount(tree, "", AT_FDCWD, fs->options->mountpoint, MOVE_MOUNT_F_EMPTY_PATH)
			? -errno
			: 0;
	close(tree);
	return result;
}
