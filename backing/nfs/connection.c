#include "backing/nfs/connection.h"

#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "backing/nfs/intake.h"
#include "backing/nfs/poller.h"
#include "backing/thread.h"
#include "base/clock.h"
#include "base/log.h"

/* Seconds. */
static const double tick = 0.05; /* between looks at the calls' ages */
static const double first_backoff = 0.05, longest_backoff = 2;
static const double longest_handshake = 5; /* after which TCP's own back-off is slower than ours */
static const double busy_pause = 0.2;	   /* before asking again of a server that said "later" */

struct connection {
	struct connection_options options;
	char machine[HOST_NAME_MAX + 1];
	pthread_t thread;
	struct poller poller;

	pthread_mutex_t lock;
	struct list incoming;
	bool stopping;

	/* The thread's own. */
	struct list waiting, sent;
	struct intake intake;
	unsigned in_flight;
	uint32_t next_xid;
	struct nfs_context *nfs;
	struct rpc_context *rpc; /* that of `nfs`; NULL between attempts */
	bool established, has_rejections, outage_logged;
	double attempted_at, retry_at, backoff, checked_at;
};

static double now(void)
{
	return clock_now(&system_clock);
}

static struct call *call_of(struct list *link)
{
	return container_of(link, struct call, link);
}

static void finish(struct call *call, int result)
{
	list_remove(&call->link);
	call->done(call, result);
}

/* Replies */

static int take_reply(struct call *call, const void *wire)
{
	int result = call->procedure->has_status ? status_to_errno(*(const nfsstat3 *)wire) : 0;
	if (result == 0 && call->take)
		return call->take(call->reply, wire);
	if (result == 0 && call->reply)
		memcpy(call->reply, wire, call->procedure->reply_size);
	return result;
}

static void note_answer(struct connection *connection)
{
	const struct endpoint *server = &connection->options.endpoint;
	if (connection->outage_logged)
		log_message(LOG_INFO, "NFS server %s answers again", server->address);
	connection->outage_logged = false;
	connection->backoff = 0;
}

/* libnfs gives the server's reason only as a sentence. */
static int rejection_to_errno(const char *reason)
{
	if (reason && strstr(reason, "not accepted"))
		return -EACCES;
	if (reason && (strstr(reason, "not available") || strstr(reason, "version mismatch")))
		return -EPROTONOSUPPORT;
	return -EIO;
}

static void replied(struct rpc_context *rpc, int status, void *wire, void *context)
{
	struct call *call = context;
	struct connection *connection = call->connection;
	if (status != RPC_STATUS_SUCCESS) {
		/* A lost connection looks just the same until rpc_service() has returned. */
		call->rejection = rejection_to_errno(status == RPC_STATUS_ERROR ? wire : NULL);
		connection->has_rejections = true;
		return;
	}

	note_answer(connection);
	connection->in_flight--;
	if (call->procedure->has_status && *(const nfsstat3 *)wire == NFS3ERR_JUKEBOX) {
		call->xid = connection->next_xid++;
		call->due_at = now() + busy_pause;
		list_move_last(&connection->waiting, &call->link);
	} else {
		finish(call, take_reply(call, wire));
	}
}

static void finish_rejected(struct connection *connection)
{
	connection->has_rejections = false;
	list_for_each(link, &connection->sent) {
		struct call *call = call_of(link);
		if (call->rejection) {
			connection->in_flight--;
			finish(call, call->rejection);
		}
	}
}

static struct read_arguments *find_read(struct intake *intake, uint32_t xid)
{
	list_for_each(link, &container_of(intake, struct connection, intake)->sent) {
		struct call *call = call_of(link);
		if (call->xid == xid && call->procedure == &proc_read && !call->rejection)
			return call->arguments;
	}
	return NULL;
}

static int process_fragment(struct intake *intake, char *fragment, size_t size)
{
	struct connection *connection = container_of(intake, struct connection, intake);
	return protocol_process(connection->rpc, fragment, (int)size) ? -EPROTO : 0;
}

/* Connecting */

/* Afterwards libnfs refers to no call, and those that were sent are first in line. */
static void disconnect(struct connection *connection)
{
	if (connection->rpc) {
		poller_forget_socket(&connection->poller);
		nfs_destroy_context(connection->nfs);
	}
	intake_reset(&connection->intake);
	connection->rpc = NULL;
	connection->established = false;
	connection->in_flight = 0;
	while (!list_empty(&connection->sent)) {
		struct call *call = call_of(connection->sent.prev);
		call->repeated = true;
		list_remove(&call->link);
		list_prepend(&connection->waiting, &call->link);
	}
}

