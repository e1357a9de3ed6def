/* A read is as many READ calls as it takes, one after another, with no thread waiting for them. */
#include <errno.h>
#include <stdlib.h>

#include "backing/nfs/export.h"
#include "backing/nfs/unstable.h"

struct reading {
	struct backing_read *read;
	struct remote_node *node;
	uint64_t replays; /* the export's, from before the first call */
	bool at_end;
	struct read_arguments arguments;
	struct call call;
	struct chore second_try;
};

static void finish(struct reading *reading, ssize_t result)
{
	struct backing_read *read = reading->read;
	free(reading);
	read->done(read, result);
}

static void ask_for_rest(struct reading *reading)
{
	struct backing_read *read = reading->read;
	struct export *export = export_of(reading->node);
	reading->arguments = (struct read_arguments){
		.wire = { handle_to_wire(&reading->node->handle), read->offset + read->progress,
			  MIN(read->length - read->progress, export->largest_read) },
		.buffer = (char *)read->buffer + read->progress,
	};
	connection_start(export->lanes[LANE_READS], &reading->call);
}

static void begin(struct reading *reading)
{
	reading->read->progress = 0;
	reading->replays = export_of(reading->node)->replays;
	ask_for_rest(reading);
}

static void settle_and_begin(struct chore *chore)
{
	struct reading *reading = container_of(chore, struct reading, second_try);
	int result = unstable_settle(reading->node);
	if (result < 0)
		finish(reading, result);
	else
		begin(reading);
}

/* A short reply is not the end of the file unless it says so. */
static int take_data(void *reply, const void *wire)
{
	struct reading *reading = reply;
	const READ3resok *data = &((const READ3res *)wire)->READ3res_u.resok;
	bool fruitless = data->count == 0 && !data->eof && reading->arguments.wire.count > 0;
	if (fruitless || !read_reply_deliver(data, &reading->arguments))
		return -EIO;
	reading->read->progress += data->count;
	reading->at_end = data->eof;
	return 0;
}

static void call_done(struct call *call, int result)
{
	struct reading *reading = container_of(call, struct reading, call);
	struct backing_read *read = reading->read;
	if (result < 0)
		finish(reading, result);
	else if (unstable_may_be_missing(reading->node, reading->replays))
		janitor_add(export_of(reading->node)->janitor, &reading->second_try, 0);
	else if (read->progress < read->length && !reading->at_end)
		ask_for_rest(reading);
	else
		finish(reading, read->progress);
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

void remote_read(struct backing_read *read)
{
	struct remote_node *node = node_of(read->file->node);
	struct reading *reading = malloc(sizeof *reading);
	if (!reading) {
		starve(export_of(node), read);
		return;
	}
	*reading = (struct reading){
		.read = read,
		.node = node,
		.call = {
			.procedure = &proc_read,
			.arguments = &reading->arguments,
			.identity = file_of(read->file)->opener,
			.reply = reading,
			.take = take_data,
			.done = call_done,
		},
		.second_try.run = settle_and_begin,
	};
	begin(reading);
}
