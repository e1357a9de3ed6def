/* fairfs why: how much of a file or a tree is cached, who pays, and why the caller is delayed. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "base/escape.h"
#include "base/log.h"
#include "base/units.h"
#include "base/util.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "cli/tree.h"

enum { NAMED_PAYERS = 5 };

static const struct reason {
	const char *name, *sentence;
} reasons[] = {
	{ "uncontended", "all that is being read fits in the cache" },
	{ "policy", "this policy never delays a hit" },
	{ "uncached", "there is nothing cached to hit" },
	{ "reserve", "the tenant's reserve holds it" },
	{ "owner", "the tenant pays for it" },
	{ "tax",
	  "the tenant's demand takes memory from others, and the delay is its tax for that" },
	{ "free-ride", "others pay for it, and the tenant's own share is full" },
	{ "private-share", "the tenant has a private share, and this lies outside it" },
};

/* The sum of the daemon's answers about each file under one path. */
struct explanation {
	struct tree tree;
	const json_t *arguments;
	size_t files, pinned, fast_lane, preferred;
	uint64_t size, cached_bytes, owned_bytes;
	double blocked_bytes;
	json_t *charges; /* by tenant */
	json_t *telling; /* the answer about the file that is most delayed, or else most cached */
};

static double blocked_bytes(const json_t *answer)
{
	return figure_at(answer, "blocking") * figure_at(answer, "cached_bytes");
}

static bool tells_more(const json_t *answer, const json_t *other)
{
	if (!other || blocked_bytes(answer) != blocked_bytes(other))
		return !other || blocked_bytes(answer) > blocked_bytes(other);
	return count_at(answer, "cached_bytes") > count_at(other, "cached_bytes");
}

static void add_answer(struct explanation *sum, const json_t *answer)
{
	sum->files++;
	sum->pinned += flag_at(answer, "pinned");
	sum->fast_lane += flag_at(answer, "fast_lane");
	sum->preferred += figure_at(answer, "preference") > 0;
	sum->size += count_at(answer, "size");
	sum->cached_bytes += count_at(answer, "cached_bytes");
	sum->owned_bytes += count_at(answer, "owned_bytes");
	sum->blocked_bytes += blocked_bytes(answer);

	size_t i;
	const json_t *payer;
	json_array_foreach(json_object_get(answer, "payers"), i, payer) {
		const char *name = text_at(payer, "name");
		uint64_t charge = count_at(sum->charges, name) + count_at(payer, "charged_bytes");
		json_object_set_new(sum->charges, name, json_count(charge));
	}
	if (tells_more(answer, sum->telling)) {
		json_decref(sum->telling);
		sum->telling = json_deep_copy(answer);
	}
}

static int ask(void *context, struct tree_file *file, struct error *error)
{
	struct explanation *sum = context;
	json_auto_t *answer = NULL;
	int code = client_call(file->path, "why", sum->arguments, &answer, error);
	if (code)
		return code;
	pthread_mutex_lock(&sum->tree.lock);
	add_answer(sum, answer);
	pthread_mutex_unlock(&sum->tree.lock);
	return 0;
}

/* The largest first. */
static json_t *list_payers(json_t *charges)
{
	json_t *payers = json_array(), *charge;
	const char *name;
	json_object_foreach(charges, name, charge) {
		size_t place = 0;
		while (count_at(json_array_get(payers, place), "charged_bytes") >
		       count_at(charges, name))
			place++;
		json_array_insert_new(
			payers, place,
			json_pack("{s:s, s:O}", "name", name, "charged_bytes", charge));
	}
	return payers;
}

static json_t *describe(const struct explanation *sum, const char *path)
{
	double blocking = sum->cached_bytes ? sum->blocked_bytes / (double)sum->cached_bytes : 0;
	const struct json_member members[] = {
		{ "path", json_text(path) },
		{ "tenant", json_text(text_at(sum->telling, "tenant")) },
		{ "files", json_count(sum->files) },
		{ "size", json_count(sum->size) },
		{ "cached_bytes", json_count(sum->cached_bytes) },
		{ "owned_bytes", json_count(sum->owned_bytes) },
		{ "payers", list_payers(sum->charges) },
		{ "blocking", json_figure(blocking) },
		{ "reason", json_text(sum->files ? text_at(sum->telling, "reason") : "uncached") },
		{ "pinned_files", json_count(sum->pinned) },
		{ "preferred_files", json_count(sum->preferred) },
		{ "fast_lane_files", json_count(sum->fast_lane) },
	};
	return json_of(members, ARRAY_SIZE(members));
}

