/*
 * Command lines: options, --help, wrong calls, and the settings that options override.
 *
 *	bool json = false;
 *	const struct flag flags[] = { FLAG_JSON(&json), FLAG_CONFIG, FLAG_SIZE, {} };
 *	const struct usage usage = { "plan", "DEMAND.csv", "Shows how ...", flags, 1, 1 };
 *	struct options options;
 *	if (!options_parse(&options, &usage, argc, argv))
 *		return options.status;
 */
#pragma once

#include <stdbool.h>

#include "base/config.h"

enum { OPTIONS_MOST_FLAGS = 16 };

struct flag {
	const char *name;     /* the long form, without its dashes */
	char letter;	      /* 0: no short form */
	const char *argument; /* as --help names it; NULL: takes none */
	const char *help;

	/* Where it goes: one of these. Of a repeated flag, `value` and `key` keep the last. */
	bool *given;
	const char **value;
	const char *key; /* a setting for options_load(), such as "cache.size" */
	int (*take)(void *context, const char *argument, struct error *error);
	void *context;
};

// clang-format off
#define FLAG_JSON(pointer) { "json", 0, NULL, "print JSON, for scripts", .given = (pointer) }
#define FLAG_CONFIG   { "config", 'c', "FILE", "read the settings from FILE", .key = "" }
#define FLAG_SIZE     { "size", 0, "SIZE", "the cache's size, such as 8GiB", .key = "cache.size" }
#define FLAG_BLOCK    { "block", 0, "SIZE", "the unit of caching", .key = "cache.block" }
#define FLAG_POLICY   { "policy", 0, "NAME", "how the cache is shared", .key = "policy.name" }
#define FLAG_FALLBACK { "fallback", 0, "NAME", "step-aside or isolate", .key = "policy.fallback" }
#define FLAG_EVICTION { "eviction", 0, "NAME", "the eviction order", .key = "policy.eviction" }
// clang-format on

struct usage {
	const char *command;
	const char *operands;	  /* "SOURCE MOUNTPOINT" */
	const char *description;  /* whole sentences, in lines under 80 columns */
	const struct flag *flags; /* ends with an empty one; may be NULL */
	int fewest, most;	  /* operands; INT_MAX for any number */
};

struct options {
	char **operands;
	int operand_count;
	int status; /* to exit with, when options_parse() says to stop */

	const struct usage *usage;
	const char *arguments[OPTIONS_MOST_FLAGS]; /* by flag */
};

/* Flags may stand among the operands. False once it has printed the help, or what is wrong. */
bool options_parse(struct options *options, const struct usage *usage, int argc, char **argv);

/*
 * Initialises `config` from the defaults, then FLAG_CONFIG's file, then the flags with a key, and
 * checks the whole. Returns 0, or logs the cause and returns the exit status, with nothing to free.
 */
int options_load(const struct options *options, struct config *config);
/* The last argument of the flag with this long name; NULL if it was not given. */
const char *options_argument(const struct options *options, const char *name);

/* Logs a wrong call, with a pointer to the command's --help. Returns EXIT_USAGE. */
__attribute__((format(printf, 2, 3))) int options_refuse(const struct options *options,
							 const char *format, ...);
/* Logs why input could not be read. Returns EXIT_USAGE, or EXIT_FAILURE for -ENOMEM and -EIO. */
int options_bad_input(int code, const struct error *error);
