#include "backing/dir/rights.h"

#include <errno.h>
#include <linux/securebits.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/log.h"

/* Where there are two, the older call takes 16-bit ids. */
#ifdef SYS_setgroups32
#define SETGROUPS_CALL SYS_setgroups32
#else
#define SETGROUPS_CALL SYS_setgroups
#endif

enum {
	LENT_GROUPS = 1 << 0, /* and the gid */
	LENT_UID = 1 << 1,
	LENT_CAPABILITIES = 1 << 2,
	LENT_ALL = LENT_GROUPS | LENT_UID | LENT_CAPABILITIES,
	LENT_UMASK = 1 << 3,
};

/* What this thread has to give back. Each change costs a system call, so equal parts stay. */
static _Thread_local unsigned lent;
static _Thread_local mode_t own_umask;
/* The groups in force. A new thread has its creator's, and so does not know them. */
static _Thread_local struct {
	bool known;
	gid_t gid, groups[64];
	size_t count;
} worn;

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

/* Leaving fsuid 0 clears the capabilities over files, and coming back raises those permitted. */
static bool fsuid_decides(const struct rights *own)
{
	int bits = prctl(PR_GET_SECUREBITS);
	for (size_t i = 0; i < ARRAY_SIZE(own->capabilities); i++)
		if (own->capabilities[i].effective != own->capabilities[i].permitted)
			return false;
	return own->uid == 0 && bits >= 0 && !(bits & SECBIT_NO_SETUID_FIXUP);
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
	own->may_look = own->may_borrow && fsuid_decides(own);
	return 0;
}

void rights_finish(struct rights *own)
{
	free(own->groups);
}

static bool wear_groups(gid_t gid, const gid_t *groups, size_t count)
{
	size_t size = count * sizeof *groups;
	bool same_groups = worn.known && worn.count == count &&
			   (count == 0 || memcmp(worn.groups, groups, size) == 0);
	bool same_gid = worn.known && worn.gid == gid;
	worn.known = false;
	if ((!same_groups && !set_groups(groups, count)) || (!same_gid && !set_gid(gid)))
		return false;
	worn.known = count <= ARRAY_SIZE(worn.groups);
	worn.gid = gid;
	worn.count = count;
	if (worn.known && count)
		memcpy(worn.groups, groups, size);
	return true;
}

static bool become(const struct rights *own, const struct caller *caller, unsigned what)
{
	if (caller->uid == (uid_t)-1 || caller->gid == (gid_t)-1)
		return false;
	lent |= what & LENT_GROUPS;
	if (!wear_groups(caller->gid, caller->groups, caller->group_count))
		return false;
	if (caller->uid == own->uid)
		return true;
	lent |= what;
	return set_uid(caller->uid) &&
	       (!(what & LENT_CAPABILITIES) || set_capabilities(own, caller->uid == 0));
}

int rights_borrow(const struct rights *own, const struct caller *caller)
{
	/* Root gains nothing by the mounter's rights, and the kernel's write-back comes as root. */
	if (!own->may_borrow)
		return caller->uid == own->uid || caller->uid == 0 ? 0 : -EACCES;
	/* A new fsuid alone would keep CAP_SYS_ADMIN and CAP_SYS_RESOURCE: trusted.*, quotas. */
	if (become(own, caller, LENT_ALL))
		return 0;
	rights_return(own);
	return -EACCES;
}

bool rights_borrow_to_look(const struct rights *own, const struct caller *caller)
{
	if (own->may_look && become(own, caller, LENT_UID))
		return true;
	rights_return(own);
	return false;
}

static bool restore(const struct rights *own)
{
	if ((lent & LENT_UID) && !set_uid(own->uid))
		return false;
	if ((lent & LENT_CAPABILITIES) && !set_capabilities(own, true))
		return false;
	return !(lent & LENT_GROUPS) || wear_groups(own->gid, own->groups, own->group_count);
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
		lent = LENT_ALL;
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
