#include "backing/nfs/unstable.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"

/* Bytes of copies. A file at its bound commits; at the export's, writes are made stable at once. */
static const size_t most_per_file = 8 * MIB, most_per_export = 16 * MIB;
/* Seconds after which a file commits anyway, so that an idle writer holds no memory. */
static const double longest_unstable = 2;
/* A server that loses the same writes so many times in a row is not going to keep them. */
enum { MOST_REPLAYS = 8 };

struct piece {
	const struct identity *writer;
	uint64_t offset;
	const char *data;
	size_t length;
};

struct copy {
	struct list link;
	struct identity writer;
	uint64_t offset;
	size_t length, charge;
	char data[];
};

struct unstable {
	struct remote_node *node;

	pthread_mutex_t lock;
	struct list copies; /* oldest first */
	size_t bytes;
	writeverf3 verifier; /* that the oldest was given */
	bool mixed;	     /* a later one was given another */
	struct chore commit; /* keeps the node while it is scheduled */
	bool commit_scheduled;

	/* Changed under the lock. */
	_Atomic uint64_t since; /* the export's `connects` before the oldest was sent; 0: none */
	_Atomic uint64_t losses;
	int loss_cause;
};

static struct copy *copy_of(struct list *link)
{
	return container_of(link, struct copy, link);
}

/* NULL if the export has no room for it. */
static struct copy *copy_reserve(struct export *export, size_t length)
{
	size_t charge = sizeof(struct copy) + length;
	size_t held = atomic_fetch_add(&export->unstable_bytes, charge) + charge;
	struct copy *copy = held <= most_per_export ? malloc(charge) : NULL;
	if (copy)
		copy->charge = charge;
	else
		export->unstable_bytes -= charge;
	return copy;
}

static void copy_free(struct export *export, struct copy *copy)
{
	if (copy)
		export->unstable_bytes -= copy->charge;
	free(copy);
}

static void clear(struct unstable *unstable)
{
	list_for_each(link, &unstable->copies)
		copy_free(export_of(unstable->node), copy_of(link));
	list_init(&unstable->copies);
	unstable->bytes = 0;
	unstable->mixed = false;
	unstable->since = 0;
}

static void give_up(struct unstable *unstable, int cause)
{
	log_message(LOG_ERR, "writes to NFS file number %" PRIu64 " may be lost: %s",
		    unstable->node->base.id.inode, strerror(-cause));
	unstable->loss_cause = cause;
	unstable->losses++;
	clear(unstable);
}

/* The server may take less than the piece, but takes something. */
static int send_piece(struct remote_node *node, struct piece piece, stable_how how,
		      WRITE3resok *taken)
{
	uint32_t count = piece.length;
	WRITE3args arguments = { handle_to_wire(&node->handle),
				 piece.offset,
				 count,
				 how,
				 { count, (char *)piece.data } };
	WRITE3res reply;
	int result = node_call(node, piece.writer, &proc_write, &arguments, &reply);
	if (result < 0)
		return result;
	*taken = reply.WRITE3res_u.resok;
	return taken->count == 0 || taken->count > count || taken->committed < how ? -EIO : 0;
}

static void note_verifier(struct unstable *unstable, const writeverf3 verifier, bool first)
{
	if (first)
		memcpy(unstable->verifier, verifier, sizeof unstable->verifier);
	unstable->mixed = !first && (unstable->mixed || memcmp(unstable->verifier, verifier,
							       sizeof unstable->verifier) != 0);
}

static int replay(struct unstable *unstable)
{
	bool first = true;
	list_for_each(link, &unstable->copies) {
		struct copy *copy = copy_of(link);
		WRITE3resok taken;
		for (size_t sent = 0; sent < copy->length; sent += taken.count) {
			struct piece rest = { &copy->writer, copy->offset + sent, copy->data + sent,
					      copy->length - sent };
			int result = send_piece(unstable->node, rest, UNSTABLE, &taken);
			if (result < 0) {
				unstable->mixed = true;
				return result;
			}
			note_verifier(unstable, taken.verf, first);
			first = false;
		}
	}
	export_of(unstable->node)->replays++;
	return 0;
}

