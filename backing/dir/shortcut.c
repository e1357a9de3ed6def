#include "backing/dir/shortcut.h"

#include <linux/openat2.h>
#include <stdlib.h>
#include <unistd.h>

#include "backing/dir/tree.h"
#include "backing/dir/visit.h"

static bool begin(const struct dir_node *node, const struct caller *caller)
{
	const struct store *store = store_of(&node->base);
	return store->has_openat2 && is_local_to_source(node) &&
	       rights_borrow_to_look(&store->rights, caller);
}

/* By its latest name, and through no other filesystem, where the light loan might not do. */
static int find_node(struct dir_node *node, struct stat *attributes)
{
	char *path;
	if (tree_path(node, 0, &path) < 0)
		return -EAGAIN;
	int descriptor = open_beneath(store_of(&node->base)->source, path, O_PATH, RESOLVE_NO_XDEV);
	free(path);
	if (descriptor < 0)
		return -EAGAIN;
	if (inspect_identity(descriptor, node, attributes) == 0)
		return descriptor;
	close(descriptor);
	return -EAGAIN;
}

int shortcut_open(struct dir_node *node, const struct caller *caller, struct stat *attributes)
{
	struct store *store = store_of(&node->base);
	if (!begin(node, caller))
		return -EAGAIN;
	/* In two steps, since the name may now be a FIFO's or a device's, which notice opens. */
	struct stat found;
	int place = find_node(node, &found);
	/* Waiting for the holder of a lease would leave `found` out of date. */
	int descriptor = place < 0 ? place : reopen(store, place, O_RDONLY | O_NONBLOCK);
	rights_return(&store->rights);
	if (place >= 0)
		close(place);
	if (descriptor < 0)
		return -EAGAIN;
	*attributes = found;
	return descriptor;
}

int shortcut_getattr(struct dir_node *node, const struct caller *caller, struct stat *attributes)
{
	if (!begin(node, caller))
		return -EAGAIN;
	struct stat found;
	int place = find_node(node, &found);
	rights_return(&store_of(&node->base)->rights);
	if (place < 0)
		return place;
	close(place);
	*attributes = found;
	return 0;
}

int shortcut_lookup(struct dir_node *parent, const struct caller *caller, const char *name,
		    struct sighting *sighting)
{
	struct store *store = store_of(&parent->base);
	if (!begin(parent, caller))
		return -EAGAIN;
	bool at_root = &parent->base == store->base.root;
	struct stat unused;
	int directory = at_root ? store->source : find_node(parent, &unused);
	int result = directory < 0 ? directory : inspect_name(directory, name, sighting);
	rights_return(&store->rights);
	if (!at_root && directory >= 0)
		close(directory);
	if (result == -ENOENT)
		return result;
	return result == 0 && tree_recognise(store, sighting) ? 0 : -EAGAIN;
}
