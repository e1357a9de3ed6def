/* fairfs warm, pin, unpin, drop and prefer: what a tenant says about its own part of the cache. */
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/units.h"
#include "base/util.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "cli/options.h"
#include "cli/tree.h"

struct steering {
	const char *tenant;
	bool all, quiet;
	double weight;

	struct tree tree;
	json_t *arguments;
	const char *verb;

	/* What the last visit added up, under the tree's lock. */
	struct totals {
		size_t files;
		uint64_t bytes, cached_bytes;
	} totals;
	/* For each mount: the answer to `why` about one file, with "wanted" bytes of new pins. */
	json_t *rooms;
};

static void count_file(struct steering *steering, uint64_t bytes, uint64_t cached_bytes)
{
	pthread_mutex_lock(&steering->tree.lock);
	steering->totals.files++;
	steering->totals.bytes += bytes;
	steering->totals.cached_bytes += cached_bytes;
	pthread_mutex_unlock(&steering->tree.lock);
}

static struct totals visit(struct steering *steering, const char *label, tree_visitor *visitor)
{
	steering->totals = (struct totals){};
	tree_visit(&steering->tree, label, PROGRESS_COUNT, visitor, steering);
	return steering->totals;
}

/* Nothing is said where nothing was done and the reason has been given. */
static bool should_report(const struct steering *steering, struct totals totals)
{
	return !steering->quiet && (totals.files || !steering->tree.status);
}

static int apply_to_file(void *context, struct tree_file *file, struct error *error)
{
	struct steering *steering = context;
	json_auto_t *answer = NULL;
	int code = client_call(file->path, steering->verb, steering->arguments, &answer, error);
	if (!code && flag_at(answer, "changed"))
		count_file(steering, count_at(answer, "bytes"), 0);
	return code;
}

static struct totals apply(struct steering *steering, const char *verb, const char *label)
{
	steering->verb = verb;
	return visit(steering, label, apply_to_file);
}

static int warm_file(void *context, struct tree_file *file, struct error *error)
{
	struct steering *steering = context;
	json_auto_t *arguments = json_deep_copy(steering->arguments);
	for (uint64_t offset = 0;;) {
		json_auto_t *answer = NULL;
		if (json_object_set_new(arguments, "offset", json_count(offset)))
			return error_set(error, -ENOMEM, "out of memory");
		int code = client_call(file->path, "warm", arguments, &answer, error);
		if (code)
			return code;
		tree_advance(&steering->tree, count_at(answer, "offset") - offset);
		offset = count_at(answer, "offset");
		if (flag_at(answer, "done"))
			return 0;
	}
}

static int measure_file(void *context, struct tree_file *file, struct error *error)
{
	struct steering *steering = context;
	json_auto_t *answer = NULL;
	int code = client_call(file->path, "why", steering->arguments, &answer, error);
	if (!code)
		count_file(steering, count_at(answer, "size"), count_at(answer, "cached_bytes"));
	return code;
}

/* `deed` is "Warmed" or "Pinned". */
static void bring_in(struct steering *steering, const char *deed)
{
	tree_visit(&steering->tree, "reading", PROGRESS_BYTES, warm_file, steering);
	if (steering->quiet)
		return;
	struct totals totals = visit(steering, "checking", measure_file);
	if (!should_report(steering, totals))
		return;
	printf("%s %s, %s.", deed, format_files(totals.files).text, format_size(totals.bytes).text);
	if (totals.cached_bytes < totals.bytes)
		printf(" Only %s is cached: the tenant has no room for more.",
		       format_size(totals.cached_bytes).text);
	putchar('\n');
}

static void warm(struct steering *steering)
{
	bring_in(steering, "Warmed");
}

static int weigh_pin(void *context, struct tree_file *file, struct error *error)
{
	struct steering *steering = context;
	json_auto_t *answer = NULL;
	int code = client_call(file->path, "why", steering->arguments, &answer, error);
	if (code)
		return code;
	file->pinned = flag_at(answer, "pinned");
	uint64_t cost = file->pinned ? 0 : round_up(count_at(answer, "size"), CONFIG_PAGE);

	char mount[24];
	snprintf(mount, sizeof mount, "%jx", (uintmax_t)file->device);
	pthread_mutex_lock(&steering->tree.lock);
	uint64_t wanted = count_at(json_object_get(steering->rooms, mount), "wanted") + cost;
	json_object_set_new(answer, "wanted", json_count(wanted));
	json_object_set_new(steering->rooms, mount, json_deep_copy(answer));
	pthread_mutex_unlock(&steering->tree.lock);
	return 0;
}

static bool pins_fit(struct steering *steering)
{
	const char *mount;
	const json_t *room;
	visit(steering, "measuring", weigh_pin);
	json_object_foreach(steering->rooms, mount, room) {
		uint64_t wanted = count_at(room, "wanted"), used = count_at(room, "room_used");
		if (!wanted || used + wanted <= count_at(room, "room"))
			continue;
		log_message(LOG_ERR,
			    "%s does not fit: %s may pin %s, and has pinned %s; pin less, or unpin "
			    "something",
			    format_size(wanted).text, text_at(room, "tenant"),
			    format_size(count_at(room, "room")).text, format_size(used).text);
		steering->tree.status = MAX(steering->tree.status, EXIT_FAILURE);
		return false;
	}
	return true;
}