static void note_outage(struct connection *connection, int cause)
{
	const struct endpoint *server = &connection->options.endpoint;
	if (connection->options.persistent && !connection->outage_logged)
		log_message(LOG_WARNING, "NFS server %s, port %u: %s; still trying",
			    server->address, server->port, strerror(-cause));
	connection->outage_logged = connection->options.persistent;
}

/* The first try is made at once and in silence, since servers close idle connections. */
static void recover(struct connection *connection, int cause)
{
	disconnect(connection);
	if (!connection->options.persistent) {
		list_for_each(link, &connection->waiting)
			finish(call_of(link), cause);
		return;
	}
	if (connection->backoff > 0)
		note_outage(connection, cause);
	connection->retry_at = now() + connection->backoff;
	connection->backoff = MIN(MAX(2 * connection->backoff, first_backoff), longest_backoff);
}

/* Keep-alives find a server that lost power while it owed us replies. */
static void tune_socket(int socket)
{
	static const struct {
		int level, name, value;
	} options[] = {
		{ IPPROTO_TCP, TCP_NODELAY, 1 },  { SOL_SOCKET, SO_KEEPALIVE, 1 },
		{ IPPROTO_TCP, TCP_KEEPIDLE, 5 }, { IPPROTO_TCP, TCP_KEEPINTVL, 5 },
		{ IPPROTO_TCP, TCP_KEEPCNT, 3 },
	};
	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		setsockopt(socket, options[i].level, options[i].name, &options[i].value,
			   sizeof(int));
}

static void connected(struct rpc_context *rpc, int status, void *data, void *context)
{
	struct connection *connection = context;
	if (status != RPC_STATUS_SUCCESS)
		return;
	tune_socket(rpc_get_fd(rpc));
	connection->established = true;
	if (connection->options.connects)
		++*connection->options.connects;
}

static int make_context(struct connection *connection)
{
	const struct endpoint *server = &connection->options.endpoint;
	connection->nfs = nfs_init_context();
	if (!connection->nfs)
		return -ENOMEM;
	nfs_set_timeout(connection->nfs, -1);
	connection->rpc = nfs_get_rpc_context(connection->nfs);
	if (rpc_connect_async(connection->rpc, server->address, server->port, connected,
			      connection))
		return errno ? -errno : -EHOSTUNREACH;
	return 0;
}

static void start_connecting(struct connection *connection)
{
	/* libnfs picks xids and reserved ports with static variables. */
	static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;

	connection->attempted_at = now();
	pthread_mutex_lock(&library_lock);
	int result = make_context(connection);
	pthread_mutex_unlock(&library_lock);
	if (result < 0)
		recover(connection, result);
}

static int socket_error(int socket)
{
	int code = 0;
	getsockopt(socket, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){ sizeof code });
	return code ? -code : -ECONNRESET;
}

static int exchange(struct connection *connection, int events)
{
	int socket = rpc_get_fd(connection->rpc), result = 0;
	if (events & (POLLERR | POLLHUP))
		return socket_error(socket);
	if (connection->options.carries_reads && protocol_process && (events & POLLIN)) {
		result = intake_receive(&connection->intake, socket);
		events &= ~POLLIN;
	}
	if (result == 0 && events && rpc_service(connection->rpc, events) < 0)
		return -ECONNRESET;
	return result;
}

static void service(struct connection *connection, int events)
{
	int result = exchange(connection, events);
	if (result < 0)
		recover(connection, result);
	else if (connection->has_rejections)
		finish_rejected(connection);
}

/* Sending */

static void send_call(struct connection *connection, struct call *call)
{
	struct identity *who = &call->identity;
	rpc_set_auth(connection->rpc,
		     libnfs_authunix_create(connection->machine, who->uid, who->gid,
					    who->group_count, who->groups));
	/* A repeat keeps its xid, by which the server may recognise it. */
	rpc_set_next_xid(connection->rpc, call->xid);
	call->rejection = 0;
	if (call->prepare)
		call->prepare(call);
	if (!call->procedure->send(connection->rpc, replied, call->arguments, call)) {
		finish(call, -EMSGSIZE);
		return;
	}
	list_move_last(&connection->sent, &call->link);
	connection->in_flight++;
}

