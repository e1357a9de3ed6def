#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/util.h"
#include "cli/commands.h"

static const struct command {
	const char *name;
	int (*run)(int argc, char **argv);
	const char *summary;
} commands[] = {
	{ "mount", command_mount, "serve a directory or an NFS export through the cache" },
	{ "status", command_status, "show what each tenant holds and gets" },
	{ "top", command_top, "watch the tenants and the hottest files" },
	{ "why", command_why, "explain how much of a file is cached, and any delay on it" },
	{ "warm", command_warm, "read files into the cache" },
	{ "pin", command_pin, "keep files in your share" },
	{ "unpin", command_unpin, "let pinned files go" },
	{ "drop", command_drop, "give up your part of files" },
	{ "prefer", command_prefer, "say which files matter to you" },
	{ "reload", command_reload, "apply a changed configuration to a live mount" },
	{ "record", command_record, "write a trace of a live mount's reads" },
	{ "check", command_check, "check a configuration and print the settings in force" },
	{ "plan", command_plan, "show how a policy would divide the cache for a given demand" },
	{ "sim", command_sim, "replay a trace under one policy or several" },
};

static void print_help(FILE *out)
{
	fputs("fairfs: a RAM cache over slow storage that users share fairly\n\n"
	      "usage: fairfs COMMAND [ARGUMENTS]\n"
	      "       fairfs SOURCE MOUNTPOINT [-o OPTIONS]\n"
	      "       fairfs --help | --version\n\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-8s %s\n", commands[i].name, commands[i].summary);
	fputs("\n`fairfs COMMAND --help` gives a command's arguments.\n", out);
}

static int run(int argc, char **argv)
{
	if (argc < 2) {
		print_help(stderr);
		return EXIT_USAGE;
	}
	if (!strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcmp(argv[1], "help")) {
		print_help(stdout);
		return EXIT_SUCCESS;
	}
	if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
		puts("fairfs " FAIRFS_VERSION);
		return EXIT_SUCCESS;
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(argv[1], commands[i].name))
			return commands[i].run(argc - 1, argv + 1);
	/* mount(8) gives no command. A bare word that names nothing is a misspelt one. */
	if (argc > 2 && (strchr(argv[1], '/') || argv[1][0] == '-' || !access(argv[1], F_OK)))
		return command_mount(argc, argv);
	log_message(LOG_ERR, "\"%s\" is not a command; `fairfs --help` lists them", argv[1]);
	return EXIT_USAGE;
}

int main(int argc, char **argv)
{
	int status = run(argc, argv);
	if ((fflush(stdout) || ferror(stdout)) && status == EXIT_SUCCESS) {
		log_message(LOG_ERR, "cannot write to standard output: %s", strerror(errno));
		return EXIT_FAILURE;
	}
	return status;
}
