#include "fs/control/listener.h"

#include <errno.h>
#include <microhttpd.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "fs/control/channel.h"

enum { MOST_CONNECTIONS = 64, IDLE_SECONDS = 5 };
/* Pages that slow clients have yet to take. */
static const size_t MOST_UNSENT_BYTES = 16 * MIB;
static const double LONGEST_REST = 1;

struct listener {
	char *(*render)(void *context);
	void *context;
	char *address; /* NULL: off */
	struct MHD_Daemon *server;

	/* Atomic because two servers overlap during a move. */
	atomic_size_t unsent_bytes;
	_Atomic double rested_at;
};

struct page {
	struct listener *listener;
	char *text;
	size_t length;
};

static enum MHD_Result respond(struct MHD_Connection *connection, unsigned status,
			       struct MHD_Response *response)
{
	if (!response)
		return MHD_NO;
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
				"text/plain; version=0.0.4; charset=utf-8");
	enum MHD_Result result = MHD_queue_response(connection, status, response);
	MHD_destroy_response(response);
	return result;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned status, const char *line)
{
	return respond(connection, status,
		       MHD_create_response_from_buffer(strlen(line), (void *)line,
						       MHD_RESPMEM_PERSISTENT));
}

static void free_page(void *argument)
{
	struct page *page = argument;
	page->listener->unsent_bytes -= page->length;
	free(page->text);
	free(page);
}

/* A page takes the cache's lock, so a flood of requests is made to leave it mostly alone. */
static char *render_paced(struct listener *listener)
{
	double early = listener->rested_at - clock_now(&system_clock), used = 0;
	if (early > 0)
		usleep((useconds_t)(MIN(early, LONGEST_REST) * 1e6));
	channel_rest(&used);
	char *text = listener->render(listener->context);
	listener->rested_at =
		clock_now(&system_clock) + channel_rest(&used) / CHANNEL_CALLS_PER_USER;
	return text;
}

static struct MHD_Response *create_page(struct listener *listener)
{
	char *text = listener->unsent_bytes < MOST_UNSENT_BYTES ? render_paced(listener) : NULL;
	struct page *page = text ? malloc(sizeof *page) : NULL;
	if (!page) {
		free(text);
		return NULL;
	}
	*page = (struct page){ listener, text, strlen(text) };
	listener->unsent_bytes += page->length;
	struct MHD_Response *response = MHD_create_response_from_buffer_with_free_callback_cls(
		page->length, text, free_page, page);
	if (!response)
		free_page(page);
	return response;
}

static enum MHD_Result handle(void *listener, struct MHD_Connection *connection, const char *url,
			      const char *method, const char *version, const char *upload,
			      size_t *upload_size, void **state)
{
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "Use GET.\n");
	if (strcmp(url, "/metrics") != 0)
		return refuse(connection, MHD_HTTP_NOT_FOUND, "The metrics are at /metrics.\n");
	struct MHD_Response *page = create_page(listener);
	if (!page)
		return refuse(connection, MHD_HTTP_SERVICE_UNAVAILABLE, "Try again later.\n");
	return respond(connection, MHD_HTTP_OK, page);
}

static int resolve(const char *address, struct addrinfo **found, struct error *error)
{
	const char *colon = strrchr(address, ':');
	if (!colon || !colon[1])
		return error_set(error, -EINVAL,
				 "metrics.listen: \"%s\" has no port; write HOST:PORT", address);
	char host[NI_MAXHOST];
	int bracket = address[0] == '[' && colon[-1] == ']';
	snprintf(host, sizeof host, "%.*s", (int)(colon - address) - 2 * bracket,
		 address + bracket);
	const struct addrinfo hints = { .ai_flags = AI_PASSIVE | AI_NUMERICSERV,
					.ai_socktype = SOCK_STREAM };
	int code = getaddrinfo(*host ? host : NULL, colon + 1, &hints, found);
	if (code)
		return error_set(error, -EINVAL, "metrics.listen: cannot resolve \"%s\": %s",
				 address, gai_strerror(code));
	return 0;
}

/* A descriptor, or an errno. */
static int listen_at(const struct addrinfo *address)
{
	int on = 1;
	int descriptor = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (descriptor < 0)
		return -errno;
	if (!setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) &&
	    !bind(descriptor, address->ai_addr, address->ai_addrlen) &&
	    !listen(descriptor, SOMAXCONN))
		return descriptor;
	int code = -errno;
	close(descriptor);
	return code;
}

static int open_socket(const char *address, struct error *error)
{
	struct addrinfo *found = NULL;
	int result = resolve(address, &found, error);
	if (result)
		return result;
	result = -EADDRNOTAVAIL;
	/* A port that is taken stays an error, or scrapes would reach two programs by turns. */
	for (struct addrinfo *next = found; next && result < 0 && result != -EADDRINUSE;
	     next = next->ai_next)
		result = listen_at(next);
	freeaddrinfo(found);
	if (result < 0)
		error_set(error, result, "metrics.listen: cannot listen on %s: %s; choose another",
			  address, strerror(-result));
	return result;
}

static void stop(struct listener *listener)
{
	if (listener->server)
		MHD_stop_daemon(listener->server);
	listener->server = NULL;
}

/* Stops the old server once the new one runs. */
static int start(struct listener *listener, const char *address, struct error *error)
{
	int descriptor = open_socket(address, error);
	if (descriptor < 0)
		return descriptor;
	struct MHD_Daemon *server = MHD_start_daemon(
		MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, handle, listener,
		MHD_OPTION_LISTEN_SOCKET, descriptor, MHD_OPTION_CONNECTION_LIMIT, MOST_CONNECTIONS,
		MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, MHD_OPTION_END);
	if (!server)
		return error_set(error, -EIO, "metrics.listen: cannot start serving on %s",
				 address);
	stop(listener);
	listener->server = server;
	return 0;
}

static bool same_port(const char *address, const char *other)
{
	return !strcmp(strrchr(address, ':'), strrchr(other, ':'));
}

/* The old address may be what is in the way, as 127.0.0.1:9747 is of :9747. */
static int restart(struct listener *listener, const char *address, struct error *error)
{
	struct error loss;
	stop(listener);
	int code = start(listener, address, error);
	if (code && start(listener, listener->address, &loss))
		log_message(LOG_ERR, "%s", loss.text);
	return code;
}

int listener_move(struct listener *listener, const char *address, struct error *error)
{
	if (address && listener->server && !strcmp(address, listener->address))
		return 0;
	char *copy = address ? strdup(address) : NULL;
	if (address && !copy)
		return error_set(error, -ENOMEM, "out of memory");
	int code = 0;
	if (!address)
		stop(listener);
	else if ((code = start(listener, address, error)) == -EADDRINUSE && listener->server &&
		 same_port(address, listener->address))
		code = restart(listener, address, error);
	if (code) {
		free(copy);
		return code;
	}
	free(listener->address);
	listener->address = copy;
	return 0;
}

struct listener *listener_create(char *(*render)(void *context), void *context)
{
	struct listener *listener = calloc(1, sizeof *listener);
	if (listener) {
		listener->render = render;
		listener->context = context;
	}
	return listener;
}

void listener_destroy(struct listener *listener)
{
	if (!listener)
		return;
	stop(listener);
	free(listener->address);
	free(listener);
}
