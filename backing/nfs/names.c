/* Giving, moving and removing the names of files that exist. */
#include <errno.h>

#include "backing/nfs/export.h"
#include "backing/nfs/hidden.h"
#include "backing/nfs/reach.h"

static bool leads_to(struct place place, const struct identity *who, const struct remote_node *node)
{
	struct backing_entry entry;
	if (node_lookup(place.parent, who, place.name, &entry) < 0)
		return false;
	bool same = entry.node == &node->base;
	remote_put(entry.node);
	return same;
}

int place_link(struct remote_node *node, const struct identity *who, struct place to)
{
	LINK3args arguments = { handle_to_wire(&node->handle), place_to_wire(to) };
	struct call call = { .procedure = &proc_link, .arguments = &arguments, .identity = *who };
	int result = export_call(export_of(node), &call);
	return result == -EEXIST && call.repeated && leads_to(to, who, node) ? 0 : result;
}

int place_rename(struct remote_node *node, const struct identity *who, struct place from,
		 struct place to)
{
	RENAME3args arguments = { place_to_wire(from), place_to_wire(to) };
	struct call call = { .procedure = &proc_rename, .arguments = &arguments, .identity = *who };
	int result = export_call(export_of(node), &call);
	return result == -ENOENT && call.repeated && leads_to(to, who, node) ? 0 : result;
}

static int remove_by(const struct procedure *procedure, void *arguments, const struct identity *who,
		     struct export *export)
{
	struct call call = { .procedure = procedure, .arguments = arguments, .identity = *who };
	int result = export_call(export, &call);
	return result == -ENOENT && call.repeated ? 0 : result;
}

int place_remove(const struct identity *who, struct place place)
{
	REMOVE3args arguments = { place_to_wire(place) };
	return remove_by(&proc_remove, &arguments, who, export_of(place.parent));
}

/* The replies to these calls describe only the directories. */
static void note_change(const struct backing_entry *before, const struct identity *who,
			bool lost_name, struct backing_change *change)
{
	if (!change)
		return;
	*change = (struct backing_change){ true, true, before->node->id, before->attributes,
					   before->attributes };
	if (lost_name &&
	    (before->attributes.st_nlink <= 1 || S_ISDIR(before->attributes.st_mode)) &&
	    !node_of(before->node)->hidden_name)
		change->after.st_nlink = 0;
	else
		change->has_after = node_getattr(node_of(before->node), who, &change->after) == 0;
}

int remote_link(struct backing_node *base, const struct caller *caller, struct backing_node *parent,
		const char *name, struct backing_change *change)
{
	struct remote_node *node = node_of(base);
	gid_t wanted[] = { node->group, node_of(parent)->group };
	struct identity who = identity_of(caller, wanted, ARRAY_SIZE(wanted));
	struct backing_entry before = { .node = base };

	int result = reach_check(node_of(parent), caller);
	if (result == 0)
		result = reach_check(node, caller);
	if (result == 0)
		result = node_getattr(node, &who, &before.attributes);
	if (result == 0)
		result = place_link(node, &who, (struct place){ node_of(parent), name });
	if (result < 0)
		return result;
	note_change(&before, &who, false, change);
	if (!change->has_after)
		change->after.st_nlink++;
	change->has_after = true;
	return 0;
}

/* With the node's name_lock held. */
static bool must_outlive_name(const struct backing_entry *entry)
{
	const struct remote_node *node = node_of(entry->node);
	return node->opens > 0 && entry->attributes.st_nlink == 1 && !node->hidden_name;
}

int remote_unlink(struct backing_node *parent, const struct caller *caller, const char *name,
		  struct backing_change *change)
{
	struct place place = { node_of(parent), name };
	struct identity who = node_identity(place.parent, caller);
	struct backing_entry entry;
	int result = reach_check(place.parent, caller);
	if (result < 0)
		return result;
	result = node_lookup(place.parent, &who, name, &entry);
	if (result < 0)
		return result;

	struct remote_node *node = node_of(entry.node);
	pthread_mutex_lock(&node->name_lock);
	result = must_outlive_name(&entry) ? hide_by_rename(node, &who, place)
					   : place_remove(&who, place);
	if (result == 0)
		note_change(&entry, &who, true, change);
	pthread_mutex_unlock(&node->name_lock);
	remote_put(entry.node);
	return result;
}

