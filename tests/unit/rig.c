#include "tests/unit/rig.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "tests/unit/memory_file.h"

struct flow {
	int unused;
};

static struct rig *rig_of(struct fetcher *fetcher)
{
	return container_of(fetcher, struct rig, fetcher);
}

static int open_passthrough(void *context, int descriptor)
{
	struct rig *rig = context;
	if (rig->refuses_passthrough)
		return -EPERM;
	rig->passthrough_opens++;
	return descriptor;
}

static void close_passthrough(void *context, int id)
{
	struct rig *rig = context;
	rig->passthrough_closes++;
}

static void submit(struct fetcher *fetcher, struct fetch *fetch)
{
	struct rig *rig = rig_of(fetcher);
	list_append(&rig->pending, &fetch->link);
	rig->fetches++;
	rig->fetched_bytes += fetch->length;
	rig->pending_bytes += fetch->length;
	for (size_t i = 0; i < rig->file_count; i++)
		if (fetch->file == &rig->files[i].source ||
		    fetch->file == &rig->files[i].other_source)
			fetch->state = &rig->files[i];
}

static void promote(struct fetcher *fetcher, struct fetch *fetch, struct flow *flow)
{
	fetch->ahead = false;
}

static struct link_cost cost(struct fetcher *fetcher)
{
	return (struct link_cost){ RIG_LATENCY, RIG_BANDWIDTH };
}

static struct flow *flow_create(struct fetcher *fetcher)
{
	return malloc(sizeof(struct flow));
}

static void flow_set(struct fetcher *fetcher, struct flow *flow, double weight, double bandwidth)
{
}

static double flow_throttled(struct fetcher *fetcher, struct flow *flow)
{
	return 0;
}

static void flow_destroy(struct fetcher *fetcher, struct flow *flow)
{
	free(flow);
}

static const struct fetcher_ops ops = {
	.submit = submit,
	.promote = promote,
	.cost = cost,
	.flow_create = flow_create,
	.flow_set = flow_set,
	.flow_throttled = flow_throttled,
	.flow_destroy = flow_destroy,
};

__attribute__((format(printf, 3, 0))) static void load(struct rig *rig, struct config *config,
						       const char *settings, va_list arguments)
{
	char text[4096];
	int length = vsnprintf(text, sizeof text, settings, arguments);
	struct error error;
	config_defaults(config);
	config->block = RIG_BLOCK;
	if (config_load(config, memory_file(text, length), &policy_choices, &error) < 0)
		fail_msg("%s", error.text);
	rig->interval = config->interval;
}

struct rig *rig_create(const char *settings, ...)
{
	struct rig *rig = calloc(1, sizeof *rig);
	if (!rig)
		abort();
	struct config config;
	va_list arguments;
	va_start(arguments, settings);
	load(rig, &config, settings, arguments);
	va_end(arguments);

	manual_clock_init(&rig->clock, 1000);
	rig->next_tick = rig_now(rig) + 1;
	rig->next_plan = rig_now(rig) + rig->interval;
	rig->fetcher.ops = &ops;
	list_init(&rig->pending);
	struct cache_options options = { &rig->clock.clock, &rig->fetcher, .lane_descriptors = 4,
					 .passthrough = { open_passthrough, close_passthrough,
							  rig } };
	assert_int_equal(cache_create(&config, &options, &rig->cache), 0);
	config_finish(&config);
	for (int i = 0; i < RIG_MOST_TENANTS; i++)
		rig->tenants[i] = cache_tenant_get(rig->cache, (char[]){ (char)('a' + i), 0 });
	return rig;
}

void rig_configure(struct rig *rig, const char *settings, ...)
{
	struct config config;
	va_list arguments;
	va_start(arguments, settings);
	load(rig, &config, settings, arguments);
	va_end(arguments);
	assert_int_equal(cache_configure(rig->cache, &config), 0);
	config_finish(&config);
}

void rig_audit(struct rig *rig)
{
	const char *fault = cache_audit(rig->cache);
	if (fault)
		fail_msg("%s", fault);
}

void rig_destroy(struct rig *rig)
{
	rig_answer_all(rig);
	rig_audit(rig);
	for (size_t i = 0; i < rig->file_count; i++) {
		assert_int_equal(rig->files[i].source.references, 1);
		if (rig->files[i].cached)
			cache_file_put(rig->files[i].cached);
		free(rig->files[i].bytes);
	}
	for (int i = 0; i < RIG_MOST_TENANTS; i++)
		cache_tenant_put(rig->tenants[i]);
	cache_destroy(rig->cache);
	assert_int_equal(rig->passthrough_closes, rig->passthrough_opens);
	free(rig);
}

static void resize(struct rig_file *file, uint64_t size)
{
	char *bytes = realloc(file->bytes, size + 1);
	if (!bytes)
		abort();
	if (size > file->version.size)
		memset(bytes + file->version.size, 0, size - file->version.size);
	file->bytes = bytes;
	file->version.size = size;
}

struct rig_file *rig_file(struct rig *rig, uint64_t size)
{
	assert_true(rig->file_count < RIG_MOST_FILES);
	struct rig_file *file = &rig->files[rig->file_count++];
	file->source.references = file->other_source.references = 1;
	file->version.ctime.tv_sec = 1;
	resize(file, size);
	for (uint64_t at = 0; at < size; at += 512)
		memset(file->bytes + at, (int)hash_pair(rig->file_count, at), MIN(512, size - at));
	file->cached = cache_file_get(rig->cache, (struct file_id){ .inode = rig->file_count });
	cache_file_validate(file->cached, &file->version);
	return file;
}

