/* What can be asked of a node, and set on it, without opening it. */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "backing/nfs/export.h"
#include "backing/nfs/reach.h"
#include "backing/nfs/unstable.h"

int node_getattr_once(struct remote_node *node, const struct identity *who, struct stat *attributes)
{
	GETATTR3args arguments = { handle_to_wire(&node->handle) };
	GETATTR3res reply;
	int result = node_call(node, who, &proc_getattr, &arguments, &reply);
	if (result == 0)
		*attributes = node_attributes(node, &reply.GETATTR3res_u.resok.obj_attributes);
	return result;
}

int node_getattr(struct remote_node *node, const struct identity *who, struct stat *attributes)
{
	for (;;) {
		uint64_t replays = export_of(node)->replays;
		struct stat answer;
		int result = node_getattr_once(node, who, &answer);
		if (result < 0)
			return result;
		if (!unstable_may_be_missing(node, replays)) {
			*attributes = answer;
			return 0;
		}
		result = unstable_settle(node);
		if (result < 0)
			return result;
	}
}

int node_attributes_after(struct remote_node *node, const struct identity *who,
			  const post_op_attr *optional, uint64_t replays, struct stat *attributes)
{
	const fattr3 *wire = optional_attributes(optional);
	if (!wire || unstable_may_be_missing(node, replays))
		return node_getattr(node, who, attributes);
	*attributes = node_attributes(node, wire);
	return 0;
}

int remote_getattr(struct backing_node *node, struct backing_file *file,
		   const struct caller *caller, struct stat *attributes)
{
	struct identity who = file ? file_of(file)->opener : node_identity(node_of(node), caller);
	return node_getattr(node_of(node), &who, attributes);
}

int node_prepare_change(struct remote_node *node, const struct identity *who,
			struct backing_change *change)
{
	if (!change || export_of(node)->tells_before)
		return 0;
	int result = node_getattr_once(node, who, &change->before);
	change->has_before = result == 0;
	return result;
}

void node_note_change(struct remote_node *node, const wcc_data *wire, struct backing_change *change)
{
	export_of(node)->tells_before = wire->before.attributes_follow;
	if (!change)
		return;
	change->id = node->base.id;
	if (wire->before.attributes_follow) {
		change->before = attributes_from_brief(&wire->before.pre_op_attr_u.attributes);
		change->has_before = true;
	}
	const fattr3 *after = optional_attributes(&wire->after);
	if (after)
		change->after = node_attributes(node, after);
	change->has_after = after;
}

int node_setattr(struct remote_node *node, const struct identity *who, const struct stat *values,
		 unsigned which, struct backing_change *change)
{
	/* A write that was sent again afterwards would undo the new size or time. */
	int result = unstable_settle(node);
	struct backing_change noted = { 0 };
	if (result == 0)
		result = node_prepare_change(node, who, &noted);
	if (result < 0)
		return result;

	SETATTR3args arguments = { .object = handle_to_wire(&node->handle),
				   .new_attributes = attributes_to_wire(values, which) };
	SETATTR3res reply;
	result = node_call(node, who, &proc_setattr, &arguments, &reply);
	if (result < 0)
		return result;

	node_note_change(node, &reply.SETATTR3res_u.resok.obj_wcc, &noted);
	if (!noted.has_after)
		result = node_getattr(node, who, &noted.after);
	noted.has_after = true;
	if (result == 0)
		*change = noted;
	return result;
}

int remote_setattr(struct backing_node *base, struct backing_file *file,
		   const struct caller *caller, const struct stat *values, unsigned which,
		   struct backing_change *change)
{
	const unsigned resizing = BACKING_SET_SIZE | BACKING_SET_MTIME;
	struct remote_node *node = node_of(base);
	gid_t wanted[] = { node->group, which & BACKING_SET_GID ? values->st_gid : node->group };
	struct identity who = identity_of(caller, wanted, ARRAY_SIZE(wanted));

	if (!file) {
		/* Servers let an owner resize any file, not knowing whether it was opened. */
		int result = which & BACKING_SET_SIZE ? node_access(node, &who, W_OK, NULL) : 0;
		if (result == 0)
			result = reach_check_named(node, caller);
		if (result < 0)
			return result;
	} else if (which & BACKING_SET_SIZE && !(which & ~resizing)) {
		who = file_of(file)->opener;
	}
	return node_setattr(node, &who, values, which, change);
}

static uint32_t rights_for(int mask, bool directory)
{
	uint32_t rights = mask & R_OK ? ACCESS3_READ : 0;
	if (mask & W_OK)
		rights |= ACCESS3_MODIFY | ACCESS3_EXTEND;
	if (mask & X_OK)
		rights |= directory ? ACCESS3_LOOKUP : ACCESS3_EXECUTE;
	return rights;
}

int node_access(struct remote_node *node, const struct identity *who, int mask,
		struct stat *attributes)
{
	uint64_t replays = export_of(node)->replays;
	ACCESS3args arguments = { handle_to_wire(&node->handle),
				  rights_for(mask, S_ISDIR(node->type)) };
	ACCESS3res reply;
	int result = node_call(node, who, &proc_access, &arguments, &reply);
	if (result < 0)
		return result;

	const ACCESS3resok *verdict = &reply.ACCESS3res_u.resok;
	if (arguments.access & ~verdict->access)
		return -EACCES;
	return attributes ? node_attributes_after(node, who, &verdict->obj_attributes, replays,
						  attributes)
			  : 0;
}

int remote_access(struct backing_node *node, const struct caller *caller, int mask)
{
	struct identity who = node_identity(node_of(node), caller);
	return node_access(node_of(node), &who, mask, NULL);
}

struct text_buffer {
	char *text;
	size_t size;
};

static int take_target(void *reply, const void *wire)
{
	struct text_buffer *buffer = reply;
	const char *target = ((const READLINK3res *)wire)->READLINK3res_u.resok.data;
	size_t size = strlen(target) + 1;
	if (size > buffer->size)
		return -ENAMETOOLONG;
	memcpy(buffer->text, target, size);
	return 0;
}

int remote_readlink(struct backing_node *base, const struct caller *caller, char *target,
		    size_t size)
{
	struct remote_node *node = node_of(base);
	struct call call = {
		.procedure = &proc_readlink,
		.arguments = &(READLINK3args){ handle_to_wire(&node->handle) },
		.identity = node_identity(node, caller),
		.reply = &(struct text_buffer){ target, size },
		.take = take_target,
	};
	return reach_check_named(node, caller) ?: export_call(export_of(node), &call);
}

int remote_statfs(struct backing_node *base, const struct caller *caller, struct statvfs *space)
{
	const uint64_t unit = 4 * KIB;
	struct remote_node *node = node_of(base);
	struct identity who = node_identity(node, caller);
	FSSTAT3args arguments = { handle_to_wire(&node->handle) };
	FSSTAT3res reply;
	int result = node_call(node, &who, &proc_fsstat, &arguments, &reply);
	if (result < 0)
		return result;

	const FSSTAT3resok *wire = &reply.FSSTAT3res_u.resok;
	*space = (struct statvfs){
		.f_bsize = unit,
		.f_frsize = unit,
		.f_blocks = wire->tbytes / unit,
		.f_bfree = wire->fbytes / unit,
		.f_bavail = wire->abytes / unit,
		.f_files = wire->tfiles,
		.f_ffree = wire->ffiles,
		.f_favail = wire->afiles,
		.f_namemax = NAME_MAX,
	};
	return 0;
}