static bool means_not_empty(int result)
{
	return result == -ENOTEMPTY || result == -EEXIST;
}

int remote_rmdir(struct backing_node *parent, const struct caller *caller, const char *name)
{
	struct place place = { node_of(parent), name };
	struct export *export = export_of(place.parent);
	struct identity who = node_identity(place.parent, caller);
	RMDIR3args arguments = { place_to_wire(place) };

	int result = reach_check(place.parent, caller);
	if (result < 0)
		return result;
	bool may_hold_hidden = hidden_any(export);
	result = remove_by(&proc_rmdir, &arguments, &who, export);
	if (!means_not_empty(result) || !may_hold_hidden)
		return result;
	hidden_vacate(&who, place);
	return remove_by(&proc_rmdir, &arguments, &who, export);
}

struct renaming {
	struct identity who;
	struct place from, to;
	struct backing_entry moved, replaced; /* replaced.node is NULL if the new name is free */
};

static int move(struct renaming *renaming)
{
	return place_rename(node_of(renaming->moved.node), &renaming->who, renaming->from,
			    renaming->to);
}

static int move_over_directory(struct renaming *renaming)
{
	bool may_hold_hidden = hidden_any(export_of(renaming->to.parent));
	int result = move(renaming);
	if (!means_not_empty(result) || !may_hold_hidden)
		return result;
	hidden_vacate(&renaming->who, renaming->to);
	return move(renaming);
}

/* A second name is tried first, since then the first never leads to nothing. */
static int move_over_open_file(struct renaming *renaming)
{
	struct remote_node *node = node_of(renaming->replaced.node);
	bool linked = hide_by_link(node, &renaming->who, renaming->to.parent) == 0;
	int result = linked ? 0 : hide_by_rename(node, &renaming->who, renaming->to);
	if (result < 0)
		return result;

	result = move(renaming);
	if (result < 0 && linked)
		hidden_remove(node);
	else if (result < 0)
		hidden_restore(node, renaming->to);
	return result;
}

static int replace(struct renaming *renaming, struct backing_change *change)
{
	struct remote_node *node = node_of(renaming->replaced.node);
	int result;
	pthread_mutex_lock(&node->name_lock);
	if (S_ISDIR(node->type))
		result = move_over_directory(renaming);
	else if (must_outlive_name(&renaming->replaced))
		result = move_over_open_file(renaming);
	else
		result = move(renaming);
	if (result == 0)
		note_change(&renaming->replaced, &renaming->who, true, change);
	pthread_mutex_unlock(&node->name_lock);
	return result;
}

static int move_or_replace(struct renaming *renaming, struct backing_change *replaced)
{
	int result = node_lookup(renaming->to.parent, &renaming->who, renaming->to.name,
				 &renaming->replaced);
	if (result < 0)
		return result == -ENOENT ? move(renaming) : result;
	result = renaming->replaced.node == renaming->moved.node ? move(renaming)
								 : replace(renaming, replaced);
	remote_put(renaming->replaced.node);
	return result;
}

int remote_rename(struct backing_node *parent, const struct caller *caller, const char *name,
		  struct backing_node *new_parent, const char *new_name, unsigned flags,
		  struct backing_change *moved, struct backing_change *replaced)
{
	if (flags)
		return -EINVAL;
	gid_t wanted[] = { node_of(parent)->group, node_of(new_parent)->group };
	struct renaming renaming = {
		.who = identity_of(caller, wanted, ARRAY_SIZE(wanted)),
		.from = { node_of(parent), name },
		.to = { node_of(new_parent), new_name },
	};
	int result = reach_check(renaming.from.parent, caller);
	if (result == 0)
		result = reach_check(renaming.to.parent, caller);
	if (result == 0)
		result = node_lookup(renaming.from.parent, &renaming.who, name, &renaming.moved);
	if (result < 0)
		return result;
	result = move_or_replace(&renaming, replaced);
	if (result == 0) {
		node_set_parent(node_of(renaming.moved.node), renaming.to.parent);
		note_change(&renaming.moved, &renaming.who, false, moved);
	}
	remote_put(renaming.moved.node);
	return result;
}