static int commit(struct unstable *unstable)
{
	COMMIT3args whole_file = { .file = handle_to_wire(&unstable->node->handle) };
	COMMIT3res reply;
	int result = node_call(unstable->node, &copy_of(unstable->copies.prev)->writer,
			       &proc_commit, &whole_file, &reply);
	if (result == 0)
		note_verifier(unstable, reply.COMMIT3res_u.resok.verf, false);
	return result;
}

static int make_stable(struct unstable *unstable)
{
	for (int round = 0; round <= MOST_REPLAYS; round++) {
		int result = unstable->mixed ? replay(unstable) : 0;
		if (result == 0)
			result = commit(unstable);
		if (result < 0 || !unstable->mixed)
			return result;
	}
	return -EIO;
}

static int settle(struct unstable *unstable)
{
	int result = list_empty(&unstable->copies) ? 0 : make_stable(unstable);
	if (result == -ETIMEDOUT)
		return result;
	if (result < 0)
		give_up(unstable, result);
	else
		clear(unstable);
	return 0;
}

int unstable_settle(struct remote_node *node)
{
	struct unstable *unstable = node->unstable;
	if (!unstable)
		return 0;
	pthread_mutex_lock(&unstable->lock);
	int result = settle(unstable);
	pthread_mutex_unlock(&unstable->lock);
	return result;
}

static void schedule_commit(struct unstable *unstable)
{
	if (unstable->commit_scheduled || list_empty(&unstable->copies))
		return;
	unstable->commit_scheduled = true;
	remote_retain(&unstable->node->base);
	janitor_add(export_of(unstable->node)->janitor, &unstable->commit, longest_unstable);
}

static void commit_in_background(struct chore *chore)
{
	struct unstable *unstable = container_of(chore, struct unstable, commit);
	pthread_mutex_lock(&unstable->lock);
	unstable->commit_scheduled = false;
	settle(unstable);
	schedule_commit(unstable);
	pthread_mutex_unlock(&unstable->lock);
	remote_put(&unstable->node->base);
}

int unstable_prepare(struct remote_node *node)
{
	if (node->unstable)
		return 0;
	struct unstable *unstable = malloc(sizeof *unstable);
	if (!unstable)
		return -ENOMEM;
	*unstable = (struct unstable){ .node = node,
				       .lock = PTHREAD_MUTEX_INITIALIZER,
				       .commit.run = commit_in_background };
	list_init(&unstable->copies);
	node->unstable = unstable;
	return 0;
}

void unstable_destroy(struct unstable *unstable)
{
	if (unstable)
		pthread_mutex_destroy(&unstable->lock);
	free(unstable);
}

uint64_t unstable_losses(const struct remote_node *node)
{
	return node->unstable ? node->unstable->losses : 0;
}

/* A server cannot restart without our having to connect again. */
static bool in_doubt(const struct unstable *unstable)
{
	uint64_t since = unstable->since;
	return since != 0 && since != export_of(unstable->node)->connects;
}

bool unstable_may_be_missing(const struct remote_node *node, uint64_t replays)
{
	/* In this order, since a replay is counted before it ends the doubt. */
	return node->unstable && (in_doubt(node->unstable) || export_of(node)->replays != replays);
}

static void keep(struct unstable *unstable, struct copy *copy, struct piece piece,
		 const writeverf3 verifier, uint64_t connects)
{
	copy->writer = *piece.writer;
	copy->offset = piece.offset;
	copy->length = piece.length;
	memcpy(copy->data, piece.data, piece.length);

	bool first = list_empty(&unstable->copies);
	if (first)
		unstable->since = connects;
	note_verifier(unstable, verifier, first);
	list_append(&unstable->copies, &copy->link);
	unstable->bytes += copy->charge;
	schedule_commit(unstable);
}

