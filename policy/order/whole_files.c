#include "policy/order/whole_files.h"

#include <stdlib.h>

#include "base/table.h"

/* A file is no longer read once this many times the capacity has come in without it. */
enum { IDLE_TURNOVERS = 8 };

struct held_file {
	struct table_link by_id;
	struct list by_age;
	struct heap_node node;
	struct heap *heap;  /* the one that it is in, if any */
	struct list blocks; /* least recently read first */
	struct file_facts facts;
	uint64_t id, bytes, read_at;
};

struct whole_files {
	struct order order;
	double (*worth)(struct file_facts);
	struct table files;
	struct list by_age; /* least recently read first */
	struct heap incomplete, complete;
	/* The file of the newest block counts as complete, or no file could ever become so. */
	struct held_file *filling;
	struct list unfiled; /* blocks for whose file there was no memory */
	uint64_t now;	     /* bytes inserted */
};

static struct whole_files *whole_files_of(struct order *order)
{
	return container_of(order, struct whole_files, order);
}

static void rank_file(struct whole_files *files, struct held_file *file)
{
	if (file->heap)
		heap_remove(file->heap, &file->node);
	bool complete = file == files->filling || file->bytes >= file->facts.size;
	file->heap = complete ? &files->complete : &files->incomplete;
	/* Under 1, so it only breaks ties. */
	double recency = (double)file->read_at / ((double)file->read_at + 0x1p44);
	heap_insert(file->heap, &file->node, files->worth(file->facts) + recency);
}

static struct held_file *find_or_add(struct whole_files *files, uint64_t id)
{
	uint64_t hash = hash_pair(id, 0);
	for (struct table_link *link = table_find(&files->files, hash); link;
	     link = table_find_next(link))
		if (container_of(link, struct held_file, by_id)->id == id)
			return container_of(link, struct held_file, by_id);

	struct held_file *file = calloc(1, sizeof *file);
	if (!file)
		return NULL;
	file->id = id;
	list_init(&file->blocks);
	list_init(&file->by_age);
	table_insert(&files->files, &file->by_id, hash);
	return file;
}

static void forget(struct whole_files *files, struct held_file *file)
{
	if (files->filling == file)
		files->filling = NULL;
	heap_remove(file->heap, &file->node);
	list_remove(&file->by_age);
	table_remove(&files->files, &file->by_id);
	free(file);
}

static void note_read(struct whole_files *files, struct held_file *file, struct rank *rank)
{
	file->read_at = files->now;
	file->facts.rereads = MAX(file->facts.rereads, rank->rereads);
	list_move_last(&file->blocks, &rank->link);
	list_move_last(&files->by_age, &file->by_age);
	rank_file(files, file);
}

void whole_files_insert(struct order *order, struct rank *rank, uint64_t file_size)
{
	struct whole_files *files = whole_files_of(order);
	struct held_file *file = find_or_add(files, rank->file), *previous = files->filling;
	files->now += rank->size;
	rank->group = file;
	if (!file) {
		list_append(&files->unfiled, &rank->link);
		return;
	}
	files->filling = file;
	if (previous && previous != file)
		rank_file(files, previous);
	file->facts.size = file_size;
	file->bytes += rank->size;
	list_init(&rank->link);
	note_read(files, file, rank);
}

void whole_files_touch(struct order *order, struct rank *rank)
{
	rank_reread(rank);
	if (rank->group)
		note_read(whole_files_of(order), rank->group, rank);
}

static struct held_file *lowest_file(struct whole_files *files)
{
	struct held_file *oldest = container_of(files->by_age.next, struct held_file, by_age);
	if ((files->now - oldest->read_at) / IDLE_TURNOVERS > files->order.capacity)
		return oldest;
	struct heap *heap = files->incomplete.least ? &files->incomplete : &files->complete;
	return container_of(heap->least, struct held_file, node);
}

struct rank *whole_files_victim(struct order *order)
{
	struct whole_files *files = whole_files_of(order);
	struct list *blocks =
		list_empty(&files->unfiled) ? &lowest_file(files)->blocks : &files->unfiled;
	return container_of(blocks->next, struct rank, link);
}

void whole_files_remove(struct order *order, struct rank *rank, bool evicted)
{
	struct whole_files *files = whole_files_of(order);
	struct held_file *file = rank->group;
	list_remove(&rank->link);
	if (!file)
		return;
	file->bytes -= rank->size;
	if (list_empty(&file->blocks))
		forget(files, file);
	else
		rank_file(files, file);
}

struct order *whole_files_create(const struct order_type *type, double (*worth)(struct file_facts))
{
	struct whole_files *files = calloc(1, sizeof *files);
	if (!files)
		return NULL;
	files->order.type = type;
	files->worth = worth;
	list_init(&files->by_age);
	list_init(&files->unfiled);
	return &files->order;
}

void whole_files_destroy(struct order *order)
{
	struct whole_files *files = whole_files_of(order);
	table_finish(&files->files);
	free(files);
}