static void restamp(struct rig_file *file)
{
	struct file_version before = file->version;
	file->version.ctime.tv_sec++;
	cache_file_restamp(file->cached, &before, &file->version);
}

void rig_write(struct rig_file *file, uint64_t offset, size_t length, char value)
{
	resize(file, MAX(file->version.size, offset + length));
	memset(file->bytes + offset, value, length);
	cache_file_written(file->cached, offset, file->bytes + offset, length);
	restamp(file);
}

void rig_truncate(struct rig_file *file, uint64_t size)
{
	resize(file, size);
	cache_file_truncated(file->cached, size);
	restamp(file);
}

double rig_now(struct rig *rig)
{
	return clock_now(&rig->clock.clock);
}

void rig_wait(struct rig *rig, double seconds)
{
	double end = rig_now(rig) + seconds;
	while (fmin(rig->next_tick, rig->next_plan) <= end) {
		rig->clock.time = fmin(rig->next_tick, rig->next_plan);
		if (rig->next_tick <= rig->next_plan) {
			rig->next_tick += 1;
			cache_tick(rig->cache);
		} else {
			rig->next_plan += rig->interval;
			assert_int_equal(cache_plan(rig->cache), 0);
		}
	}
	rig->clock.time = end;
}

struct fetch *rig_take(struct rig *rig)
{
	if (list_empty(&rig->pending))
		return NULL;
	struct fetch *fetch = container_of(rig->pending.next, struct fetch, link);
	list_remove(&fetch->link);
	rig->pending_bytes -= fetch->length;
	return fetch;
}

void rig_answer(struct fetch *fetch, int error)
{
	const struct rig_file *file = fetch->state;
	uint64_t size = file->version.size;
	size_t length = MIN(fetch->length, size - MIN(size, fetch->offset));
	if (length)
		memcpy(fetch->buffer, file->bytes + fetch->offset, length);
	fetch->done(fetch, error ? error : (ssize_t)length);
	fetch->released(fetch);
}

void rig_answer_all(struct rig *rig)
{
	for (struct fetch *fetch; (fetch = rig_take(rig));)
		rig_answer(fetch, 0);
}

static void answered(struct cache_read *read)
{
	struct rig_read *outer = container_of(read, struct rig_read, read);
	assert_false(outer->answered);
	outer->answered = true;
}

void rig_start(struct rig *rig, struct rig_read *read, int tenant, struct rig_file *file,
	       uint64_t offset, size_t length)
{
	read->answered = false;
	read->read.file = file->cached;
	read->read.tenant = rig->tenants[tenant];
	read->read.source = read->read.source ? read->read.source : &file->source;
	read->read.offset = offset;
	read->read.length = length;
	read->read.done = answered;
	if (cache_read_start(&read->read))
		answered(&read->read);
}

void rig_check(struct rig_read *read, const struct rig_file *file)
{
	uint64_t size = file->version.size, offset = read->read.offset;
	assert_true(read->answered);
	assert_int_equal(read->read.result, MIN(read->read.length, size - MIN(size, offset)));
	for (unsigned i = 1; i <= read->read.part_count; i++) {
		struct iovec part = read->read.parts[i];
		assert_int_equal(memcmp(part.iov_base, file->bytes + offset, part.iov_len), 0);
		offset += part.iov_len;
	}
	assert_int_equal(offset - read->read.offset, read->read.result);
	cache_read_finish(&read->read);
}

struct outcome rig_read(struct rig *rig, int tenant, struct rig_file *file, uint64_t offset,
			size_t length)
{
	struct rig_read read;
	read.read.source = NULL;
	rig_start(rig, &read, tenant, file, offset, length);
	rig_answer_all(rig);
	rig_check(&read, file);
	struct outcome outcome = { read.read.result, read.read.hit_bytes, read.read.blocked_bytes,
				   fmax(read.read.due - rig_now(rig), 0) };
	rig_wait(rig, outcome.delay);
	return outcome;
}

void outcome_add(struct outcome *sum, struct outcome more)
{
	sum->bytes += more.bytes;
	sum->hit_bytes += more.hit_bytes;
	sum->blocked_bytes += more.blocked_bytes;
	sum->delay += more.delay;
}

double outcome_effective(struct outcome outcome)
{
	return ((double)outcome.hit_bytes - outcome.blocked_bytes) / (double)outcome.bytes;
}

struct outcome rig_pass(struct rig *rig, int tenant, struct rig_file *file)
{
	struct outcome sum = { 0 };
	for (uint64_t offset = 0; offset < file->version.size; offset += RIG_BLOCK / 4)
		outcome_add(&sum, rig_read(rig, tenant, file, offset, RIG_BLOCK / 4));
	return sum;
}

struct tenant_report rig_tenant(struct rig *rig, int tenant)
{
	struct cache_report report;
	struct tenant_report found = { 0 };
	assert_int_equal(cache_report(rig->cache, &report), 0);
	for (size_t i = 0; i < report.tenant_count; i++)
		if (!strcmp(report.tenants[i].name, cache_tenant_name(rig->tenants[tenant])))
			found = report.tenants[i];
	cache_report_finish(&report);
	found.name = NULL;
	return found;
}

struct cache_report rig_report(struct rig *rig)
{
	struct cache_report report;
	assert_int_equal(cache_report(rig->cache, &report), 0);
	cache_report_finish(&report);
	report.tenants = NULL;
	return report;
}

struct file_report rig_file_report(struct rig *rig, int tenant, struct rig_file *file)
{
	struct file_report report;
	assert_int_equal(cache_file_report(file->cached, rig->tenants[tenant], &report), 0);
	cache_file_report_finish(&report);
	report.payers = NULL;
	return report;
}
