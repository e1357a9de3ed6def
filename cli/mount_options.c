#include "cli/mount_options.h"

#include <errno.h>
#include <fuse_opt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/suggest.h"
#include "base/util.h"

/* In these lists a name that ends in '=' or '-' stands for all that begin with it. */
static const char *const ours[] = { "config=", "size=", "policy=",     "ro",
				    "rw",      "cover", "no_io_uring", NULL };
static const char *const for_the_kernel[] = {
	"suid",	      "nosuid",	     "dev",	     "nodev",	"exec",	   "noexec",
	"sync",	      "async",	     "dirsync",	     "atime",	"noatime", "context=",
	"fscontext=", "defcontext=", "rootcontext=", "fsname=", NULL
};
/* For mount(8) and systemd, or about access times that the storage keeps, or always in force. */
static const char *const without_effect[] = { "defaults",    "auto",
					      "noauto",	     "user",
					      "user=",	     "users",
					      "nouser",	     "owner",
					      "group",	     "_netdev",
					      "nofail",	     "x-",
					      "X-",	     "comment=",
					      "silent",	     "loud",
					      "relatime",    "norelatime",
					      "strictatime", "nostrictatime",
					      "diratime",    "nodiratime",
					      "lazytime",    "nolazytime",
					      "nonempty",    "default_permissions",
					      "allow_other", "subtype=",
					      NULL };

/* What follows `name` in the option, or NULL if it is some other option. */
static const char *match(const char *option, const char *name)
{
	size_t length = strlen(name);
	bool is_prefix = strchr("=-", name[length - 1]);
	if (strncmp(option, name, length) != 0 || (!is_prefix && option[length]))
		return NULL;
	return option + length;
}

static bool is_among(const char *option, const char *const *names)
{
	while (*names && !match(option, *names))
		names++;
	return *names;
}

static int replace(char **place, char *text, struct error *error)
{
	if (!text)
		return error_set(error, -ENOMEM, "out of memory");
	free(*place);
	*place = text;
	return 0;
}

int mount_options_set_file(struct mount_options *options, const char *path, struct error *error)
{
	if (path[0] == '/' || strcmp(path, "-") == 0)
		return replace(&options->settings.path, strdup(path), error);
	char *directory = getcwd(NULL, 0), *absolute;
	if (!directory)
		return error_set(error, -errno,
				 "%s: the working directory is gone; give a full path", path);
	if (asprintf(&absolute, "%s/%s", directory, path) < 0)
		absolute = NULL;
	free(directory);
	return replace(&options->settings.path, absolute, error);
}

static int add_ours(struct mount_options *options, const char *option, struct error *error)
{
	const char *equals = strchr(option, '=');
	if (equals && !equals[1])
		return error_set(error, -EINVAL, "the mount option %s needs a value after it",
				 option);
	if (equals && match(option, "config="))
		return mount_options_set_file(options, equals + 1, error);
	if (equals)
		return replace(match(option, "size=") ? &options->settings.size
						      : &options->settings.policy,
			       strdup(equals + 1), error);
	if (match(option, "cover"))
		options->cover = true;
	else if (match(option, "no_io_uring"))
		options->no_io_uring = true;
	else
		options->read_only = match(option, "ro");
	return 0;
}

static int refuse_unknown(const char *option, struct error *error)
{
	if (match(option, "remount"))
		return error_set(
			error, -EINVAL,
			"fairfs cannot be remounted; change its file and run `fairfs reload`");
	char word[64];
	size_t length = strcspn(option, "=");
	snprintf(word, sizeof word, "%.*s", (int)MIN(length + 1, sizeof word - 1), option);
	struct suggestion suggestion = { .word = word };
	const char *const *lists[] = { ours, for_the_kernel, without_effect };
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		for (const char *const *name = lists[i]; *name; name++)
			suggestion_offer(&suggestion, *name);
	return error_set(error, -EINVAL, "\"%s\" is not a mount option; %s", option,
			 suggestion.nearest ? suggestion_remedy(&suggestion).text
					    : "`fairfs mount --help` lists them");
}

static int add_option(struct mount_options *options, const char *option, struct error *error)
{
	if (match(option, "allow_other") && geteuid() != 0)
		return error_set(error, -EINVAL,
				 "only root can act with other users' rights; mount as root, or "
				 "leave allow_other out");
	if (!*option || is_among(option, without_effect))
		return 0;
	if (is_among(option, ours))
		return add_ours(options, option, error);
	if (!is_among(option, for_the_kernel))
		return refuse_unknown(option, error);
	if (fuse_opt_add_opt_escaped(&options->kernel, option) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	return 0;
}

/* Ends the first option, and returns the rest or NULL. A comma within quotes ends nothing. */
static char *cut_first(char *list)
{
	bool quoted = false;
	for (; *list; list++) {
		quoted ^= *list == '"';
		if (*list == ',' && !quoted) {
			*list = '\0';
			return list + 1;
		}
	}
	return NULL;
}

int mount_options_add(struct mount_options *options, const char *list, struct error *error)
{
	char *copy = NULL;
	int result = replace(&copy, strdup(list), error);
	for (char *option = copy, *rest; option && result == 0; option = rest) {
		rest = cut_first(option);
		result = add_option(options, option, error);
	}
	free(copy);
	return result;
}

void mount_options_finish(struct mount_options *options)
{
	free(options->settings.path);
	free(options->settings.size);
	free(options->settings.policy);
	free(options->kernel);
}
