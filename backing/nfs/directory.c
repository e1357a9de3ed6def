/* Listing. A reply holds more names than the kernel takes at once, so the rest wait in a batch. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backing/nfs/export.h"
#include "backing/nfs/hidden.h"
#include "backing/nfs/reach.h"
#include "base/clock.h"

enum { REPLY_SIZE = 32 * KIB };
/* Seconds for which the attributes in a batch pass for the server's present ones. */
static const double attribute_life = 0.1;

struct listed {
	struct list link;
	uint64_t inode, cookie;
	struct found found;
	char name[];
};

struct remote_dir {
	struct backing_dir base;
	struct identity opener;
	bool plain; /* names lack handles: the opener may not search, or the server cannot */
	cookieverf3 verifier;

	/* The batch. */
	struct list names;
	struct list *offered; /* the last name that was taken, or the head if none was */
	uint64_t position;    /* after that name */
	bool reaches_end, has_entries;
	uint64_t changes, replays; /* the export's, from before it was fetched */
	double fetched_at;
};

static struct remote_dir *dir_of(struct backing_dir *dir)
{
	return container_of(dir, struct remote_dir, base);
}

static struct listed *listed_of(struct list *link)
{
	return container_of(link, struct listed, link);
}

static void empty_batch(struct remote_dir *dir)
{
	list_for_each(link, &dir->names)
		free(listed_of(link));
	list_init(&dir->names);
	dir->offered = &dir->names;
	dir->reaches_end = false;
}

static bool batch_is_spent(const struct remote_dir *dir)
{
	return dir->offered->next == &dir->names;
}

static int add_name(struct remote_dir *dir, const entryplus3 *wire)
{
	size_t size = strlen(wire->name) + 1;
	struct listed *listed = malloc(sizeof *listed + size);
	if (!listed)
		return -ENOMEM;
	listed->inode = wire->fileid;
	listed->cookie = wire->cookie;
	listed->found = (struct found){ handle_from_optional(&wire->name_handle),
					wire->name_attributes, dir->replays };
	memcpy(listed->name, wire->name, size);
	list_append(&dir->names, &listed->link);
	return 0;
}

static int end_batch(struct remote_dir *dir, const cookieverf3 verifier, bool reaches_end)
{
	memcpy(dir->verifier, verifier, sizeof dir->verifier);
	dir->reaches_end = reaches_end;
	return reaches_end || !list_empty(&dir->names) ? 0 : -EIO;
}

/* libnfs does not align the members of its lists, so these two copy each one out. */
static int take_names(void *dir, const void *wire)
{
	const READDIR3resok *listing = &((const READDIR3res *)wire)->READDIR3res_u.resok;
	entry3 entry;
	for (const void *next = listing->reply.entries; next; next = entry.nextentry) {
		memcpy(&entry, next, sizeof entry);
		if (add_name(dir, &(entryplus3){ .fileid = entry.fileid,
						 .name = entry.name,
						 .cookie = entry.cookie }) < 0)
			return -ENOMEM;
	}
	return end_batch(dir, listing->cookieverf, listing->reply.eof);
}

static int take_entries(void *dir, const void *wire)
{
	const READDIRPLUS3resok *listing =
		&((const READDIRPLUS3res *)wire)->READDIRPLUS3res_u.resok;
	entryplus3 entry;
	for (const void *next = listing->reply.entries; next; next = entry.nextentry) {
		memcpy(&entry, next, sizeof entry);
		if (add_name(dir, &entry) < 0)
			return -ENOMEM;
	}
	return end_batch(dir, listing->cookieverf, listing->reply.eof);
}

static int fetch_once(struct remote_dir *dir, bool with_entries)
{
	struct remote_node *node = node_of(dir->base.node);
	READDIR3args names = { handle_to_wire(&node->handle), dir->position, { 0 }, REPLY_SIZE };
	READDIRPLUS3args entries = { names.dir, dir->position, { 0 }, REPLY_SIZE, REPLY_SIZE };
	if (dir->position != 0) {
		memcpy(names.cookieverf, dir->verifier, sizeof dir->verifier);
		memcpy(entries.cookieverf, dir->verifier, sizeof dir->verifier);
	}
	struct call call = {
		.procedure = with_entries ? &proc_readdirplus : &proc_readdir,
		.arguments = with_entries ? (void *)&entries : &names,
		.identity = dir->opener,
		.reply = dir,
		.take = with_entries ? take_entries : take_names,
	};

	empty_batch(dir);
	dir->has_entries = with_entries;
	dir->changes = export_of(node)->changes;
	dir->replays = export_of(node)->replays;
	int result = export_call(export_of(node), &call);
	dir->fetched_at = clock_now(&system_clock);
	return result;
}

