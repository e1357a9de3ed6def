#include "conditions.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"

enum { MOST_RULES = 128, ANY = -1, NANOSECONDS = 1000000000 };
enum fault { FAULT_EIO, FAULT_ENOSPC, FAULT_ESTALE, FAULT_STALL, FAULT_SHORT, FAULT_EOF };

static const char *const fault_names[] = { "eio", "enospc", "estale", "stall", "short", "eof", 0 };
static const char *const call_names[] = { "read", "write", "sync", "open", "names", 0 };

struct rule {
	enum fault fault;
	unsigned calls; /* a bit for each call_kind */
	double chance;
	long long inode, uid, times; /* or ANY */
};

struct rules {
	struct rule list[MOST_RULES];
	size_t count;
};

static atomic_ullong bytes_read, reads, bytes_written, stalled, faults;
static atomic_long tick; /* nanoseconds */

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* guards all that follows */
static pthread_cond_t rules_changed = PTHREAD_COND_INITIALIZER;
static struct rules rules;
static double bytes_per_second, latency, link_free_at;

static const struct rule *rule_that_strikes(const struct call *call)
{
	for (struct rule *rule = rules.list; rule < rules.list + rules.count; rule++) {
		if (!(rule->calls & 1U << call->kind) || rule->times == 0 ||
		    (rule->inode != ANY && (ino_t)rule->inode != call->inode) ||
		    (rule->uid != ANY && rule->uid != call->uid) || drand48() >= rule->chance)
			continue;
		if (rule->times != ANY)
			rule->times--;
		faults++;
		return rule;
	}
	return NULL;
}

static int strike(enum fault fault, struct call *call)
{
	switch (fault) {
	case FAULT_SHORT:
		call->length = divide_up(call->length, 2);
		return 0;
	case FAULT_EOF:
		call->length = 0;
		return 0;
	case FAULT_ENOSPC:
		return -ENOSPC;
	case FAULT_ESTALE:
		return -ESTALE;
	default:
		return -EIO;
	}
}

int meet_faults(struct call *call)
{
	const struct rule *rule;

	pthread_mutex_lock(&lock);
	while ((rule = rule_that_strikes(call)) && rule->fault == FAULT_STALL) {
		stalled++;
		pthread_cond_wait(&rules_changed, &lock);
		stalled--;
	}
	int result = rule ? strike(rule->fault, call) : 0;
	pthread_mutex_unlock(&lock);
	return result;
}

void cross_link(enum call_kind kind, size_t bytes)
{
	if (kind == CALL_READ) {
		bytes_read += bytes;
		reads++;
	} else {
		bytes_written += bytes;
	}

	struct timespec time;
	clock_gettime(CLOCK_MONOTONIC, &time);
	double now = time.tv_sec + time.tv_nsec * 1e-9;

	pthread_mutex_lock(&lock);
	link_free_at = MAX(link_free_at, now) + (bytes_per_second ? bytes / bytes_per_second : 0);
	double done = link_free_at + latency;
	pthread_mutex_unlock(&lock);

	time.tv_sec = done;
	time.tv_nsec = (done - time.tv_sec) * NANOSECONDS;
	while (done > now && clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == EINTR)
		;
}

void round_to_tick(struct timespec *time)
{
	long unit = tick;
	if (unit)
		time->tv_nsec -= time->tv_nsec % unit;
}

static int index_of(const char *const *names, const char *name)
{
	for (int i = 0; names[i]; i++)
		if (strcmp(names[i], name) == 0)
			return i;
	return -1;
}

static bool parse_calls(char *text, unsigned *calls)
{
	*calls = 0;
	while (text) {
		int kind = index_of(call_names, strsep(&text, ","));
		if (kind < 0)
			return false;
		*calls |= 1U << kind;
	}
	return true;
}

static bool parse_condition(char *value, struct rule *rule)
{
	const char *key = strsep(&value, "=");
	if (!value)
		return false;
	if (strcmp(key, "on") == 0)
		return parse_calls(value, &rule->calls);

	char *end = value;
	if (strcmp(key, "chance") == 0)
		rule->chance = strtod(value, &end);
	else if (strcmp(key, "inode") == 0)
		rule->inode = strtoll(value, &end, 10);
	else if (strcmp(key, "uid") == 0)
		rule->uid = strtoll(value, &end, 10);
	else if (strcmp(key, "times") == 0)
		rule->times = strtoll(value, &end, 10);
	return end != value && !*end;
}

static bool parse_rule(char *text, struct rule *rule)
{
	int fault = index_of(fault_names, strsep(&text, " "));
	if (fault < 0)
		return false;
	*rule = (struct rule){ fault, 1U << CALL_READ, 1, ANY, ANY, ANY };
	while (text)
		if (!parse_condition(strsep(&text, " "), rule))
			return false;
	return true;
}

static int set_faults(char *text)
{
	struct rules parsed = { 0 };
	while (text && *text)
		if (parsed.count == MOST_RULES ||
		    !parse_rule(strsep(&text, ";"), &parsed.list[parsed.count++]))
			return -EINVAL;

	pthread_mutex_lock(&lock);
	rules = parsed;
	pthread_cond_broadcast(&rules_changed);
	pthread_mutex_unlock(&lock);
	return 0;
}

static int set_link(char *text)
{
	double megabytes = strtod(text, &text), milliseconds = strtod(text, &text);
	if (*text || megabytes < 0 || milliseconds < 0)
		return -EINVAL;

	pthread_mutex_lock(&lock);
	bytes_per_second = megabytes * 1e6;
	latency = milliseconds / 1e3;
	link_free_at = 0;
	pthread_mutex_unlock(&lock);
	return 0;
}

static int set_tick(char *text)
{
	double milliseconds = strtod(text, &text);
	if (*text || milliseconds < 0 || milliseconds > 1000)
		return -EINVAL;
	tick = milliseconds * 1e6;
	return 0;
}

int control_get(const char *name, unsigned long long *value)
{
	static const char *const names[] = { "user.bytes",   "user.reads",  "user.written",
					     "user.stalled", "user.faults", NULL };
	static atomic_ullong *const counts[] = { &bytes_read, &reads, &bytes_written, &stalled,
						 &faults };
	int index = index_of(names, name);
	if (index < 0)
		return -ENODATA;
	*value = *counts[index];
	return 0;
}

int control_set(const char *name, char *value)
{
	static const char *const names[] = { "user.fault", "user.link", "user.tick", NULL };
	static int (*const setters[])(char *) = { set_faults, set_link, set_tick };
	int index = index_of(names, name);
	return index < 0 ? -ENODATA : setters[index](value);
}
