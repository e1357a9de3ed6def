#include "cli/sim_trace.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/csv.h"
#include "base/hash.h"
#include "base/log.h"
#include "base/units.h"
#include "base/util.h"
#include "cli/progress.h"

static const uint64_t longest_read = 64 * GIB, largest_file = 1024 * 1024 * GIB;
static const uint64_t most_requests = 4000000000;
/* Seconds. Beyond this a double no longer tells milliseconds apart. */
static const double longest_span = 1e12;
/* Seconds. Threads that log their own reads disagree by less. */
static const double usual_disorder = 1;

enum { TIME, TENANT, FILE_NAME, OFFSET, LENGTH };
static const struct csv_column columns[] = {
	[TIME] = { .name = "time" },	  [TENANT] = { .name = "tenant" },
	[FILE_NAME] = { .name = "file" }, [OFFSET] = { .name = "offset" },
	[LENGTH] = { .name = "length" },
};

struct reader {
	struct trace *trace;
	struct csv *csv;
	struct error *error;
	double first_time, latest;
	bool warned_of_disorder;
};

/* The array with room for one more, or NULL and the array as it was. */
static void *with_room(void *array, size_t count, size_t *capacity, size_t size)
{
	if (count < *capacity)
		return array;
	size_t wanted = MAX(2 * count, 64);
	void *grown = reallocarray(array, wanted, size);
	if (grown)
		*capacity = wanted;
	return grown;
}

/* NULL when out of memory. */
static struct trace_name *intern(struct trace_names *names, const char *text)
{
	size_t length = strlen(text);
	uint64_t hash = hash_bytes(text, length);
	for (struct table_link *link = table_find(&names->table, hash); link;
	     link = table_find_next(link))
		if (!strcmp(container_of(link, struct trace_name, link)->text, text))
			return container_of(link, struct trace_name, link);

	void *all = with_room(names->all, names->count, &names->capacity, sizeof(void *));
	if (!all)
		return NULL;
	names->all = all;
	struct trace_name *name = calloc(1, sizeof *name + length + 1);
	if (!name)
		return NULL;
	memcpy(name->text, text, length + 1);
	name->index = names->count;
	names->all[names->count++] = name;
	table_insert(&names->table, &name->link, hash);
	return name;
}

static int read_time(struct reader *reader, struct trace_row *row)
{
	double time;
	int code = csv_time(reader->csv, TIME, &time, reader->error);
	if (code < 0)
		return code;
	if (!reader->trace->row_count)
		reader->first_time = time;
	time -= reader->first_time;
	if (time > longest_span)
		return csv_refuse(reader->csv, reader->error,
				  "time is over %g s after the first row's; give times in seconds",
				  longest_span);
	if (time < reader->latest - usual_disorder && !reader->warned_of_disorder) {
		log_message(LOG_WARNING,
			    "%s:%" PRIu64 ": time goes back; rows are replayed as they stand, so "
			    "sort them by time if they should interleave",
			    csv_name(reader->csv), csv_line(reader->csv));
		reader->warned_of_disorder = true;
	}
	row->time = reader->latest = MAX(time, reader->latest);
	return 0;
}

static int read_range(struct reader *reader, struct trace_row *row)
{
	struct trace *trace = reader->trace;
	int code = csv_size(reader->csv, OFFSET, &row->offset, reader->error);
	if (code >= 0)
		code = csv_size(reader->csv, LENGTH, &row->length, reader->error);
	if (code < 0)
		return code;
	if (row->length > longest_read)
		return csv_refuse(
			reader->csv, reader->error,
			"length is over the limit of %s; split the read into several rows",
			format_size(longest_read).text);
	if (row->offset + row->length > largest_file)
		return csv_refuse(reader->csv, reader->error,
				  "the read ends past the limit of %s; give offsets in bytes",
				  format_size(largest_file).text);
	if (row->length)
		trace->requests += divide_up(row->offset + row->length, trace->block) -
				   row->offset / trace->block;
	if (trace->requests > most_requests)
		return csv_refuse(reader->csv, reader->error,
				  "the trace reads more than %" PRIu64
				  " blocks; shorten it or use a larger --block",
				  most_requests);
	return 0;
}

static int refuse_count(struct reader *reader, int most, const char *what)
{
	return csv_refuse(reader->csv, reader->error,
			  "the trace has more than %d %s; replay a part of it", most, what);
}

static int read_names(struct reader *reader, struct trace_row *row)
{
	struct trace *trace = reader->trace;
	size_t known = trace->tenants.count;
	struct trace_name *tenant = intern(&trace->tenants, csv_text(reader->csv, TENANT));
	struct trace_name *file = intern(&trace->files, csv_text(reader->csv, FILE_NAME));
	if (!tenant || !file)
		return -ENOMEM;
	if (trace->tenants.count > known && strlen(tenant->text) > TRACE_LONGEST_TENANT)
		return csv_refuse(reader->csv, reader->error,
				  "the tenant's name is over %d bytes; shorten it",
				  TRACE_LONGEST_TENANT);
	if (trace->tenants.count > TRACE_MOST_TENANTS)
		return refuse_count(reader, TRACE_MOST_TENANTS, "tenants");
	if (trace->files.count > TRACE_MOST_FILES)
		return refuse_count(reader, TRACE_MOST_FILES, "files");
	row->tenant = tenant->index;
	row->file = file->index;
	if (row->length)
		file->size = MAX(file->size, row->offset + row->length);
	return 0;
}

static int read_row(struct reader *reader)
{
	struct trace *trace = reader->trace;
	if (trace->row_count == TRACE_MOST_ROWS)
		return refuse_count(reader, TRACE_MOST_ROWS, "rows");
	void *rows =
		with_room(trace->rows, trace->row_count, &trace->row_capacity, sizeof *trace->rows);
	if (!rows)
		return -ENOMEM;
	trace->rows = rows;

	struct trace_row *row = &trace->rows[trace->row_count];
	int code = read_time(reader, row);
	if (!code)
		code = read_range(reader, row);
	if (!code)
		code = read_names(reader, row);
	if (!code)
		trace->row_count++;
	return code;
}

int trace_read(struct trace *trace, const char *path, uint64_t block, struct error *error)
{
	*trace = (struct trace){ .block = block };
	struct reader reader = { .trace = trace, .error = error };
	int code = csv_open(&reader.csv, path, columns, ARRAY_SIZE(columns), error);
	if (code < 0)
		return code;

	struct progress progress;
	progress_start(&progress, "reading rows", PROGRESS_COUNT);
	while ((code = csv_next(reader.csv, error)) > 0 && !(code = read_row(&reader)))
		if (trace->row_count % 65536 == 0)
			progress_update(&progress, trace->row_count, 0);
	progress_clear(&progress);
	if (code == -ENOMEM)
		error_set(error, code, "%s:%" PRIu64 ": out of memory; replay a part of the trace",
			  csv_name(reader.csv), csv_line(reader.csv));
	csv_close(reader.csv);
	return code;
}

static void names_finish(struct trace_names *names)
{
	for (size_t i = 0; i < names->count; i++)
		free(names->all[i]);
	free(names->all);
	table_finish(&names->table);
}

void trace_finish(struct trace *trace)
{
	names_finish(&trace->tenants);
	names_finish(&trace->files);
	free(trace->rows);
}
