#include "fs/process.h"

#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

char *process_read(pid_t pid, const char *name)
{
	char path[64], *text = NULL;
	size_t size = 0;
	snprintf(path, sizeof path, "/proc/%d/%s", pid, name);
	FILE *file = fopen(path, "re");
	if (!file)
		return NULL;
	if (getdelim(&text, &size, '\0', file) < 0) {
		free(text);
		text = NULL;
	}
	fclose(file);
	return text;
}

/* What follows a label such as "\nUid:", or "". The kernel escapes newlines in a thread's name. */
static const char *field(const char *status, const char *label)
{
	const char *found = strstr(status, label);
	return found ? found + strlen(label) : "";
}

/* Reads at most `most` numbers from the rest of a line, and returns how many the line has. */
static size_t read_ids(const char *line, id_t *ids, size_t most)
{
	for (size_t count = 0;; count++) {
		line += strspn(line, " \t");
		if (*line < '0' || *line > '9')
			return count;
		char *end;
		id_t id = strtoul(line, &end, 10);
		if (count < most)
			ids[count] = id;
		line = end;
	}
}

enum uid_kind { REAL, EFFECTIVE, SAVED, FILESYSTEM, KINDS };

static bool has_uid(const char *status, enum uid_kind kind, uid_t uid)
{
	id_t uids[KINDS];
	return read_ids(field(status, "\nUid:"), uids, KINDS) == KINDS && uids[kind] == uid;
}

size_t process_groups(pid_t pid, uid_t uid, gid_t **groups)
{
	char *status = process_read(pid, "status");
	/* access(2) acts with the real uid, which /proc does not show as a change. */
	bool acts_as = status && (has_uid(status, FILESYSTEM, uid) || has_uid(status, REAL, uid));
	const char *line = acts_as ? field(status, "\nGroups:") : "";
	size_t count = read_ids(line, NULL, 0);
	*groups = count ? calloc(count, sizeof **groups) : NULL;
	count = *groups ? read_ids(line, *groups, count) : 0;
	free(status);
	return count;
}

bool process_is(pid_t pid, uid_t uid, const char *name)
{
	char *status = process_read(pid, "status");
	const char *found =
		status && has_uid(status, FILESYSTEM, uid) ? field(status, "Name:\t") : "";
	bool same = !strncmp(found, name, strlen(name)) && found[strlen(name)] == '\n';
	free(status);
	return same;
}

static uint64_t signal_set(const char *status, const char *label)
{
	return strtoull(field(status, label), NULL, 16);
}

static uint64_t signal_bit(int number)
{
	return (uint64_t)1 << (number - 1);
}

bool process_is_dying(pid_t pid)
{
	char *status = process_read(pid, "status");
	if (!status)
		return false;
	uint64_t pending = signal_set(status, "\nSigPnd:") | signal_set(status, "\nShdPnd:");
	uint64_t survived = signal_set(status, "\nSigBlk:") | signal_set(status, "\nSigIgn:") |
			    signal_set(status, "\nSigCgt:");
	free(status);

	static const int harmless[] = { SIGCHLD, SIGCONT, SIGURG,  SIGWINCH,
					SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU };
	for (size_t i = 0; i < sizeof harmless / sizeof *harmless; i++)
		survived |= signal_bit(harmless[i]);
	return pending & ~survived;
}