static void print_cached(const json_t *about)
{
	uint64_t size = count_at(about, "size"), cached = count_at(about, "cached_bytes");
	if (!size)
		puts("  It is empty, so there is nothing to cache.");
	else if (!cached)
		puts("  None of it is cached (0%), so reads wait for the storage.");
	else if (cached >= size)
		puts("  All of it is cached (100%).");
	else
		printf("  %s of it is cached (%s); reads of the rest wait for the storage.\n",
		       format_size(cached).text,
		       format_percent((double)cached / (double)size).text);
}

static void print_payers(const json_t *payers)
{
	size_t count = json_array_size(payers), named = MIN(count, NAMED_PAYERS);
	for (size_t i = 0; i < named; i++) {
		const json_t *payer = json_array_get(payers, i);
		fputs(!i ? "  " : i + 1 < count ? ", " : " and ", stdout);
		escape_print(stdout, text_at(payer, "name"));
		printf("%s for %s", i ? "" : " pays",
		       format_size(count_at(payer, "charged_bytes")).text);
	}
	if (named < count)
		printf(" and %zu more for the rest", count - named);
	if (count)
		puts(".");
}

static void print_delay(const json_t *about)
{
	double blocking = figure_at(about, "blocking");
	fputs("  Hits by ", stdout);
	escape_print(stdout, text_at(about, "tenant"));
	if (blocking > 0)
		printf(" are delayed by %s of a miss's time:\n  ", format_percent(blocking).text);
	else
		fputs(" are not delayed: ", stdout);
	for (size_t i = 0; i < ARRAY_SIZE(reasons); i++)
		if (!strcmp(reasons[i].name, text_at(about, "reason")))
			fputs(reasons[i].sentence, stdout);
	puts(".");
}

static void print_state(const json_t *about, const char *key, const char *state)
{
	uint64_t count = count_at(about, key);
	if (count && count_at(about, "files") == 1)
		printf("  It is %s.\n", state);
	else if (count)
		printf("  %s %s %s.\n", format_files(count).text, count == 1 ? "is" : "are", state);
}

static void print_explanation(const json_t *about)
{
	escape_print(stdout, text_at(about, "path"));
	fputs(": ", stdout);
	if (count_at(about, "files") != 1)
		printf("%s, ", format_files(count_at(about, "files")).text);
	puts(format_size(count_at(about, "size")).text);
	print_cached(about);
	if (!count_at(about, "cached_bytes") && !count_at(about, "size"))
		return;
	print_payers(json_object_get(about, "payers"));
	print_delay(about);
	print_state(about, "pinned_files", "pinned");
	print_state(about, "preferred_files", "preferred");
	print_state(about, "fast_lane_files", "in the fast lane");
}

/* Appends to `paths`, and returns the exit status. */
static int explain(char *path, const json_t *arguments, json_t *paths)
{
	struct explanation sum = { .arguments = arguments, .charges = json_object() };
	tree_init(&sum.tree, false);
	tree_gather(&sum.tree, &path, 1);
	tree_visit(&sum.tree, "asking", PROGRESS_COUNT, ask, &sum);
	int status = sum.tree.status;
	if ((sum.files || !status) && json_array_append_new(paths, describe(&sum, path))) {
		log_message(LOG_ERR, "out of memory");
		status = EXIT_FAILURE;
	}
	tree_finish(&sum.tree);
	json_decref(sum.charges);
	json_decref(sum.telling);
	return status;
}

int command_why(int argc, char **argv)
{
	bool json = false;
	const char *tenant = NULL;
	const struct flag flags[] = { FLAG_JSON(&json), FLAG_TENANT(&tenant), {} };
	const struct usage usage = {
		"why",
		"PATH...",
		"Says how much of each file or tree is cached, who pays for it, and whether your\n"
		"hits on it are delayed, and why.",
		flags,
		.fewest = 1,
		.most = INT_MAX,
	};
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;

	json_auto_t *arguments = json_pack("{s:o}", "tenant", json_text(tenant));
	json_auto_t *report = json_pack("{s:i, s:[]}", "version", 1, "paths");
	json_t *paths = json_object_get(report, "paths");
	int status = EXIT_SUCCESS;
	for (int i = 0; i < options.operand_count; i++) {
		int outcome = explain(options.operands[i], arguments, paths);
		status = MAX(status, outcome);
	}
	if (json)
		return client_print_json(report) ?: status;
	for (size_t i = 0; i < json_array_size(paths); i++)
		print_explanation(json_array_get(paths, i));
	return status;
}
