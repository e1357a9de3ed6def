/* Making files of every type. */
#include <errno.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "backing/nfs/export.h"
#include "backing/nfs/reach.h"

/* The replies to CREATE, MKDIR, SYMLINK and MKNOD are alike in all but name. */
static int take_made(void *reply, const void *wire)
{
	struct found *found = reply;
	const CREATE3resok *made = &((const CREATE3res *)wire)->CREATE3res_u.resok;
	found->handle = handle_from_optional(&made->obj);
	found->attributes = made->obj_attributes;
	return 0;
}

static int make(struct place place, const struct caller *caller, const struct procedure *procedure,
		void *arguments, struct backing_entry *entry)
{
	struct export *export = export_of(place.parent);
	struct identity who = node_identity(place.parent, caller);
	struct found found = { .replays = export->replays };
	struct call call = { .procedure = procedure,
			     .arguments = arguments,
			     .identity = who,
			     .reply = &found,
			     .take = take_made };
	int result = reach_check(place.parent, caller);
	if (result == 0)
		result = export_call(export, &call);
	if (result < 0)
		return result == -EMSGSIZE ? -ENAMETOOLONG : result;
	if (found.handle.length == 0)
		return node_lookup(place.parent, &who, place.name, entry);
	return entry_from_found(place.parent, &who, &found, entry);
}

static sattr3 mode_to_wire(mode_t mode)
{
	return attributes_to_wire(&(struct stat){ .st_mode = mode }, BACKING_SET_MODE);
}

static int create_guarded(struct place place, const struct caller *caller, mode_t mode,
			  struct backing_entry *entry)
{
	CREATE3args arguments = { place_to_wire(place),
				  { GUARDED, { .g_obj_attributes = mode_to_wire(mode) } } };
	return make(place, caller, &proc_create, &arguments, entry);
}

/*
 * The server keeps a token in the new file's times, and so knows a repeat of this call from a
 * rival's. The mode and the true times have to follow.
 */
static int create_exclusive(struct place place, const struct caller *caller, mode_t mode,
			    struct backing_entry *entry)
{
	CREATE3args arguments = { place_to_wire(place), { .mode = EXCLUSIVE } };
	memcpy(arguments.how.createhow3_u.verf, &(uint64_t){ unique_token() }, sizeof(createverf3));
	struct backing_entry made;
	int result = make(place, caller, &proc_create, &arguments, &made);
	if (result < 0)
		return result;

	struct identity who = node_identity(node_of(made.node), caller);
	struct stat values = { .st_mode = mode,
			       .st_atim.tv_nsec = UTIME_NOW,
			       .st_mtim.tv_nsec = UTIME_NOW };
	struct backing_change change;
	result = node_setattr(node_of(made.node), &who, &values,
			      BACKING_SET_MODE | BACKING_SET_ATIME | BACKING_SET_MTIME, &change);
	if (result < 0)
		remote_put(made.node);
	else
		*entry = (struct backing_entry){ made.node, change.after };
	return result;
}

int node_create(struct remote_node *parent, const struct caller *caller, const char *name,
		mode_t mode, bool exclusive, struct backing_entry *entry)
{
	struct place place = { parent, name };
	int result = acl_creation_mode(parent, caller, &mode);
	if (result < 0)
		return result;
	result = exclusive ? create_exclusive(place, caller, mode, entry) : -EOPNOTSUPP;
	return result == -EOPNOTSUPP ? create_guarded(place, caller, mode, entry) : result;
}

static mknoddata3 special_to_wire(mode_t mode, dev_t device)
{
	devicedata3 numbered = { mode_to_wire(mode), { major(device), minor(device) } };
	if (S_ISCHR(mode))
		return (mknoddata3){ NF3CHR, { .chr_device = numbered } };
	if (S_ISBLK(mode))
		return (mknoddata3){ NF3BLK, { .blk_device = numbered } };
	if (S_ISSOCK(mode))
		return (mknoddata3){ NF3SOCK, { .sock_attributes = mode_to_wire(mode) } };
	return (mknoddata3){ NF3FIFO, { .pipe_attributes = mode_to_wire(mode) } };
}

int remote_mknod(struct backing_node *parent, const struct caller *caller, const char *name,
		 mode_t mode, dev_t device, struct backing_entry *entry)
{
	struct place place = { node_of(parent), name };
	if (S_ISREG(mode) || !(mode & S_IFMT))
		return node_create(place.parent, caller, name, mode, true, entry);

	int result = acl_creation_mode(place.parent, caller, &mode);
	MKNOD3args arguments = { place_to_wire(place), special_to_wire(mode, device) };
	return result < 0 ? result : make(place, caller, &proc_mknod, &arguments, entry);
}

int remote_mkdir(struct backing_node *parent, const struct caller *caller, const char *name,
		 mode_t mode, struct backing_entry *entry)
{
	struct place place = { node_of(parent), name };
	int result = acl_creation_mode(place.parent, caller, &mode);
	MKDIR3args arguments = { place_to_wire(place), mode_to_wire(mode) };
	return result < 0 ? result : make(place, caller, &proc_mkdir, &arguments, entry);
}

int remote_symlink(struct backing_node *parent, const struct caller *caller, const char *name,
		   const char *target, struct backing_entry *entry)
{
	struct place place = { node_of(parent), name };
	SYMLINK3args arguments = { place_to_wire(place),
				   { mode_to_wire(ACCESSPERMS), (char *)target } };
	return make(place, caller, &proc_symlink, &arguments, entry);
}