static int fetch(struct remote_dir *dir, bool with_entries)
{
	int result = fetch_once(dir, with_entries && !dir->plain);
	if (result == -EOPNOTSUPP && dir->has_entries) {
		dir->plain = true;
		result = fetch_once(dir, false);
	}
	if (result == -EILSEQ) {
		/* The directory has changed. Servers take a cookie that has no verifier. */
		memset(dir->verifier, 0, sizeof dir->verifier);
		result = fetch_once(dir, dir->has_entries);
	}
	return result;
}

/* Old names are allowed in a listing, but an old entry would bring back what has been undone. */
static bool batch_serves(const struct remote_dir *dir, uint64_t position, bool with_entries)
{
	if (position == 0 || position != dir->position)
		return false;
	if (!with_entries || !dir->has_entries || batch_is_spent(dir))
		return true;
	return dir->changes == export_of(node_of(dir->base.node))->changes &&
	       clock_now(&system_clock) < dir->fetched_at + attribute_life;
}

static bool is_dot_or_dots(const char *name)
{
	return strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
}

/* False if there was no room for it. */
static bool offer(struct remote_dir *dir, const struct listed *listed, bool with_entry,
		  backing_name_taker *take, void *context)
{
	if (hidden_is_ours(export_of(node_of(dir->base.node)), listed->name))
		return true;

	const fattr3 *wire = optional_attributes(&listed->found.attributes);
	struct backing_entry entry;
	with_entry = with_entry && wire && !is_dot_or_dots(listed->name) &&
		     entry_from_found(node_of(dir->base.node), &dir->opener, &listed->found,
				      &entry) == 0;
	struct backing_name name = {
		.name = listed->name,
		.inode = listed->inode,
		.type = wire ? attributes_from_wire(wire).st_mode & S_IFMT : 0,
		.next = listed->cookie,
		.entry = with_entry ? &entry : NULL,
	};
	bool taken = take(context, &name);
	if (with_entry)
		remote_put(entry.node);
	return taken;
}

int remote_readdir(struct backing_dir *base, const struct caller *caller, uint64_t position,
		   bool with_entries, backing_name_taker *take, void *context)
{
	struct remote_dir *dir = dir_of(base);
	if (!batch_serves(dir, position, with_entries))
		empty_batch(dir);
	dir->position = position;

	while (!batch_is_spent(dir) || !dir->reaches_end) {
		if (batch_is_spent(dir)) {
			int result = fetch(dir, with_entries);
			if (result < 0)
				return result;
			continue;
		}
		struct listed *listed = listed_of(dir->offered->next);
		if (!offer(dir, listed, with_entries, take, context))
			break;
		dir->offered = &listed->link;
		dir->position = listed->cookie;
	}
	if (base->frugal)
		empty_batch(dir);
	return 0;
}

int remote_opendir(struct backing_node *base, const struct caller *caller,
		   struct backing_dir **opened)
{
	struct remote_node *node = node_of(base);
	if (!S_ISDIR(node->type))
		return -ENOTDIR;
	struct identity who = node_identity(node, caller);
	int result = node_access(node, &who, R_OK | X_OK, NULL);
	bool may_search = result == 0;
	if (result == -EACCES)
		result = node_access(node, &who, R_OK, NULL);
	if (result == 0)
		result = reach_check(node, caller);
	if (result < 0)
		return result;

	struct remote_dir *dir = malloc(sizeof *dir);
	if (!dir)
		return -ENOMEM;
	*dir = (struct remote_dir){ .base.node = base, .opener = who, .plain = !may_search };
	list_init(&dir->names);
	dir->offered = &dir->names;
	remote_retain(base);
	*opened = &dir->base;
	return 0;
}

void remote_closedir(struct backing_dir *base)
{
	empty_batch(dir_of(base));
	remote_put(base->node);
	free(dir_of(base));
}
