#include "backing/dir/names.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "backing/dir/files.h"
#include "backing/dir/shortcut.h"
#include "backing/dir/tree.h"

/* Times that a name may come and go behind the mount during one create. */
enum { MOST_CREATE_ATTEMPTS = 8 };

static const struct where nowhere;

static bool is_component(const char *name)
{
	return !strchr(name, '/') && strcmp(name, ".") != 0 && strcmp(name, "..") != 0;
}

/* The contract rules other names out, but they would lead out of the source. */
static int visit_parent(struct visit *visit, struct backing_node *parent,
			const struct caller *caller, const char *name)
{
	return is_component(name) ? visit_begin(visit, parent, caller, BY_NAME) : -EINVAL;
}

static int enter(const struct sighting *sighting, struct where where, uint64_t since,
		 struct backing_entry *entry)
{
	struct dir_node *node;
	int result = tree_enter(store_of(&where.parent->base), where, sighting, since, &node);
	if (result < 0)
		return result;
	*entry = (struct backing_entry){ &node->base, sighting->attributes };
	return 0;
}

/* Passes on a failure in place of the descriptor, and closes one that cannot be inspected. */
static int inspected(int descriptor, const struct visit *parent, struct sighting *sighting)
{
	int result = descriptor < 0 ? descriptor : inspect(descriptor, parent->node, sighting);
	if (result < 0 && descriptor >= 0)
		close(descriptor);
	return result < 0 ? result : descriptor;
}

/* Returns an O_PATH descriptor of the entry. */
static int open_entry(const struct visit *parent, const char *name, struct backing_entry *entry)
{
	uint64_t since = store_of(&parent->node->base)->moves;
	struct sighting sighting;
	int descriptor = inspected(open_name(parent->descriptor, name, 0), parent, &sighting);
	/* Asking for a directory is what makes the kernel mount it. */
	if (descriptor >= 0 && sighting.mounts_on_entry) {
		close(descriptor);
		descriptor = inspected(open_name(parent->descriptor, name, O_DIRECTORY), parent,
				       &sighting);
	}
	if (descriptor < 0)
		return descriptor;
	int result = enter(&sighting, (struct where){ parent->node, name }, since, entry);
	if (result < 0)
		close(descriptor);
	return result < 0 ? result : descriptor;
}

int names_find(const struct visit *parent, const char *name, struct backing_entry *entry)
{
	int descriptor = open_entry(parent, name, entry);
	if (descriptor < 0)
		return descriptor;
	close(descriptor);
	return 0;
}

/* Ends the visit, with the entry for `name` unless the call that made it failed. */
static int end_with_entry(struct visit *parent, int result, const char *name,
			  struct backing_entry *entry)
{
	if (result == 0)
		result = names_find(parent, name, entry);
	visit_end(parent);
	return result;
}

int dir_lookup(struct backing_node *parent, const struct caller *caller, const char *name,
	       struct backing_entry *entry)
{
	if (!is_component(name))
		return -EINVAL;
	uint64_t since = store_of(parent)->moves;
	struct sighting sighting;
	int result = shortcut_lookup(dir_node_of(parent), caller, name, &sighting);
	if (result != -EAGAIN)
		return result
			       ?: enter(&sighting, (struct where){ dir_node_of(parent), name },
					since, entry);

	struct visit visit;
	result = visit_begin(&visit, parent, caller, BY_NAME);
	return result < 0 ? result : end_with_entry(&visit, 0, name, entry);
}

int dir_mknod(struct backing_node *parent, const struct caller *caller, const char *name,
	      mode_t mode, dev_t device, struct backing_entry *entry)
{
	struct visit visit;
	int result = visit_parent(&visit, parent, caller, name);
	if (result < 0)
		return result;
	result = or_errno(mknodat(visit.descriptor, name, rights_mask_mode(caller, mode), device));
	return end_with_entry(&visit, result, name, entry);
}

int dir_mkdir(struct backing_node *parent, const struct caller *caller, const char *name,
	      mode_t mode, struct backing_entry *entry)
{
	struct visit visit;
	int result = visit_parent(&visit, parent, caller, name);
	if (result < 0)
		return result;
	result = or_errno(mkdirat(visit.descriptor, name, rights_mask_mode(caller, mode)));
	return end_with_entry(&visit, result, name, entry);
}