static void send_waiting(struct connection *connection)
{
	double time = now();
	if (!connection->rpc && time >= connection->retry_at)
		start_connecting(connection);
	if (!connection->established)
		return;

	list_for_each(link, &connection->waiting) {
		if (connection->in_flight >= connection->options.most_in_flight)
			break;
		if (call_of(link)->due_at <= time)
			send_call(connection, call_of(link));
	}
	service(connection, POLLOUT);
}

static void expire_calls(struct connection *connection)
{
	double time = now(), too_old = time - *connection->options.timeout;
	if (time < connection->checked_at + tick)
		return;
	connection->checked_at = time;

	if (connection->rpc && !connection->established &&
	    time > connection->attempted_at + longest_handshake)
		recover(connection, -ETIMEDOUT);
	list_for_each(link, &connection->sent) {
		if (call_of(link)->started_at < too_old) {
			note_outage(connection, -ETIMEDOUT);
			disconnect(connection);
			break;
		}
	}
	list_for_each(link, &connection->waiting)
		if (call_of(link)->started_at < too_old)
			finish(call_of(link), -ETIMEDOUT);
}

/* False when it is time to stop. */
static bool take_incoming(struct connection *connection)
{
	pthread_mutex_lock(&connection->lock);
	list_for_each(link, &connection->incoming) {
		call_of(link)->xid = connection->next_xid++;
		list_move_last(&connection->waiting, link);
	}
	bool stopping = connection->stopping;
	pthread_mutex_unlock(&connection->lock);
	return !stopping;
}

static void await_events(struct connection *connection)
{
	struct rpc_context *rpc = connection->rpc;
	bool idle = list_empty(&connection->waiting) && list_empty(&connection->sent);
	int events = poller_wait(&connection->poller, rpc ? rpc_get_fd(rpc) : -1,
				 rpc ? rpc_which_events(rpc) : 0, idle ? -1 : tick);
	if (events)
		service(connection, events);
}

static void *run(void *context)
{
	struct connection *connection = context;
	while (take_incoming(connection)) {
		expire_calls(connection);
		if (!list_empty(&connection->waiting))
			send_waiting(connection);
		await_events(connection);
	}
	disconnect(connection);
	return NULL;
}

int connection_create(const struct connection_options *options, struct connection **created)
{
	struct connection *connection = malloc(sizeof *connection);
	if (!connection)
		return -ENOMEM;
	*connection = (struct connection){
		.options = *options,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.intake = { .find_read = find_read, .process = process_fragment },
	};
	list_init(&connection->incoming);
	list_init(&connection->waiting);
	list_init(&connection->sent);
	gethostname(connection->machine, sizeof connection->machine - 1);
	/* Servers remember replies by address and xid, so ours must not be another mount's. */
	connection->next_xid = unique_token();

	int result = poller_init(&connection->poller, !options->no_io_uring);
	if (result == 0) {
		result = thread_start(&connection->thread, "fairfs-nfs", run, connection);
		if (result < 0)
			poller_finish(&connection->poller);
	}
	if (result < 0)
		free(connection);
	else
		*created = connection;
	return result;
}

void connection_destroy(struct connection *connection)
{
	if (!connection)
		return;
	pthread_mutex_lock(&connection->lock);
	connection->stopping = true;
	pthread_mutex_unlock(&connection->lock);
	poller_nudge(&connection->poller);
	pthread_join(connection->thread, NULL);
	poller_finish(&connection->poller);
	free(connection);
}

bool connection_uses_io_uring(const struct connection *connection)
{
	return connection->poller.has_ring;
}

void connection_start(struct connection *connection, struct call *call)
{
	call->connection = connection;
	call->started_at = call->due_at = now();
	call->repeated = false;

	pthread_mutex_lock(&connection->lock);
	/* Under the lock, since the call's end may be the connection's. */
	if (list_empty(&connection->incoming))
		poller_nudge(&connection->poller);
	list_append(&connection->incoming, &call->link);
	pthread_mutex_unlock(&connection->lock);
}

struct awaited_call {
	struct call call;
	sem_t done;
	int result;
};

static void wake_caller(struct call *call, int result)
{
	struct awaited_call *awaited = container_of(call, struct awaited_call, call);
	awaited->result = result;
	sem_post(&awaited->done);
}

int connection_call(struct connection *connection, struct call *call)
{
	struct awaited_call awaited = { .call = *call };
	awaited.call.done = wake_caller;
	sem_init(&awaited.done, 0, 0);
	connection_start(connection, &awaited.call);
	while (sem_wait(&awaited.done) != 0)
		continue;
	sem_destroy(&awaited.done);
	call->repeated = awaited.call.repeated;
	return awaited.result;
}
