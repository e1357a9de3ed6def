#include "cli/options.h"

#include <assert.h>
#include <errno.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/suggest.h"
#include "cli/commands.h"
#include "policy/policy.h"

enum { FIRST_LONG_FLAG = 256, HELP_INDENT = 26 };

static const struct flag help_flag = { "help", 'h', NULL, "print this help", .key = NULL };

/* The flags as getopt_long() wants them, with --help after the command's own. */
struct getopt_tables {
	char letters[2 * OPTIONS_MOST_FLAGS + sizeof "-:h"];
	struct option names[OPTIONS_MOST_FLAGS + 2];
};

static size_t count_flags(const struct usage *usage)
{
	size_t count = 0;
	while (usage->flags && usage->flags[count].name)
		count++;
	assert(count <= OPTIONS_MOST_FLAGS);
	return count;
}

static const struct flag *flag_at(const struct usage *usage, size_t index)
{
	return index < count_flags(usage) ? &usage->flags[index] : &help_flag;
}

static void print_flag(const struct flag *flag)
{
	int width = flag->letter ? printf("  -%c, ", flag->letter) : printf("      ");
	width += printf("--%s", flag->name);
	if (flag->argument)
		width += printf(" %s", flag->argument);
	if (width > HELP_INDENT - 2) {
		putchar('\n');
		width = 0;
	}
	printf("%*s%s\n", HELP_INDENT - width, "", flag->help);
}

static void print_help(const struct usage *usage)
{
	printf("usage: fairfs %s %s%s\n\n%s\n\n", usage->command,
	       count_flags(usage) ? "[OPTIONS] " : "", usage->operands, usage->description);
	for (size_t i = 0; i <= count_flags(usage); i++)
		print_flag(flag_at(usage, i));
}

int options_refuse(const struct options *options, const char *format, ...)
{
	struct error reason;
	va_list arguments;
	va_start(arguments, format);
	vsnprintf(reason.text, sizeof reason.text, format, arguments);
	va_end(arguments);
	const char *separator = strchr(reason.text, '?') ? " See" : "; see";
	log_message(LOG_ERR, "%s%s `fairfs %s --help`", reason.text, separator,
		    options->usage->command);
	return EXIT_USAGE;
}

int options_bad_input(int code, const struct error *error)
{
	log_message(LOG_ERR, "%s", error->text);
	return code == -ENOMEM || code == -EIO ? EXIT_FAILURE : EXIT_USAGE;
}

static void fill_tables(struct getopt_tables *tables, const struct usage *usage)
{
	*tables = (struct getopt_tables){ .letters = ":" };
	char *letter = tables->letters + 1;
	for (size_t i = 0; i <= count_flags(usage); i++) {
		const struct flag *flag = flag_at(usage, i);
		tables->names[i] = (struct option){
			.name = flag->name,
			.has_arg = flag->argument ? required_argument : no_argument,
			.val = FIRST_LONG_FLAG + (int)i,
		};
		if (flag->letter)
			*letter++ = flag->letter;
		if (flag->letter && flag->argument)
			*letter++ = ':';
	}
}

/* Of the flag that getopt_long() reports by this code. */
static size_t index_of(const struct usage *usage, int code)
{
	if (code >= FIRST_LONG_FLAG)
		return code - FIRST_LONG_FLAG;
	size_t index = 0;
	while (index < count_flags(usage) && usage->flags[index].letter != code)
		index++;
	return index;
}

static int refuse_unknown(const struct options *options, const char *written)
{
	const struct usage *usage = options->usage;
	if (optopt >= FIRST_LONG_FLAG)
		return options_refuse(options, "--%s takes no value",
				      flag_at(usage, index_of(usage, optopt))->name);
	if (optopt)
		return options_refuse(options, "unknown option -%c", optopt);

	char name[64];
	written += strspn(written, "-");
	snprintf(name, sizeof name, "%.*s", (int)strcspn(written, "="), written);
	struct suggestion suggestion = { .word = name };
	for (size_t i = 0; i <= count_flags(usage); i++)
		suggestion_offer(&suggestion, flag_at(usage, i)->name);
	if (suggestion.nearest)
		return options_refuse(options, "unknown option --%s; did you mean --%s?", name,
				      suggestion.nearest);
	return options_refuse(options, "unknown option --%s", name);
}

static int take_flag(struct options *options, size_t index)
{
	const struct flag *flag = &options->usage->flags[index];
	options->arguments[index] = flag->argument ? optarg : "";
	if (flag->given)
		*flag->given = true;
	if (flag->value)
		*flag->value = optarg;
	struct error error;
	int result = flag->take ? flag->take(flag->context, optarg, &error) : 0;
	return result ? options_bad_input(result, &error) : 0;
}

static int check_operands(const struct options *options)
{
	const struct usage *usage = options->usage;
	if (options->operand_count < usage->fewest)
		return options_refuse(options, "%s needs %s", usage->command, usage->operands);
	if (options->operand_count > usage->most)
		return options_refuse(options, "\"%s\" is one argument too many",
				      options->operands[usage->most]);
	return 0;
}

bool options_parse(struct options *options, const struct usage *usage, int argc, char **argv)
{
	*options = (struct options){ .usage = usage };
	struct getopt_tables tables;
	fill_tables(&tables, usage);
	optind = 0; /* makes getopt start afresh */
	for (int code; (code = getopt_long(argc, argv, tables.letters, tables.names, NULL)) >= 0;) {
		if (code == '?') {
			options->status = refuse_unknown(options, argv[optind - 1]);
		} else if (code == ':') {
			const struct flag *flag = flag_at(usage, index_of(usage, optopt));
			options->status = options_refuse(options, "%s needs %s after it",
							 argv[optind - 1], flag->argument);
		} else if (index_of(usage, code) == count_flags(usage)) {
			print_help(usage);
			return false;
		} else {
			options->status = take_flag(options, index_of(usage, code));
		}
		if (options->status)
			return false;
	}
	options->operands = argv + optind;
	options->operand_count = argc - optind;
	options->status = check_operands(options);
	return !options->status;
}

const char *options_argument(const struct options *options, const char *name)
{
	for (size_t i = 0; i < count_flags(options->usage); i++)
		if (!strcmp(options->usage->flags[i].name, name))
			return options->arguments[i];
	return NULL;
}

static int apply_flags(const struct options *options, struct config *config, struct error *error)
{
	for (size_t i = 0; i < count_flags(options->usage); i++) {
		const struct flag *flag = &options->usage->flags[i];
		if (!flag->key || !*flag->key || !options->arguments[i])
			continue;
		struct error reason;
		int result = config_set(config, flag->key, options->arguments[i], &policy_choices,
					&reason);
		if (result)
			return error_set(error, result, "--%s: %s", flag->name, reason.text);
	}
	return 0;
}

int options_load(const struct options *options, struct config *config)
{
	struct error error;
	const char *path = options_argument(options, "config");
	config_defaults(config);
	int result = path ? config_load(config, path, &policy_choices, &error) : 0;
	result = result ?: apply_flags(options, config, &error) ?: config_check(config, &error);
	if (!result)
		return 0;
	config_finish(config);
	return options_bad_input(result, &error);
}
