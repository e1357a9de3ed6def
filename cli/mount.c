/* fairfs mount: the daemon, from its command line to its end. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/log.h"
#include "base/units.h"
#include "cache/cache.h"
#include "cli/commands.h"
#include "cli/mount_options.h"
#include "cli/mount_point.h"
#include "cli/options.h"

/* Closing a file on storage that does not answer may never return. */
enum { LONGEST_UNMOUNT_SECONDS = 20 };
/* Well within the time that systemd gives a mount. The rest is done in the background. */
enum { LONGEST_PREALLOCATION_SECONDS = 30 };

static const char description[] =
	"Serves SOURCE, a directory or nfs://host/export, at MOUNTPOINT through a RAM\n"
	"cache that its users share fairly. It returns once the mount serves. Mounted by\n"
	"root, it is open to all users. `umount` or `fusermount3 -u` ends it.\n"
	"\n"
	"OPTIONS, with commas between them, are the usual ones of mount(8) and fstab\n"
	"(ro, noexec, _netdev, nofail, x-systemd.*, ...), and:\n"
	"  config=FILE  the same as -c\n"
	"  size=SIZE    the cache's size, such as 8GiB or 25%, whatever the file says\n"
	"  policy=NAME  how the cache is shared, whatever the file says\n"
	"  cover        mount even if another filesystem is mounted there\n"
	"  no_io_uring  read the source with threads";

struct mount {
	bool foreground;
	struct mount_options options;
	char *source, *mountpoint;
	struct config config;
};

static int fail(int code, const struct error *error)
{
	log_message(LOG_ERR, "%s", error->text);
	bool bad_input = code == -EINVAL || code == -ENOENT || code == -ENOTDIR || code == -EBUSY;
	return bad_input ? EXIT_USAGE : EXIT_FAILURE;
}

/* Blocked before any thread starts, they arrive only by the descriptor that this returns. */
static int catch_signals(void)
{
	sigset_t signals;
	sigemptyset(&signals);
	sigaddset(&signals, SIGHUP);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGTERM);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	return signalfd(-1, &signals, SFD_CLOEXEC);
}

static void serve_until_the_end(struct fs *fs, int signals)
{
	struct pollfd events[] = { { .fd = signals, .events = POLLIN },
				   { .fd = fs_end_descriptor(fs), .events = POLLIN } };
	for (;;) {
		if (poll(events, 2, -1) < 0)
			continue;
		struct signalfd_siginfo signal;
		if (events[1].revents || read(signals, &signal, sizeof signal) < 0 ||
		    signal.ssi_signo != SIGHUP)
			return;
		struct error logged;
		fs_reload(fs, &logged);
	}
}

/* Lets go of the terminal, and of the parent that waits at the other end of `ready`. */
static void detach(int ready)
{
	/* No sooner: an automounter lets only its own process group reach the mount point. */
	setsid();
	log_to_system();
	int null = open("/dev/null", O_RDWR);
	for (int standard = STDIN_FILENO; null >= 0 && standard <= STDERR_FILENO; standard++)
		dup2(null, standard);
	if (null > STDERR_FILENO)
		close(null);
	if (write(ready, "", 1) < 0)
		log_message(LOG_NOTICE, "the command that mounted has gone");
	close(ready);
}

static void leave_unfinished(int signal)
{
	_exit(EXIT_SUCCESS);
}

static void unmount(struct fs *fs, const char *mountpoint)
{
	sd_notify(0, "STOPPING=1");
	signal(SIGALRM, leave_unfinished);
	alarm(LONGEST_UNMOUNT_SECONDS);
	if (!fs_unmount(fs)) {
		log_message(LOG_WARNING, "unmounted %s while the storage was not answering",
			    mountpoint);
		leave_unfinished(0);
	}
	alarm(0);
}

/* In short spells, so that a signal or an unmount need not wait for it. */
static void preallocate(struct fs *fs, int signals)
{
	struct pollfd events[] = { { signals, POLLIN, 0 }, { fs_end_descriptor(fs), POLLIN, 0 } };
	double deadline = clock_now(&system_clock) + LONGEST_PREALLOCATION_SECONDS;
	for (double now; (now = clock_now(&system_clock)) < deadline;)
		if (!cache_preallocate(fs_cache(fs), now + 0.05) ||
		    poll(events, ARRAY_SIZE(events), 0) != 0)
			return;
}