int dir_symlink(struct backing_node *parent, const struct caller *caller, const char *name,
		const char *target, struct backing_entry *entry)
{
	struct visit visit;
	int result = visit_parent(&visit, parent, caller, name);
	if (result < 0)
		return result;
	result = or_errno(symlinkat(target, visit.descriptor, name));
	return end_with_entry(&visit, result, name, entry);
}

static int create_new(const struct visit *parent, const struct caller *caller, const char *name,
		      int flags, mode_t mode, struct backing_entry *entry,
		      struct backing_file **file)
{
	uint64_t since = store_of(&parent->node->base)->moves;
	flags = file_open_flags(flags);
	int descriptor =
		or_errno(openat(parent->descriptor, name, flags | O_CREAT | O_EXCL | O_CLOEXEC,
				rights_mask_mode(caller, mode)));
	struct sighting sighting;
	descriptor = inspected(descriptor, parent, &sighting);
	if (descriptor < 0)
		return descriptor;
	struct backing_entry made;
	int result = enter(&sighting, (struct where){ parent->node, name }, since, &made);
	if (result < 0) {
		close(descriptor);
		return result;
	}
	result = file_adopt(made.node, caller, descriptor, flags, file);
	if (result < 0)
		tree_put(made.node);
	else
		*entry = made;
	return result;
}

/* Looks before it opens: to open a FIFO would block, and to open a device may act on it. */
static int open_existing(const struct visit *parent, const struct caller *caller, const char *name,
			 int flags, struct backing_entry *entry, struct backing_file **file)
{
	struct backing_entry found = { 0 };
	int descriptor = open_entry(parent, name, &found);
	if (descriptor < 0)
		return descriptor;
	struct visit visit = { .node = dir_node_of(found.node), .descriptor = descriptor };
	int result = S_ISDIR(visit.node->type) ? -EISDIR : -ESTALE;
	if (S_ISREG(visit.node->type))
		result = file_open(&visit, caller, flags, file, &found.attributes);
	close(descriptor);
	if (result < 0)
		tree_put(found.node);
	else
		*entry = found;
	return result;
}

int dir_create(struct backing_node *parent, const struct caller *caller, const char *name,
	       int flags, mode_t mode, struct backing_entry *entry, struct backing_file **file)
{
	struct visit visit;
	int result = visit_parent(&visit, parent, caller, name);
	if (result < 0)
		return result;
	for (int attempt = 0; attempt < MOST_CREATE_ATTEMPTS; attempt++) {
		result = create_new(&visit, caller, name, flags, mode, entry, file);
		if (result != -EEXIST || (flags & O_EXCL))
			break;
		result = open_existing(&visit, caller, name, flags, entry, file);
		if (result != -ENOENT)
			break;
	}
	visit_end(&visit);
	return result;
}

static int link_into(const struct visit *file, const struct visit *parent, const char *name,
		     struct backing_change *change)
{
	inspect_before(file->descriptor, file->node, change);
	if (linkat(AT_FDCWD, magic_link_to(file->descriptor).path, parent->descriptor, name,
		   AT_SYMLINK_FOLLOW) < 0)
		return -errno;
	tree_link(file->node, (struct where){ parent->node, name });
	return inspect_after(file->descriptor, file->node, change);
}

int dir_link(struct backing_node *node, const struct caller *caller, struct backing_node *parent,
	     const char *name, struct backing_change *change)
{
	struct visit directory, file;
	int result = visit_parent(&directory, parent, caller, name);
	if (result < 0)
		return result;
	result = visit_also(&file, node, caller);
	if (result == 0) {
		result = link_into(&file, &directory, name, change);
		visit_end(&file);
	}
	visit_end(&directory);
	return result;
}

/* The file that has a name which is about to be changed. */
struct bearer {
	struct dir_node *node; /* NULL if there is none, or it could not be seen */
	struct where where;
	int descriptor;
	struct backing_change change;
};

static void bearer_begin(struct bearer *bearer, const struct visit *parent, const char *name)
{
	struct backing_entry entry = { 0 };
	*bearer = (struct bearer){
		.where = { parent->node, name },
		.descriptor = open_entry(parent, name, &entry),
	};
	if (bearer->descriptor < 0)
		return;
	bearer->node = dir_node_of(entry.node);
	bearer->change = (struct backing_change){
		.has_before = true,
		.id = entry.node->id,
		.before = entry.attributes,
	};
	tree_move_begin(bearer->node);
	/* NFS would keep a file that is held here under a hidden name, instead of removing it. */
	if (bearer->node->volume != VOLUME_LOCAL) {
		close(bearer->descriptor);
		bearer->descriptor = -1;
	}
}

