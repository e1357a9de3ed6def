/* The verbs that act on one file. Each needs the right to read it; the client walks the trees. */
#include <errno.h>
#include <semaphore.h>
#include <unistd.h>

#include "base/units.h"
#include "cache/report.h"
#include "cache/steer.h"
#include "fs/control/call.h"

/* How long `warm` reads before it reports progress, and how often it asks whether to go on. */
static const double WARM_STEP = 0.15;

struct subject {
	struct call *call;
	struct cache_tenant *tenant;
	struct fs_file file;
};

static int on_file(struct call *call, int (*act)(const struct subject *subject))
{
	struct subject subject = { .call = call };
	int code = call_tenant(call, &subject.tenant);
	if (code)
		return code;
	code = fs_file_open(call->fs, call->node, &call->caller, &subject.file);
	if (!code) {
		code = act(&subject);
		fs_file_close(call->fs, &subject.file);
	}
	cache_tenant_put(subject.tenant);
	return code;
}

static json_t *describe_payers(const struct file_report *report)
{
	json_auto_t *payers = json_array();
	for (size_t i = 0; i < report->payer_count; i++) {
		const struct json_member members[] = {
			{ "name", json_text(report->payers[i].name) },
			{ "charged_bytes", json_count(report->payers[i].charged_bytes) },
		};
		if (json_array_append_new(payers, json_of(members, ARRAY_SIZE(members))))
			return NULL;
	}
	return json_incref(payers);
}

static int explain(const struct subject *subject)
{
	static const char *const reasons[] = {
		[DELAY_NONE_UNCONTENDED] = "uncontended",
		[DELAY_NONE_POLICY] = "policy",
		[DELAY_NONE_UNCACHED] = "uncached",
		[DELAY_NONE_RESERVE] = "reserve",
		[DELAY_NONE_OWNER] = "owner",
		[DELAY_TAX] = "tax",
		[DELAY_FREE_RIDE] = "free-ride",
		[DELAY_PRIVATE_SHARE] = "private-share",
	};
	struct file_report report;
	int code = cache_file_report(subject->file.cached, subject->tenant, &report);
	if (code)
		return code;
	struct pin_room room = cache_pin_room(subject->tenant);
	const struct json_member members[] = {
		{ "tenant", json_text(cache_tenant_name(subject->tenant)) },
		{ "size", json_count(report.size) },
		{ "cached_bytes", json_count(report.cached_bytes) },
		{ "owned_bytes", json_count(report.owned_bytes) },
		{ "pinned", json_boolean(report.pinned) },
		{ "fast_lane", json_boolean(report.leased) },
		{ "preference", json_figure(report.preference) },
		{ "blocking", json_figure(report.blocking) },
		{ "reason", json_string(reasons[report.reason]) },
		{ "payers", describe_payers(&report) },
		{ "room_used", json_count(room.pinned) },
		{ "room", json_count(room.allowed) },
	};
	cache_file_report_finish(&report);
	return call_answer(subject->call, json_of(members, ARRAY_SIZE(members)));
}

int serve_why(struct call *call)
{
	return on_file(call, explain);
}

struct awaited_read {
	struct cache_read read;
	sem_t done;
};

static void wake(struct cache_read *read)
{
	sem_post(&container_of(read, struct awaited_read, read)->done);
}

static void await(struct awaited_read *awaited, const struct job *job)
{
	for (;;) {
		/* By the wall clock, which is the only kind of wait that TSan understands. */
		struct timespec end;
		clock_gettime(CLOCK_REALTIME, &end);
		end = seconds_to_timespec(timespec_to_seconds(end) + WARM_STEP);
		if (!sem_timedwait(&awaited->done, &end) ||
		    (job->abandoned && cache_read_cancel(&awaited->read)))
			return;
	}
}