/* `ready` is the pipe to the parent, or -1 in the foreground. */
static int run_daemon(const struct mount *mount, int ready)
{
	const struct fs_options options = {
		.source = mount->source,
		.mountpoint = mount->mountpoint,
		.settings = mount->options.settings,
		.kernel_options = mount->options.kernel,
		.read_only = mount->options.read_only,
		.no_io_uring = mount->options.no_io_uring,
	};
	struct error error;
	int signals = catch_signals();
	if (signals < 0 || chdir("/") < 0)
		return fail(error_set(&error, -EIO, "cannot start: %s", strerror(errno)), &error);
	struct fs *fs;
	int result = fs_mount(&options, &mount->config, &fs, &error);
	if (result == 0) {
		preallocate(fs, signals);
		if (ready >= 0)
			detach(ready);
		sd_notify(0, "READY=1");
		log_message(LOG_INFO, "serving %s at %s: %s of cache, shared by %s", mount->source,
			    mount->mountpoint, format_size(mount->config.size).text,
			    mount->config.policy);
		serve_until_the_end(fs, signals);
		unmount(fs, mount->mountpoint);
	}
	close(signals);
	return result < 0 ? fail(result, &error) : EXIT_SUCCESS;
}

/* A daemon that fails has said why, on the standard error that it still shares. */
static int await_daemon(pid_t daemon, int ready)
{
	char byte;
	int status;
	if (read(ready, &byte, 1) == 1)
		return EXIT_SUCCESS;
	if (waitpid(daemon, &status, 0) == daemon && WIFEXITED(status))
		return WEXITSTATUS(status);
	log_message(LOG_ERR, "the daemon died before the mount served; run it with -f to see why");
	return EXIT_FAILURE;
}

static int run_in_background(const struct mount *mount)
{
	int ready[2];
	pid_t daemon = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
	if (daemon < 0) {
		log_message(LOG_ERR, "cannot start the daemon: %s", strerror(errno));
		return EXIT_FAILURE;
	}
	if (daemon == 0) {
		close(ready[0]);
		return run_daemon(mount, ready[1]);
	}
	close(ready[1]);
	int status = await_daemon(daemon, ready[0]);
	close(ready[0]);
	return status;
}

/* A dead mount goes before the source is resolved, since it may cover the source. */
static int prepare_paths(struct mount *mount, char **operands, struct error *error)
{
	int result = mount_resolve_point(operands[1], &mount->mountpoint, error);
	if (result == 0)
		result = mount_clear_dead(mount->mountpoint, error);
	if (result == 0)
		result = mount_resolve_source(operands[0], &mount->source, error);
	if (result == 0)
		result = mount_check_point(mount->source, mount->mountpoint, mount->options.cover,
					   error);
	return result ?: mount_check_fuse(error);
}

static int run(struct mount *mount, char **operands)
{
	struct error error;
	int result = config_source_load(&mount->options.settings, &mount->config, &error);
	if (result < 0)
		return options_bad_input(result, &error);
	result = prepare_paths(mount, operands, &error);
	int status = result < 0		 ? fail(result, &error)
		     : mount->foreground ? run_daemon(mount, -1)
					 : run_in_background(mount);
	config_finish(&mount->config);
	return status;
}

static int take_file(void *options, const char *path, struct error *error)
{
	return mount_options_set_file(options, path, error);
}

static int take_list(void *options, const char *list, struct error *error)
{
	return mount_options_add(options, list, error);
}

int command_mount(int argc, char **argv)
{
	struct mount mount = { 0 };
	const struct flag flags[] = {
		{ "foreground", 'f', NULL, "stay, and log to standard error",
		  .given = &mount.foreground },
		{ "config", 'c', "FILE", "read the settings from FILE", .take = take_file,
		  .context = &mount.options },
		{ "options", 'o', "OPTIONS", "mount options", .take = take_list,
		  .context = &mount.options },
		{},
	};
	const struct usage usage = { "mount", "SOURCE MOUNTPOINT", description, flags, 2, 2 };
	struct options options;
	int status = options_parse(&options, &usage, argc, argv) ? run(&mount, options.operands)
								 : options.status;
	mount_options_finish(&mount.options);
	free(mount.source);
	free(mount.mountpoint);
	return status;
}
