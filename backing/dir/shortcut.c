#include "backing/dir/shortcut.h"

#include <linux/openat2.h>
#include <stdlib.h>
#include <unistd.h>

#include "backing/dir/tree.h"
#include "backing/dir/visit.h"

static bool begin(const struct dir_node *node, const struct caller *caller)
{
	const struct store *store = store_of(&node->base);
	return store->has_openat2 && node->volume == VOLUME_LOCAL &&
	       node->base.id.device == store->base.root->id.device &&
	       rights_borrow_to_look(&store->rights, caller);
}

/* By its latest name, and through no other filesystem, where the light loan might not do. */
static int open_node(struct dir_node *node, int flags, struct stat *attributes)
{
	char *path;
	if (tree_path(node, 0, &path) < 0)
		return -EAGAIN;
	int descriptor = open_beneath(store_of(&node->base)->source, path, flags, RESOLVE_NO_XDEV);
	free(path);
	if (descriptor < 0)
		return -EAGAIN;
	if (inspect_identity(descriptor, node, attributes) == 0)
		return descriptor;
	close(descriptor);
	return -EAGAIN;
}

static int open_node_as(struct dir_node *node, const struct caller *caller, int flags,
			struct stat *attributes)
{
	if (!begin(node, caller))
		return -EAGAIN;
	struct stat found;
	int descriptor = open_node(node, flags, &found);
	rights_return(&store_of(&node->base)->rights);
	if (descriptor >= 0)
		*attributes = found;
	return descriptor;
}

int shortcut_open(struct dir_node *node, const struct caller *caller, struct stat *attributes)
{
	/* The name may have gone to a FIFO or a terminal. */
	return open_node_as(node, caller, O_RDONLY | O_NONBLOCK | O_NOCTTY, attributes);
}

int shortcut_getattr(struct dir_node *node, const struct caller *caller, struct stat *attributes)
{
	int descriptor = open_node_as(node, caller, O_PATH, attributes);
	if (descriptor < 0)
		return descriptor;
	close(descriptor);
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
	int directory = at_root ? store->source : open_node(parent, O_PATH, &unused);
	int result = directory < 0 ? directory : inspect_name(directory, name, sighting);
	rights_return(&store->rights);
	if (!at_root && directory >= 0)
		close(directory);
	if (result == -ENOENT)
		return result;
	return result == 0 && tree_recognise(store, sighting) ? 0 : -EAGAIN;
}
