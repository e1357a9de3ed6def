#include "cli/plan/workload.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/csv.h"
#include "base/hash.h"
#include "base/table.h"
#include "base/units.h"
#include "base/util.h"

enum { TENANT, FILE_NAME, SIZE, RATE, WEIGHT };

static const struct csv_column columns[] = {
	[TENANT] = { .name = "tenant" },
	[FILE_NAME] = { .name = "file" },
	[SIZE] = { .name = "size" },
	[RATE] = { .name = "rate" },
	[WEIGHT] = { .name = "weight", .optional = true },
};

/* Beyond these, double precision cannot tell one tenant's part from another's rounding error. */
static const double least_weight = 1e-6, most_weight = 1e6, most_rate = 1e18;

/* A tenant or a file. */
struct name {
	struct table_link link;
	const char *text;
	uint32_t index;
	uint64_t line; /* that gave its weight or size; 0 if none has yet */
};

struct reader {
	struct workload *workload;
	const struct config *config;
	struct csv *csv;
	struct error *error;
	struct table tenants, files;
};

static int out_of_memory(struct reader *reader)
{
	return error_set(reader->error, -ENOMEM, "%s: out of memory", csv_name(reader->csv));
}

/* Makes room for one more in an array of `count`, which doubles whenever that is a power of two. */
#define grow(array, count) grow_array((void **)&(array), count, sizeof *(array))

static bool grow_array(void **array, size_t count, size_t size)
{
	void *grown;

	if (count & (count - 1))
		return true;
	grown = reallocarray(*array, MAX(2 * count, 1), size);
	if (grown)
		*array = grown;
	return grown != NULL;
}

static struct name *find_name(const struct table *table, const char *text)
{
	struct table_link *link = table_find(table, hash_bytes(text, strlen(text)));

	while (link && strcmp(container_of(link, struct name, link)->text, text) != 0)
		link = table_find_next(link);
	return link ? container_of(link, struct name, link) : NULL;
}

/* Appends a copy of the text to `texts`, which has room for it, and counts it. */
static struct name *add_name(struct table *table, const char *text, char **texts, size_t *count)
{
	struct name *name = malloc(sizeof *name);
	char *copy = strdup(text);

	if (!name || !copy) {
		free(name);
		free(copy);
		return NULL;
	}
	*name = (struct name){ .text = copy, .index = *count };
	texts[(*count)++] = copy;
	table_insert(table, &name->link, hash_bytes(text, strlen(text)));
	return name;
}

static void forget_names(struct table *table)
{
	table_for_each(link, table) {
		table_remove(table, link);
		free(container_of(link, struct name, link));
	}
	table_finish(table);
}

static struct name *add_tenant(struct reader *reader, const char *text)
{
	const struct tenant_config *listed = config_tenant(reader->config, text);
	struct workload *workload = reader->workload;
	struct demand *demand = &workload->demand;

	if (!grow(demand->tenants, demand->tenant_count) ||
	    !grow(workload->tenant_names, demand->tenant_count))
		return NULL;
	demand->tenants[demand->tenant_count] = (struct demand_tenant){
		.weight = listed ? listed->weight : 1,
		.reserve = listed ? (double)listed->reserve : 0,
		.limit = listed ? (double)listed->limit : 0,
	};
	return add_name(&reader->tenants, text, workload->tenant_names, &demand->tenant_count);
}

static struct name *add_file(struct reader *reader, const char *text)
{
	struct workload *workload = reader->workload;
	struct demand *demand = &workload->demand;

	if (!grow(demand->item_sizes, demand->item_count) ||
	    !grow(workload->file_names, demand->item_count))
		return NULL;
	return add_name(&reader->files, text, workload->file_names, &demand->item_count);
}

static int read_weight(struct reader *reader, struct name *name)
{
	struct demand_tenant *tenant = &reader->workload->demand.tenants[name->index];
	double weight = 0;
	int result = csv_number(reader->csv, WEIGHT, &weight, reader->error);

	if (result < 0 || !*csv_text(reader->csv, WEIGHT))
		return result;
	if (weight < least_weight || weight > most_weight)
		return csv_refuse(reader->csv, reader->error,
				  "weight %s is out of range; give one from %.6f to %.0f",
				  csv_text(reader->csv, WEIGHT), least_weight, most_weight);
	if (name->line && weight != tenant->weight)
		return csv_refuse(reader->csv, reader->error,
				  "tenant \"%s\" has weight %s here but %s on line %" PRIu64
				  "; give it one weight",
				  name->text, format_exact_number(weight).text,
				  format_exact_number(tenant->weight).text, name->line);
	tenant->weight = weight;
	name->line = csv_line(reader->csv);
	return 0;
}

/* Returns the row's tenant. */
static int read_tenant(struct reader *reader)
{
	const char *text = csv_text(reader->csv, TENANT);
	struct name *name = find_name(&reader->tenants, text);

	if (!name && reader->tenants.count == CONFIG_MOST_TENANTS)
		return csv_refuse(reader->csv, reader->error,
				  "more than %d tenants; merge the smallest into one",
				  CONFIG_MOST_TENANTS);
	name = name ?: add_tenant(reader, text);
	if (!name)
		return out_of_memory(reader);
	return read_weight(reader, name) ?: (int)name->index;
}