static void bearer_moved(struct bearer *bearer, const struct visit *parent, const char *name)
{
	if (!bearer->node)
		return;
	tree_move(bearer->node, bearer->where, (struct where){ parent->node, name });
	if (bearer->descriptor < 0)
		bearer->descriptor = open_name(parent->descriptor, name, 0);
	inspect_after(bearer->descriptor, bearer->node, &bearer->change);
}

static void bearer_unnamed(struct bearer *bearer)
{
	struct backing_change *change = &bearer->change;
	if (!bearer->node)
		return;
	tree_move(bearer->node, bearer->where, nowhere);
	if (bearer->descriptor >= 0) {
		inspect_after(bearer->descriptor, bearer->node, change);
	} else if (change->before.st_nlink <= 1 || S_ISDIR(bearer->node->type)) {
		change->has_after = true;
		change->after = change->before;
		change->after.st_nlink = 0;
	}
}

static void bearer_replaced(struct bearer *bearer, const struct caller *caller)
{
	struct backing_file *file;
	bearer_unnamed(bearer);
	if (bearer->descriptor < 0 || S_ISDIR(bearer->node->type))
		return;
	struct backing_node *node = &bearer->node->base;
	if (file_adopt(node, caller, bearer->descriptor, O_PATH, &file) == 0)
		remains_add(&store_of(node)->remains, file);
	bearer->descriptor = -1;
}

static void bearer_end(struct bearer *bearer, int result, struct backing_change *change)
{
	if (!bearer->node)
		return;
	tree_move_end(bearer->node, bearer->change.has_after && bearer->change.after.st_nlink == 0);
	if (bearer->descriptor >= 0)
		close(bearer->descriptor);
	tree_put(&bearer->node->base);
	if (change && result == 0)
		*change = bearer->change;
}

static int remove_name(struct backing_node *parent, const struct caller *caller, const char *name,
		       int flags, struct backing_change *change)
{
	struct visit visit;
	struct bearer bearer;
	int result = visit_parent(&visit, parent, caller, name);
	if (result < 0)
		return result;
	bearer_begin(&bearer, &visit, name);
	result = or_errno(unlinkat(visit.descriptor, name, flags));
	if (result == 0)
		bearer_unnamed(&bearer);
	bearer_end(&bearer, result, change);
	visit_end(&visit);
	return result;
}

int dir_unlink(struct backing_node *parent, const struct caller *caller, const char *name,
	       struct backing_change *change)
{
	return remove_name(parent, caller, name, 0, change);
}

int dir_rmdir(struct backing_node *parent, const struct caller *caller, const char *name)
{
	return remove_name(parent, caller, name, AT_REMOVEDIR, NULL);
}

static int rename_between(const struct visit *from, const struct caller *caller, const char *name,
			  const struct visit *to, const char *new_name, unsigned flags,
			  struct backing_change *moved, struct backing_change *replaced)
{
	struct bearer mover, target;
	bearer_begin(&mover, from, name);
	bearer_begin(&target, to, new_name);
	int result = or_errno(renameat2(from->descriptor, name, to->descriptor, new_name, flags));
	/* Renaming one link of a file onto another does nothing. */
	if (result == 0 && mover.node != target.node) {
		bearer_moved(&mover, to, new_name);
		if (flags & RENAME_EXCHANGE)
			bearer_moved(&target, from, name);
		else
			bearer_replaced(&target, caller);
	}
	bearer_end(&mover, result, moved);
	bearer_end(&target, result, replaced);
	return result;
}

int dir_rename(struct backing_node *parent, const struct caller *caller, const char *name,
	       struct backing_node *new_parent, const char *new_name, unsigned flags,
	       struct backing_change *moved, struct backing_change *replaced)
{
	struct visit from, to;
	int result = is_component(new_name) ? visit_parent(&from, parent, caller, name) : -EINVAL;
	if (result < 0)
		return result;
	result = visit_also(&to, new_parent, caller);
	if (result == 0) {
		result = rename_between(&from, caller, name, &to, new_name, flags, moved, replaced);
		visit_end(&to);
	}
	visit_end(&from);
	return result;
}
