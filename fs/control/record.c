/* The verbs of `fairfs record`. */
#include <errno.h>
#include <stdlib.h>

#include "base/hash.h"
#include "fs/control/call.h"
#include "fs/control/recorders.h"

enum { BATCH = 2048 };

static struct recorder_key key_of(const struct call *call)
{
	return (struct recorder_key){ call->caller.uid, count_at(call->arguments, "recorder") };
}

int serve_record_start(struct call *call)
{
	struct recorder_key key = { call->caller.uid, channel_secret() };
	int code = recorder_start(call->recorders, key, call->job.privileged);
	if (code == -EUSERS)
		return error_set(&call->error, code, "too many are recording; try again later");
	if (code)
		return code;
	return call_answer(call, json_pack("{s:o}", "recorder", json_count(key.secret)));
}

/* [time, tenant, file, offset, length], and the file's name if it is new and may be shown. */
static json_t *describe_event(struct call *call, const struct read_event *event)
{
	uint64_t file = hash_bytes(&event->file, sizeof event->file) >> 1;
	bool first = recorder_introduce(call->recorders, key_of(call), file);
	json_t *name = first && !call->job.abandoned ? call_file_name(call, event->file) : NULL;
	return json_pack("[f o o o o o*]", event->time, json_text(cache_tenant_name(event->tenant)),
			 json_count(file), json_count(event->offset), json_count(event->length),
			 name);
}

int serve_record_take(struct call *call)
{
	struct read_event *events = malloc(BATCH * sizeof *events);
	if (!events)
		return -ENOMEM;
	uint64_t passed = 0;
	ssize_t count = recorder_take(call->recorders, key_of(call), events, BATCH, &passed);
	json_auto_t *reads = json_array();
	/* A read that cannot be described is one that `passed` shows as lost. */
	for (ssize_t i = 0; i < count; i++) {
		json_array_append_new(reads, describe_event(call, &events[i]));
		cache_tenant_put(events[i].tenant);
	}
	free(events);
	if (count < 0)
		return error_set(&call->error, (int)count,
				 "the recording has ended: its output stood still for %d s, or you "
				 "started another",
				 RECORDER_IDLE_SECONDS);
	return call_answer(call, json_pack("{s:O, s:o, s:b}", "reads", reads, "passed",
					   json_count(passed), "more", count == BATCH));
}

int serve_record_stop(struct call *call)
{
	recorder_stop(call->recorders, key_of(call));
	return 0;
}
