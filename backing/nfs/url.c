#include "backing/nfs/url.h"

#include <ctype.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static const char other_version[] =
	"fairfs speaks only NFS version 3; mount the export with the kernel (mount -t nfs) and "
	"give fairfs that directory";
static const char bad_port[] = "a port must be a number from 1 to 65535";

/* A part of the source. Each parser below gives NULL, or what is wrong with its part. */
struct span {
	const char *start;
	size_t length;
};

static bool span_is(struct span span, const char *text)
{
	return strlen(text) == span.length && memcmp(span.start, text, span.length) == 0;
}

/* Moves the cursor up to the first of `ends`, and gives what it passed. */
static struct span take_until(const char **cursor, const char *ends)
{
	struct span span = { *cursor, strcspn(*cursor, ends) };
	*cursor += span.length;
	return span;
}

static bool skip(const char **cursor, char expected)
{
	bool found = **cursor == expected;
	*cursor += found;
	return found;
}

static const char *parse_port(struct span span, uint16_t *port)
{
	char *end;
	unsigned long number = strtoul(span.start, &end, 10);
	if (!isdigit((unsigned char)*span.start) || end != span.start + span.length ||
	    number == 0 || number > UINT16_MAX)
		return bad_port;
	*port = number;
	return NULL;
}

static const char *parse_server(const char **cursor, struct url *url)
{
	bool bracketed = skip(cursor, '[');
	struct span host = take_until(cursor, bracketed ? "]" : ":/?");
	if (bracketed && !skip(cursor, ']'))
		return "the IPv6 address lacks its closing ]";
	if (host.length == 0)
		return "no host is named; write nfs://host/export";
	if (host.length >= sizeof url->host)
		return "the host name is too long";
	if (memchr(host.start, '@', host.length))
		return "each user acts under their own name; write nfs://host/export";
	memcpy(url->host, host.start, host.length);

	/* A bare colon is the habit of mount(8)'s host:/export. */
	if (!skip(cursor, ':') || **cursor == '/')
		return NULL;
	return parse_port(take_until(cursor, "/?"), &url->nfs_port);
}

/* The byte that the two hexadecimal digits at `digits` stand for, or 0. */
static char escaped_byte(const char *digits)
{
	if (!isxdigit((unsigned char)digits[0]) || !isxdigit((unsigned char)digits[1]))
		return 0;
	return (char)strtol((char[]){ digits[0], digits[1], '\0' }, NULL, 16);
}

static const char *parse_path(struct span span, struct url *url)
{
	if (*span.start != '/')
		return "no export is named; write nfs://host/export";
	while (span.length > 1 && span.start[1] == '/')
		span = (struct span){ span.start + 1, span.length - 1 };
	while (span.length > 1 && span.start[span.length - 1] == '/')
		span.length--;

	for (size_t in = 0, out = 0; in < span.length; in++) {
		char byte = span.start[in];
		if (byte == '%') {
			byte = escaped_byte(span.start + in + 1);
			in += 2;
		}
		if (!byte)
			return "the path has a bad % escape; write %25 for a percent sign";
		if (out == URL_LONGEST_PATH)
			return "the path is longer than the 1024 bytes that NFS allows";
		url->path[out++] = byte;
	}
	return NULL;
}

static const char *parse_option(struct span key, struct span value, struct url *url)
{
	if (span_is(key, "nfsport") || span_is(key, "port"))
		return parse_port(value, &url->nfs_port);
	if (span_is(key, "mountport"))
		return parse_port(value, &url->mount_port);
	if (span_is(key, "version") || span_is(key, "vers") || span_is(key, "nfsvers"))
		return span_is(value, "3") ? NULL : other_version;
	return "unknown option; those that the URL takes are nfsport, mountport and version";
}

static const char *parse(const char *cursor, struct url *url)
{
	struct span scheme = take_until(&cursor, ":");
	if (strncmp(cursor, "://", 3) != 0)
		return "not a URL; write nfs://host/export";
	if (!span_is(scheme, "nfs") && !span_is(scheme, "nfs3"))
		return other_version;
	cursor += 3;

	const char *fault = parse_server(&cursor, url);
	if (!fault)
		fault = parse_path(take_until(&cursor, "?"), url);
	while (!fault && *cursor && *++cursor) {
		struct span key = take_until(&cursor, "=&");
		skip(&cursor, '=');
		fault = parse_option(key, take_until(&cursor, "&"), url);
	}
	return fault;
}

int url_parse(const char *source, struct url *url, struct error *error)
{
	struct url parsed = { 0 };
	const char *fault = parse(source, &parsed);
	if (fault)
		return error_set(error, -EINVAL, "%.512s: %s", source, fault);
	*url = parsed;
	return 0;
}
