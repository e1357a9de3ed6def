#include "cli/client.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/log.h"
#include "base/util.h"
#include "cli/commands.h"

static const size_t LONGEST_ANSWER = 64 * MIB;
/* A busy daemon is asked again for about twenty seconds. */
enum { MOST_REFUSALS = 250, PAUSE_STEP_US = 1000, LONGEST_PAUSE_US = 100000 };

int exchange_init(struct exchange *exchange, const char *path, const char *verb,
		  const json_t *arguments, struct error *error)
{
	*exchange = (struct exchange){ .path = path };
	char *text = arguments ? json_dumps(arguments, JSON_COMPACT) : strdup("{}");
	if (!text)
		return error_set(error, -ENOMEM, "out of memory");
	int length = snprintf(exchange->request, sizeof exchange->request, CONTROL_PREFIX "%s %s",
			      verb, text);
	free(text);
	if (length > XATTR_NAME_MAX)
		return error_set(error, -ENAMETOOLONG,
				 "the tenant's name is too long; list it under a shorter one");
	pthread_setname_np(pthread_self(), CONTROL_CLIENT_NAME);
	return 0;
}

void exchange_finish(struct exchange *exchange)
{
	free(exchange->text);
	exchange->text = NULL;
	exchange->length = 0;
	exchange->ticket = 0;
}

static bool is_outside_mount(int code)
{
	return code == -EOPNOTSUPP || code == -ENODATA;
}

static int fail(const struct exchange *exchange, int code, struct error *error)
{
	const char *reason = strerror(-code);
	if (is_outside_mount(code))
		reason = "not in a fairfs mount; `findmnt -t fuse.fairfs` lists them";
	else if (code == -ENOTCONN || code == -ECONNABORTED)
		reason = "the mount's daemon has ended; unmount it and mount it again";
	else if (code == -EPROTO)
		reason = "the mount's daemon does not understand this version of fairfs";
	else if (code == -EBUSY)
		reason = "too many commands are running on the mount; try again later";
	return error_set(error, code, "%s: %s", exchange->path, reason);
}

static int fetch_page(struct exchange *exchange)
{
	char page[CONTROL_PAGE], more[XATTR_NAME_MAX], ticket[CONTROL_TICKET_DIGITS + 1] = "";
	snprintf(more, sizeof more, CONTROL_PREFIX CONTROL_MORE " %" PRIx64, exchange->ticket);
	ssize_t length = getxattr(exchange->path, exchange->ticket ? more : exchange->request, page,
				  sizeof page);
	if (length < 0)
		return -errno;
	if (length < CONTROL_TICKET_DIGITS || exchange->length > LONGEST_ANSWER)
		return -EPROTO;

	size_t added = (size_t)length - CONTROL_TICKET_DIGITS;
	char *text = realloc(exchange->text, exchange->length + added + 1);
	if (!text)
		return -ENOMEM;
	memcpy(text + exchange->length, page + CONTROL_TICKET_DIGITS, added);
	memcpy(ticket, page, CONTROL_TICKET_DIGITS);
	exchange->text = text;
	exchange->length += added;
	exchange->ticket = strtoull(ticket, NULL, 16);
	return 0;
}

static int take_answer(struct exchange *exchange, json_t **answer, struct error *error)
{
	json_auto_t *json = json_loadb(exchange->text, exchange->length, 0, NULL);
	exchange_finish(exchange);
	exchange->refusals = 0;
	if (!json_is_object(json))
		return fail(exchange, -EPROTO, error);
	if (json_object_get(json, "error"))
		return error_set(error, -(int)MAX(count_at(json, "errno") % 4096, 1), "%s: %s",
				 exchange->path, text_at(json, "error"));
	*answer = json_incref(json);
	return 1;
}

int exchange_step(struct exchange *exchange, json_t **answer, struct error *error)
{
	int code = fetch_page(exchange);
	if (!code)
		return exchange->ticket ? 0 : take_answer(exchange, answer, error);
	exchange_finish(exchange);
	if ((code != -EBUSY && code != -ETIME && code != -EINTR) ||
	    ++exchange->refusals > MOST_REFUSALS)
		return fail(exchange, code, error);
	usleep(MIN(exchange->refusals * PAUSE_STEP_US, LONGEST_PAUSE_US));
	return 0;
}

int client_call(const char *path, const char *verb, const json_t *arguments, json_t **answer,
		struct error *error)
{
	struct exchange exchange;
	json_auto_t *json = NULL;
	int result = exchange_init(&exchange, path, verb, arguments, error);
	while (!result)
		result = exchange_step(&exchange, &json, error);
	if (result > 0 && answer)
		*answer = json_incref(json);
	return MIN(result, 0);
}

int client_failure(int code, const struct error *error)
{
	static const int wrong_calls[] = { EOPNOTSUPP, ENODATA,	     ENOENT, ENOTDIR,
					   ELOOP,      ENAMETOOLONG, ESRCH,  EINVAL };
	log_message(LOG_ERR, "%s", error->text);
	for (size_t i = 0; i < ARRAY_SIZE(wrong_calls); i++)
		if (code == -wrong_calls[i])
			return EXIT_USAGE;
	return EXIT_FAILURE;
}

int client_stopped(const char *path, int code, const struct error *error)
{
	if (!is_outside_mount(code))
		return code ? client_failure(code, error) : EXIT_SUCCESS;
	log_message(LOG_INFO, "%s has been unmounted", path);
	return EXIT_SUCCESS;
}

int client_print_json(const json_t *json)
{
	if (json_dumpf(json, stdout,
		       JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12))) {
		log_message(LOG_ERR, "cannot write to standard output: %s", strerror(errno));
		return EXIT_FAILURE;
	}
	putchar('\n');
	return EXIT_SUCCESS;
}