/* The room can shrink after it was measured, and the number of pins is limited too. */
static void undo_pins(struct steering *steering)
{
	for (size_t i = 0; i < steering->tree.count; i++)
		steering->tree.files[i].skipped |= steering->tree.files[i].pinned;
	apply(steering, "unpin", "unpinning");
}

static void pin(struct steering *steering)
{
	if (!pins_fit(steering) || steering->tree.status)
		return;
	apply(steering, "pin", "pinning");
	if (steering->tree.status)
		undo_pins(steering);
	else
		bring_in(steering, "Pinned");
}

static void unpin(struct steering *steering)
{
	struct totals totals = apply(steering, "unpin", "unpinning");
	if (should_report(steering, totals))
		printf("Unpinned %s, %s.\n", format_files(totals.files).text,
		       format_size(totals.bytes).text);
}

static void drop(struct steering *steering)
{
	struct totals totals = apply(steering, "drop", "dropping");
	if (!should_report(steering, totals))
		return;
	if (totals.files)
		printf("Dropped %s of %s.\n", format_size(totals.bytes).text,
		       format_files(totals.files).text);
	else
		puts(steering->all ? "Dropped nothing: none of it was cached."
				   : "Dropped nothing: the tenant was paying for none of it.");
}

static void prefer(struct steering *steering)
{
	struct totals totals = apply(steering, "prefer", "preferring");
	if (!should_report(steering, totals))
		return;
	if (steering->weight > 0)
		printf("Gave %s the weight %g.\n", format_files(totals.files).text,
		       steering->weight);
	else
		printf("Withdrew the preference for %s.\n", format_files(totals.files).text);
}

static int steer(struct steering *steering, char **paths, int count,
		 void (*act)(struct steering *steering))
{
	steering->rooms = json_object();
	steering->arguments = json_pack("{s:o, s:b, s:f}", "tenant", json_text(steering->tenant),
					"all", steering->all, "weight", steering->weight);
	tree_init(&steering->tree, steering->quiet);
	if (steering->rooms && steering->arguments) {
		tree_gather(&steering->tree, paths, (size_t)count);
		act(steering);
	} else {
		log_message(LOG_ERR, "out of memory");
		steering->tree.status = EXIT_FAILURE;
	}
	tree_finish(&steering->tree);
	json_decref(steering->rooms);
	json_decref(steering->arguments);
	return steering->tree.status;
}

static int run(struct usage usage, int argc, char **argv, void (*act)(struct steering *steering))
{
	struct steering steering = {};
	const struct flag all = { "all", 0, NULL, "drop every tenant's part (root and the mounter)",
				  .given = &steering.all };
	const struct flag flags[] = {
		FLAG_TENANT(&steering.tenant),
		{ "quiet", 'q', NULL, "print only failures", .given = &steering.quiet },
		act == drop ? all : (struct flag){},
		{},
	};
	int weights = act == prefer;
	usage.flags = flags;
	usage.fewest = weights + 1;
	usage.most = INT_MAX;
	struct options options;
	if (!options_parse(&options, &usage, argc, argv))
		return options.status;
	if (steering.all && steering.tenant)
		return options_refuse(&options, "give --all or --tenant, not both");
	if (weights && (parse_number(options.operands[0], &steering.weight) ||
			!control_weight_valid(steering.weight)))
		return options_refuse(
			&options, "\"%s\" is not a weight: give 0, or a number from 1e-6 to 1e6",
			options.operands[0]);
	return steer(&steering, options.operands + weights, options.operand_count - weights, act);
}

int command_warm(int argc, char **argv)
{
	static const struct usage usage = {
		"warm", "PATH...",
		.description = "Reads files and trees into the cache, charged to your tenant."
	};
	return run(usage, argc, argv, warm);
}

int command_pin(int argc, char **argv)
{
	static const struct usage usage = {
		"pin", "PATH...",
		.description =
			"Reads files and trees into your tenant's reserve and share, and keeps "
			"them\n"
			"there. If any cannot be read, or they do not all fit, none is pinned."
	};
	return run(usage, argc, argv, pin);
}

int command_unpin(int argc, char **argv)
{
	static const struct usage usage = {
		"unpin", "PATH...",
		.description = "Lets pinned files and trees be evicted like any others."
	};
	return run(usage, argc, argv, unpin);
}

int command_drop(int argc, char **argv)
{
	static const struct usage usage = {
		"drop", "PATH...",
		.description =
			"Gives up your tenant's part of files and trees, and its pins on them.\n"
			"What other tenants pay for stays cached."
	};
	return run(usage, argc, argv, drop);
}

int command_prefer(int argc, char **argv)
{
	static const struct usage usage = {
		"prefer", "WEIGHT PATH...",
		.description = "Gives each file a weight among your tenant's preferences; 0 "
			       "withdraws it.\n"
			       "While a tenant states any, plans follow them in place of its reads."
	};
	return run(usage, argc, argv, prefer);
}