/* Warming is reading: it is charged, throttled and delayed like any other read. */
static ssize_t read_as_tenant(const struct subject *subject, uint64_t offset)
{
	const struct job *job = &subject->call->job;
	struct awaited_read awaited = { .read = { .file = subject->file.cached,
						  .tenant = subject->tenant,
						  .source = subject->file.source,
						  .offset = offset,
						  .length = CACHE_LONGEST_READ,
						  .done = wake } };
	sem_init(&awaited.done, 0, 0);
	if (!cache_read_start(&awaited.read))
		await(&awaited, job);
	ssize_t result = awaited.read.result;
	double due = result > 0 ? awaited.read.due : 0;
	cache_read_finish(&awaited.read);
	sem_destroy(&awaited.done);
	for (double left; !job->abandoned && (left = due - clock_now(&system_clock)) > 0;)
		usleep((useconds_t)(MIN(left, WARM_STEP) * 1e6));
	return result;
}

static int warm(const struct subject *subject)
{
	uint64_t offset = count_at(subject->call->arguments, "offset");
	double end = clock_now(&system_clock) + WARM_STEP;
	ssize_t result = 1;
	while (result && offset < subject->file.size && clock_now(&system_clock) < end) {
		result = read_as_tenant(subject, offset);
		if (result < 0)
			return (int)result;
		offset += (uint64_t)result;
	}
	const struct json_member members[] = {
		{ "offset", json_count(offset) },
		{ "done", json_boolean(!result || offset >= subject->file.size) },
	};
	return call_answer(subject->call, json_of(members, ARRAY_SIZE(members)));
}

int serve_warm(struct call *call)
{
	return on_file(call, warm);
}

static int answer_change(const struct subject *subject, bool any, uint64_t bytes)
{
	const struct json_member members[] = {
		{ "changed", json_boolean(any) },
		{ "bytes", json_count(bytes) },
	};
	return call_answer(subject->call, json_of(members, ARRAY_SIZE(members)));
}

/* `code` is what came of a pin or a preference. */
static int answer_favour(const struct subject *subject, int code)
{
	struct error *error = &subject->call->error;
	const char *tenant = cache_tenant_name(subject->tenant);
	if (!code)
		return answer_change(subject, true, subject->file.size);
	if (code == -EMFILE)
		return error_set(error, code,
				 "%s has too many pins and preferences; withdraw some first",
				 tenant);
	if (code != -ENOSPC)
		return code;
	struct pin_room room = cache_pin_room(subject->tenant);
	return error_set(error, code, "%s does not fit: %s may pin %s, and has pinned %s",
			 format_size(subject->file.size).text, tenant,
			 format_size(room.allowed).text, format_size(room.pinned).text);
}

static int pin(const struct subject *subject)
{
	return answer_favour(subject, cache_pin(subject->file.cached, subject->tenant));
}

int serve_pin(struct call *call)
{
	return on_file(call, pin);
}

static int unpin(const struct subject *subject)
{
	int code = cache_unpin(subject->file.cached, subject->tenant);
	if (code && code != -ENOENT)
		return code;
	return answer_change(subject, !code, code ? 0 : subject->file.size);
}

int serve_unpin(struct call *call)
{
	return on_file(call, unpin);
}

static int drop(const struct subject *subject)
{
	bool all = flag_at(subject->call->arguments, "all");
	int code = all ? call_require_privilege(subject->call, "drop other tenants' blocks") : 0;
	if (code)
		return code;
	uint64_t bytes = cache_drop(subject->file.cached, all ? NULL : subject->tenant);
	return answer_change(subject, bytes > 0, bytes);
}

int serve_drop(struct call *call)
{
	return on_file(call, drop);
}

static int prefer(const struct subject *subject)
{
	double weight = figure_at(subject->call->arguments, "weight");
	if (!control_weight_valid(weight))
		return -ERANGE;
	return answer_favour(subject, cache_prefer(subject->file.cached, subject->tenant, weight));
}

int serve_prefer(struct call *call)
{
	return on_file(call, prefer);
}