/* A write that keeps no copy must follow no unstable one, whose replay would overwrite it. */
static int write_piece(struct unstable *unstable, struct piece piece, bool synchronous,
		       WRITE3resok *taken)
{
	struct export *export = export_of(unstable->node);
	bool has_room = unstable->bytes + piece.length <= most_per_file;
	struct copy *copy = has_room && !synchronous ? copy_reserve(export, piece.length) : NULL;
	if (!copy) {
		int result = settle(unstable);
		if (result < 0)
			return result;
		copy = synchronous ? NULL : copy_reserve(export, piece.length);
	}

	uint64_t connects = export->connects;
	int result = send_piece(unstable->node, piece, copy ? UNSTABLE : FILE_SYNC, taken);
	if (result < 0 || !copy ||
	    (taken->committed == FILE_SYNC && list_empty(&unstable->copies))) {
		copy_free(export, copy);
		return result;
	}
	piece.length = taken->count;
	keep(unstable, copy, piece, taken->verf, connects);
	return 0;
}

/* The protocol has no append, so clients that append at the same moment overwrite each other. */
static int find_end(struct unstable *unstable, const struct identity *who, uint64_t *end)
{
	struct stat attributes;
	int result = node_getattr_once(unstable->node, who, &attributes);
	if (result == 0 && in_doubt(unstable)) {
		result = settle(unstable);
		if (result == 0)
			result = node_getattr_once(unstable->node, who, &attributes);
	}
	if (result == 0)
		*end = attributes.st_size;
	return result;
}

static ssize_t write_pieces(struct unstable *unstable, struct remote_file *file,
			    const struct backing_write *write, struct backing_change *change)
{
	size_t largest = export_of(unstable->node)->largest_write, written = 0;
	struct backing_change noted = { 0 };
	int result = node_prepare_change(unstable->node, &file->opener, change ? &noted : NULL);
	wcc_data whole = { 0 };
	while (result == 0 && written < write->length) {
		struct piece piece = { &file->opener, write->offset + written,
				       (const char *)write->data + written,
				       MIN(write->length - written, largest) };
		WRITE3resok taken;
		result = write_piece(unstable, piece, file->synchronous, &taken);
		if (result < 0)
			break;
		if (written == 0)
			whole.before = taken.file_wcc.before;
		whole.after = taken.file_wcc.after;
		written += taken.count;
	}
	if (written == 0)
		return result;

	node_note_change(unstable->node, &whole, &noted);
	/* What a restarted server says of the file leaves out the writes that it lost. */
	if (change && !in_doubt(unstable))
		*change = noted;
	return written;
}

/* It is told again and again, since the first to hear may be a child closing its copy. */
static int loss_since_open(const struct unstable *unstable, const struct remote_file *file)
{
	return unstable->losses != file->losses_at_open ? unstable->loss_cause : 0;
}

ssize_t remote_write(struct backing_file *base, const struct caller *caller,
		     struct backing_write *write, struct backing_change *change)
{
	struct remote_file *file = file_of(base);
	if (!file->writable)
		return -EBADF;

	struct unstable *unstable = node_of(base->node)->unstable;
	pthread_mutex_lock(&unstable->lock);
	ssize_t result = in_doubt(unstable) || unstable->mixed ? settle(unstable) : 0;
	if (result == 0)
		result = loss_since_open(unstable, file);
	if (result == 0 && write->append)
		result = find_end(unstable, &file->opener, &write->offset);
	if (result == 0)
		result = write_pieces(unstable, file, write, change);
	pthread_mutex_unlock(&unstable->lock);
	return result;
}

int remote_flush(struct backing_file *base)
{
	struct unstable *unstable = node_of(base->node)->unstable;
	if (!unstable)
		return 0;

	pthread_mutex_lock(&unstable->lock);
	/* Writes reported as failed must not turn up later, over somebody's newer ones. */
	int result = settle(unstable);
	if (result < 0)
		give_up(unstable, result);
	result = loss_since_open(unstable, file_of(base));
	pthread_mutex_unlock(&unstable->lock);
	return result;
}

int remote_fsync(struct backing_file *file, bool data_only)
{
	return remote_flush(file);
}
