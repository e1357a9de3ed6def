/*
 * Reading, with no thread waiting for it. Reads that arrive together and lie end to end form a run
 * and share their READ calls, since a server spends much the same on a small call as on a large
 * one. Nothing is held back to make a run longer.
 */
#include <errno.h>
#include <stdlib.h>

#include "backing/nfs/export.h"
#include "backing/nfs/unstable.h"

struct run {
	struct remote_file *file;
	struct list reads;    /* those not yet done, in the file's order */
	size_t count, length; /* as it was started */
	uint64_t replays; /* the export's, from before the data that the reads hold was asked for */

	struct call call;
	struct read_arguments arguments;
	size_t received;
	bool at_end;
	struct chore second_try;
};

static void start_run(struct backing_read *read, bool open);

static struct backing_read *read_of(struct list *link)
{
	return container_of(link, struct backing_read, link);
}

static struct remote_node *node_of_run(const struct run *run)
{
	return node_of(run->file->base.node);
}

static void close_run(struct run *run)
{
	struct export *export = export_of(node_of_run(run));
	pthread_mutex_lock(&export->lock);
	if (export->open_run == run)
		export->open_run = NULL;
	pthread_mutex_unlock(&export->lock);
}

static void prepare(struct call *call)
{
	struct run *run = container_of(call, struct run, call);
	struct remote_node *node = node_of_run(run);
	struct read_arguments *arguments = &run->arguments;
	close_run(run);

	const struct backing_read *first = read_of(run->reads.next);
	arguments->wire =
		(READ3args){ handle_to_wire(&node->handle), first->offset + first->progress, 0 };
	arguments->buffer_count = 0;
	list_for_each(link, &run->reads) {
		struct backing_read *read = read_of(link);
		size_t length = MIN(read->length - read->progress,
				    export_of(node)->largest_read - arguments->wire.count);
		arguments->buffers[arguments->buffer_count++] =
			(struct iovec){ (char *)read->buffer + read->progress, length };
		arguments->wire.count += length;
	}
}

/* A short reply is not the end of the file unless it says so. */
static int take_data(void *reply, const void *wire)
{
	struct run *run = reply;
	const READ3resok *data = &((const READ3res *)wire)->READ3res_u.resok;
	bool fruitless = data->count == 0 && !data->eof && run->arguments.wire.count > 0;
	if (fruitless || !read_reply_deliver(data, &run->arguments))
		return -EIO;
	run->received = data->count;
	run->at_end = data->eof;
	return 0;
}

static void ask_for_rest(struct run *run)
{
	struct export *export = export_of(node_of_run(run));
	uint64_t turn = atomic_fetch_add(&export->read_calls, 1) % READ_CONNECTIONS;
	connection_start(export->connections[FOR_READS + turn], &run->call);
}

static void fail(struct run *run, int result)
{
	/* One bad spot in a file is no reason to fail the reads beside it. */
	bool singly = result == -EIO && run->count > 1;
	list_for_each(link, &run->reads) {
		if (singly)
			start_run(read_of(link), false);
		else
			read_of(link)->done(read_of(link), result);
	}
	free(run);
}

static void hand_out(struct run *run)
{
	list_for_each(link, &run->reads) {
		struct backing_read *read = read_of(link);
		size_t part = MIN(run->received, read->length - read->progress);
		read->progress += part;
		run->received -= part;
		if (read->progress < read->length && !run->at_end) {
			ask_for_rest(run);
			return;
		}
		list_remove(link);
		read->done(read, read->progress);
	}
	free(run);
}

static void settle_and_repeat(struct chore *chore)
{
	struct run *run = container_of(chore, struct run, second_try);
	int result = unstable_settle(node_of_run(run));
	if (result < 0) {
		fail(run, result);
		return;
	}
	read_of(run->reads.next)->progress = 0;
	run->replays = export_of(node_of_run(run))->replays;
	ask_for_rest(run);
}

static void call_done(struct call *call, int result)
{
	struct run *run = container_of(call, struct run, call);
	close_run(run);
	if (result < 0)
		fail(run, result);
	else if (unstable_may_be_missing(node_of_run(run), run->replays))
		janitor_add(export_of(node_of_run(run))->janitor, &run->second_try, 0);
	else
		hand_out(run);
}

static void fail_starved(struct chore *chore)
{
	struct export *export = container_of(chore, struct export, starved_chore);
	pthread_mutex_lock(&export->lock);
	struct backing_read *read =
		container_of(export->starved_reads.next, struct backing_read, link);
	list_remove(&read->link);
	if (!list_empty(&export->starved_reads))
		janitor_add(export->janitor, chore, 0);
	pthread_mutex_unlock(&export->lock);
	read->done(read, -ENOMEM);
}

/* Even a read that there is no memory for must be failed from another thread. */
static void starve(struct export *export, struct backing_read *read)
{
	pthread_mutex_lock(&export->lock);
	if (list_empty(&export->starved_reads)) {
		export->starved_chore.run = fail_starved;
		janitor_add(export->janitor, &export->starved_chore, 0);
	}
	list_append(&export->starved_reads, &read->link);
	pthread_mutex_unlock(&export->lock);
}

static void start_run(struct backing_read *read, bool open)
{
	struct export *export = export_of(node_of(read->file->node));
	struct run *run = malloc(sizeof *run);
	if (!run) {
		starve(export, read);
		return;
	}
	*run = (struct run){
		.file = file_of(read->file),
		.count = 1,
		.length = read->length,
		.replays = export->replays,
		.call = {
			.procedure = &proc_read,
			.arguments = &run->arguments,
			.identity = file_of(read->file)->opener,
			.prepare = prepare,
			.reply = run,
			.take = take_data,
			.done = call_done,
		},
		.second_try.run = settle_and_repeat,
	};
	read->progress = 0;
	list_init(&run->reads);
	list_append(&run->reads, &read->link);

	if (open) {
		pthread_mutex_lock(&export->lock);
		export->open_run = run;
		pthread_mutex_unlock(&export->lock);
	}
	ask_for_rest(run);
}

static bool continues(const struct backing_read *read, const struct run *run, size_t longest)
{
	const struct backing_read *last = read_of(run->reads.prev);
	return read->file == last->file && read->offset == last->offset + last->length &&
	       run->count < READ_MOST_BUFFERS && run->length + read->length <= longest;
}

static bool join_open_run(struct backing_read *read)
{
	struct export *export = export_of(node_of(read->file->node));
	pthread_mutex_lock(&export->lock);
	struct run *run = export->open_run;
	bool joins = run && continues(read, run, export->largest_read);
	if (joins) {
		list_append(&run->reads, &read->link);
		run->count++;
		run->length += read->length;
	}
	pthread_mutex_unlock(&export->lock);
	return joins;
}

void remote_read(struct backing_read *read)
{
	if (!join_open_run(read))
		start_run(read, true);
}
