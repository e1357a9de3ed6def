#include "backing/dir/rights.h"

#include <errno.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/log.h"

/* Where there are two, the older call takes 16-bit ids. */
#ifdef SYS_setgroups32
#define SETGROUPS_CALL SYS_setgroups32
#else
#define SETGROUPS_CALL SYS_setgroups
#endif

enum { LENT_GROUPS = 1 << 0, LENT_GID = 1 << 1, LENT_UID = 1 << 2, LENT_UMASK = 1 << 3 };

/* What this thread has to give back. Each change costs a system call, so equal parts stay. */
static _Thread_local unsigned lent;
static _Thread_local mode_t own_umask;

/* glibc's setgroups() would change every thread. */
static bool set_groups(const gid_t *groups, size_t count)
{
	return syscall(SETGROUPS_CALL, count, groups) == 0;
}

/* These two report no failure, but an invalid id reads back the one in force. */
static bool set_uid(uid_t uid)
{
	setfsuid(uid);
	return (uid_t)setfsuid(-1) == uid;
}

static bool set_gid(gid_t gid)
{
	setfsgid(gid);
	return (gid_t)setfsgid(-1) == gid;
}

static bool set_capabilities(const struct rights *own, bool effective)
{
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3];
	memcpy(sets, own->capabilities, sizeof sets);
	for (size_t i = 0; !effective && i < ARRAY_SIZE(sets); i++)
		sets[i].effective = 0;
	return syscall(SYS_capset, &header, sets) == 0;
}

int rights_init(struct rights *own)
{
	*own = (struct rights){ .uid = geteuid(), .gid = getegid() };
	struct __user_cap_header_struct header = { .version = _LINUX_CAPABILITY_VERSION_3 };
	int count = getgroups(0, NULL);
	if (count < 0 || syscall(SYS_capget, &header, own->capabilities) < 0)
		return -errno;
	own->groups = calloc(count + 1, sizeof *own->groups);
	if (!own->groups)
		return -ENOMEM;
	count = getgroups(count, own->groups);
	own->group_count = MAX(count, 0);
	/* A user namespace can forbid setgroups() to one who has the capability. */
	own->may_borrow = (own->capabilities[0].effective & CAP_TO_MASK(CAP_SETUID)) &&
			  set_groups(own->groups, own->group_count);
	return 0;
}

void rights_finish(struct rights *own)
{
	free(own->groups);
}

static bool has_own_groups(const struct rights *own, const struct caller *caller)
{
	size_t count = caller->group_count;
	return count == own->group_count &&
	       (count == 0 || memcmp(caller->groups, own->groups, count * sizeof(gid_t)) == 0);
}

static bool become(const struct rights *own, const struct caller *caller)
{
	if (!has_own_groups(own, caller)) {
		lent |= LENT_GROUPS;
		if (!set_groups(caller->groups, caller->group_count))
			return false;
	}
	if (caller->gid != own->gid) {
		lent |= LENT_GID;
		if (!set_gid(caller->gid))
			return false;
	}
	if (caller->uid == own->uid)
		return true;
	/* A new fsuid alone would keep CAP_SYS_ADMIN and CAP_SYS_RESOURCE: trusted.*, quotas. */
	lent |= LENT_UID;
	return set_uid(caller->uid) && set_capabilities(own, caller->uid == 0);
}

int rights_borrow(const struct rights *own, const struct caller *caller)
{
	/* Root gains nothing by the mounter's rights, and the kernel's write-back comes as root. */
	if (!own->may_borrow)
		return caller->uid == own->uid || caller->uid == 0 ? 0 : -EACCES;
	if (caller->uid != (uid_t)-1 && caller->gid != (gid_t)-1 && become(own, caller))
		return 0;
	rights_return(own);
	return -EACCES;
}

static bool restore(const struct rights *own)
{
	if ((lent & LENT_UID) && !(set_uid(own->uid) && set_capabilities(own, true)))
		return false;
	if ((lent & LENT_GID) && !set_gid(own->gid))
		return false;
	return !(lent & LENT_GROUPS) || set_groups(own->groups, own->group_count);
}

void rights_return(const struct rights *own)
{
	if (lent & LENT_UMASK)
		umask(own_umask);
	if (!restore(own)) {
		/* The next caller would be served with a mixture of two users' rights. */
		log_message(LOG_ERR, "cannot take back the daemon's own identity: %m");
		abort();
	}
	lent = 0;
}

void rights_reset(const struct rights *own)
{
	if (own->may_borrow)
		lent = LENT_GROUPS | LENT_GID | LENT_UID;
	rights_return(own);
}

mode_t rights_mask_mode(const struct caller *caller, mode_t mode)
{
	/*
	 * Threads share one umask until they part. Parting is needed each time, since a thread that
	 * this one starts shares with it again, and is free when there is nobody to part from.
	 */
	if (unshare(CLONE_FS) < 0)
		return mode & ~caller->umask;
	mode_t previous = umask(caller->umask);
	if (!(lent & LENT_UMASK))
		own_umask = previous;
	lent |= LENT_UMASK;
	return mode;
}