/* Returns the row's file. */
static int read_file(struct reader *reader)
{
	const char *text = csv_text(reader->csv, FILE_NAME);
	struct name *name = find_name(&reader->files, text);
	uint64_t size = 0;
	int result = csv_size(reader->csv, SIZE, &size, reader->error);

	if (result < 0)
		return result;
	if (!name && reader->files.count == WORKLOAD_MOST_FILES)
		return csv_refuse(reader->csv, reader->error,
				  "more than %d files; list directories instead",
				  WORKLOAD_MOST_FILES);
	name = name ?: add_file(reader, text);
	if (!name)
		return out_of_memory(reader);

	double *known = &reader->workload->demand.item_sizes[name->index];

	if (name->line && (double)size != *known)
		return csv_refuse(reader->csv, reader->error,
				  "file \"%s\" has size %" PRIu64 " here but %.0f on line %" PRIu64
				  "; give it one size",
				  text, size, *known, name->line);
	*known = (double)size;
	name->line = csv_line(reader->csv);
	return (int)name->index;
}

static int read_row(struct reader *reader)
{
	struct demand *demand = &reader->workload->demand;
	int tenant = read_tenant(reader), file = tenant < 0 ? tenant : read_file(reader);
	double rate = 0;
	int result = file < 0 ? file : csv_rate(reader->csv, RATE, &rate, reader->error);

	if (result < 0)
		return result;
	if (rate > most_rate)
		return csv_refuse(reader->csv, reader->error,
				  "rate %s is out of range; give bytes per second, at most %g",
				  csv_text(reader->csv, RATE), most_rate);
	if (rate > 0 && demand->item_sizes[file] == 0)
		return csv_refuse(reader->csv, reader->error,
				  "file \"%s\" is read, but its size is 0; give its size in bytes",
				  csv_text(reader->csv, FILE_NAME));

	struct demand_tenant *reading = &demand->tenants[tenant];

	if (!grow(reading->wants, reading->want_count))
		return out_of_memory(reader);
	reading->wants[reading->want_count++] = (struct want){ file, rate };
	return 0;
}

static int read_rows(struct reader *reader)
{
	size_t rows = 0;
	int result;

	while ((result = csv_next(reader->csv, reader->error)) > 0) {
		if (++rows > WORKLOAD_MOST_ROWS)
			return csv_refuse(
				reader->csv, reader->error,
				"more than %d rows; leave out the files that are read least",
				WORKLOAD_MOST_ROWS);
		result = read_row(reader);
		if (result < 0)
			return result;
	}
	if (result == 0 && rows == 0)
		return csv_refuse(
			reader->csv, reader->error,
			"no rows after the header; add one such as alice,data.bin,1GB,20MB/s");
	return result;
}

static int compare_wants(const void *left, const void *right)
{
	const struct want *a = left, *b = right;

	return (a->item > b->item) - (a->item < b->item);
}

static void add_up_repeats(struct demand_tenant *tenant)
{
	size_t kept = 0;

	qsort(tenant->wants, tenant->want_count, sizeof *tenant->wants, compare_wants);
	for (size_t k = 0; k < tenant->want_count; k++) {
		if (kept > 0 && tenant->wants[kept - 1].item == tenant->wants[k].item)
			tenant->wants[kept - 1].rate += tenant->wants[k].rate;
		else
			tenant->wants[kept++] = tenant->wants[k];
	}
	tenant->want_count = kept;
}

int workload_read(struct workload *workload, const char *path, const struct config *config,
		  struct error *error)
{
	struct reader reader = { .workload = workload, .config = config, .error = error };
	int result = csv_open(&reader.csv, path, columns, ARRAY_SIZE(columns), error);

	if (result < 0)
		return result;
	*workload = (struct workload){ 0 };
	result = read_rows(&reader);
	csv_close(reader.csv);
	forget_names(&reader.tenants);
	forget_names(&reader.files);
	if (result < 0) {
		workload_finish(workload);
		return result;
	}
	for (size_t i = 0; i < workload->demand.tenant_count; i++)
		add_up_repeats(&workload->demand.tenants[i]);
	return 0;
}

void workload_finish(struct workload *workload)
{
	for (size_t i = 0; i < workload->demand.tenant_count; i++) {
		free(workload->demand.tenants[i].wants);
		free(workload->tenant_names[i]);
	}
	for (size_t j = 0; j < workload->demand.item_count; j++)
		free(workload->file_names[j]);
	free(workload->demand.tenants);
	free(workload->demand.item_sizes);
	free(workload->tenant_names);
	free(workload->file_names);
}

double workload_rate(const struct workload *workload, size_t tenant)
{
	const struct demand_tenant *reading = &workload->demand.tenants[tenant];
	double rate = 0;

	for (size_t k = 0; k < reading->want_count; k++)
		rate += reading->wants[k].rate;
	return rate;
}
