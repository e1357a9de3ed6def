#include "backing/nfs/handshake.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PORTMAPPER_PORT = 111, USUAL_NFS_PORT = 2049 };

static int call_once(const struct endpoint *endpoint, double seconds, struct call call)
{
	_Atomic double timeout = seconds;
	struct connection_options options = {
		.endpoint = *endpoint, .timeout = &timeout, .most_in_flight = 1, .no_io_uring = true
	};
	struct connection *connection;
	int result = connection_create(&options, &connection);
	if (result < 0)
		return result;
	call.identity = identity_of_mounter();
	result = connection_call(connection, &call);
	connection_destroy(connection);
	return result;
}

static int unreachable(const struct handshake *handshake, const char *service, unsigned port,
		       int cause, struct error *error)
{
	return error_set(
		error, cause == -EINVAL ? -EHOSTUNREACH : cause,
		"cannot reach the NFS server %s (%s, port %u): %s; check the host, that its "
		"server runs, and the firewall",
		handshake->url.host, service, port, strerror(-cause));
}

static int lacks_version(const struct handshake *handshake, struct error *error)
{
	return error_set(
		error, -EPROTONOSUPPORT,
		"%s does not offer NFS version 3 over TCP; if it has another version, mount "
		"the export with the kernel (mount -t nfs) and give fairfs that directory",
		handshake->url.host);
}

/* Ports */

/* A universal address ends in the port's two bytes, as in "::1.8.1". It is empty for none. */
static int take_universal_port(void *port, const void *wire)
{
	const char *address = ((const pmap3_string_result *)wire)->addr;
	const char *low = strrchr(address, '.');
	const char *high = low ? memrchr(address, '.', low - address) : NULL;
	if (high)
		*(uint32_t *)port = strtoul(high + 1, NULL, 10) << 8 | strtoul(low + 1, NULL, 10);
	return 0;
}

/* Fills in the port if it is 0. -EPROTONOSUPPORT: version 3 of the program is not registered. */
static int find_port(struct endpoint *endpoint, uint32_t program, double timeout)
{
	if (endpoint->port)
		return 0;
	struct endpoint portmapper = *endpoint;
	portmapper.port = PORTMAPPER_PORT;

	uint32_t port = 0;
	pmap2_mapping over_ipv4 = { program, 3, IPPROTO_TCP, 0 };
	pmap3_mapping over_ipv6 = { program, 3, "tcp6", "", "" };
	struct call call = { .procedure = &proc_getport, .arguments = &over_ipv4, .reply = &port };
	if (strchr(endpoint->address, ':')) {
		call.procedure = &proc_getaddr;
		call.arguments = &over_ipv6;
		call.take = take_universal_port;
	}
	int result = call_once(&portmapper, timeout, call);
	endpoint->port = port;
	return result == 0 && endpoint->port == 0 ? -EPROTONOSUPPORT : result;
}

/* A server of version 4 alone has no need of a portmapper. */
static bool serves_only_other_versions(const struct handshake *handshake)
{
	struct endpoint usual = handshake->nfs;
	usual.port = USUAL_NFS_PORT;
	struct call call = { .procedure = &proc_null };
	return call_once(&usual, handshake->timeout, call) == -EPROTONOSUPPORT;
}

static int find_ports(struct handshake *handshake, struct error *error)
{
	const struct url *url = &handshake->url;
	handshake->nfs.port = url->nfs_port;
	handshake->mount.port = url->mount_port;

	int result = find_port(&handshake->nfs, NFS_PROGRAM, handshake->timeout);
	if (result == 0)
		result = find_port(&handshake->mount, MOUNT_PROGRAM, handshake->timeout);
	if (result < 0 && url->nfs_port) {
		/* Servers that do without a portmapper mostly answer both protocols on one port. */
		handshake->mount.port = url->nfs_port;
		return 0;
	}
	if (result == -EPROTONOSUPPORT ||
	    (result == -ECONNREFUSED && serves_only_other_versions(handshake)))
		return lacks_version(handshake, error);
	return result < 0 ? unreachable(handshake, "portmapper", PORTMAPPER_PORT, result, error)
			  : 0;
}

/* The mount protocol */

struct mount_reply {
	mountstat3 status;
	struct handle root;
	bool trusts_uids;
};

static int take_mount_reply(void *reply, const void *wire)
{
	struct mount_reply *mount = reply;
	const mountres3 *result = wire;
	mount->status = result->fhs_status;
	if (mount->status != MNT3_OK)
		return 0;

	const mountres3_ok *granted = &result->mountres3_u.mountinfo;
	mount->root = handle_from_wire(&(nfs_fh3){
		.data = { granted->fhandle.fhandle3_len, granted->fhandle.fhandle3_val } });
	mount->trusts_uids = granted->auth_flavors.auth_flavors_len == 0;
	for (size_t i = 0; i < granted->auth_flavors.auth_flavors_len; i++) {
		int flavor = granted->auth_flavors.auth_flavors_val[i];
		mount->trusts_uids |= flavor == AUTH_UNIX || flavor == AUTH_NONE;
	}
	return 0;
}

static int ask_to_mount(const struct handshake *handshake, char *path, struct mount_reply *reply)
{
	struct call call = {
		.procedure = &proc_mnt, .arguments = path, .reply = reply, .take = take_mount_reply
	};
	return call_once(&handshake->mount, handshake->timeout, call);
}

struct export_list {
	const char *wanted;
	char enclosing[URL_LONGEST_PATH + 1]; /* the innermost export that holds it */
	char names[256];
};

static bool is_within(const char *path, const char *directory)
{
	size_t length = strlen(directory);
	return strncmp(path, directory, length) == 0 &&
	       (length == 1 || path[length] == '\0' || path[length] == '/');
}

static int take_export_list(void *reply, const void *wire)
{
	struct export_list *list = reply;
	exportnode entry;
	for (const void *next = *(const exports *)wire; next; next = entry.ex_next) {
		memcpy(&entry, next, sizeof entry); /* libnfs does not align its lists */
		if (is_within(list->wanted, entry.ex_dir) &&
		    strlen(entry.ex_dir) > strlen(list->enclosing))
			snprintf(list->enclosing, sizeof list->enclosing, "%s", entry.ex_dir);
		size_t used = strlen(list->names);
		snprintf(list->names + used, sizeof list->names - used, "%s%s", used ? ", " : "",
			 entry.ex_dir);
	}
	return 0;
}

static int refused(const struct handshake *handshake, struct error *error)
{
	return error_set(
		error, -EACCES, "%s refused to let this machine mount %s; %s", handshake->url.host,
		handshake->url.path,
		geteuid() == 0
			? "check that the export admits this client"
			: "mount as root, or have the export admit this client with the option "
			  "'insecure'");
}

/* Servers give one status for an export that they lack and for one that they deny us. */
static int explain_failure(const struct handshake *handshake, mountstat3 status,
			   struct error *error)
{
	const struct url *url = &handshake->url;
	struct export_list list = { .wanted = url->path };
	struct call call = { .procedure = &proc_export, .reply = &list, .take = take_export_list };
	call_once(&handshake->mount, handshake->timeout, call);

	if (list.names[0] && !list.enclosing[0])
		return error_set(error, -ENOENT, "%s has no export %s; it exports %s", url->host,
				 url->path, list.names);
	struct mount_reply enclosing;
	bool admitted = list.enclosing[0] &&
			ask_to_mount(handshake, list.enclosing, &enclosing) == 0 &&
			enclosing.status == MNT3_OK;
	if (admitted || status == MNT3ERR_NOENT || status == MNT3ERR_NOTDIR)
		return error_set(error, -ENOENT, "%s has no exported directory %s; check the path",
				 url->host, url->path);
	return refused(handshake, error);
}

static int find_root(struct handshake *handshake, struct error *error)
{
	struct url *url = &handshake->url;
	struct mount_reply reply = { 0 };
	int result = ask_to_mount(handshake, url->path, &reply);
	if (result == -EACCES)
		return refused(handshake, error);
	if (result == -EPROTONOSUPPORT)
		return error_set(
			error, result,
			"%s has no mount service for NFS version 3 on port %u; give its port with "
			"?mountport=, or mount the export with the kernel and give fairfs that "
			"directory",
			url->host, handshake->mount.port);
	if (result < 0)
		return unreachable(handshake, "mount service", handshake->mount.port, result,
				   error);
	if (reply.status != MNT3_OK)
		return explain_failure(handshake, reply.status, error);
	if (!reply.trusts_uids)
		return error_set(
			error, -EACCES,
			"%s refused to let this machine mount %s without Kerberos; mount it with "
			"the kernel (mount -t nfs) and give fairfs that directory",
			url->host, url->path);
	handshake->root = reply.root;
	return 0;
}

static int describe_root(struct handshake *handshake, struct error *error)
{
	FSINFO3args about_export = { handle_to_wire(&handshake->root) };
	GETATTR3args about_root = { handle_to_wire(&handshake->root) };
	FSINFO3res limits;
	GETATTR3res root;
	struct call calls[] = {
		{ .procedure = &proc_fsinfo, .arguments = &about_export, .reply = &limits },
		{ .procedure = &proc_getattr, .arguments = &about_root, .reply = &root },
	};
	for (size_t i = 0; i < ARRAY_SIZE(calls); i++) {
		int result = call_once(&handshake->nfs, handshake->timeout, calls[i]);
		if (result == -EACCES || result == -EPERM || result == -ESTALE)
			return refused(handshake, error);
		if (result == -EPROTONOSUPPORT)
			return lacks_version(handshake, error);
		if (result < 0)
			return unreachable(handshake, "NFS", handshake->nfs.port, result, error);
	}
	handshake->limits = limits.FSINFO3res_u.resok;
	handshake->root_attributes = root.GETATTR3res_u.resok.obj_attributes;
	if (handshake->root_attributes.type != NF3DIR)
		return explain_failure(handshake, MNT3ERR_NOTDIR, error);
	return 0;
}

static int try_address(struct handshake *handshake, const struct addrinfo *address,
		       struct error *error)
{
	getnameinfo(address->ai_addr, address->ai_addrlen, handshake->nfs.address,
		    sizeof handshake->nfs.address, NULL, 0, NI_NUMERICHOST);
	handshake->mount = handshake->nfs;

	int result = find_ports(handshake, error);
	if (result == 0)
		result = find_root(handshake, error);
	return result < 0 ? result : describe_root(handshake, error);
}

int handshake_begin(struct handshake *handshake, struct error *error)
{
	const char *host = handshake->url.host;
	struct addrinfo *addresses;
	int result = getaddrinfo(host, NULL, &(struct addrinfo){ .ai_socktype = SOCK_STREAM },
				 &addresses);
	if (result != 0)
		return error_set(error, -EHOSTUNREACH,
				 "cannot find the host %s: %s; check its name", host,
				 gai_strerror(result));

	/* A server's own refusal says more than a later address's silence would. */
	for (const struct addrinfo *address = addresses; address; address = address->ai_next) {
		result = try_address(handshake, address, error);
		if (result == 0 || result == -EACCES || result == -ENOENT)
			break;
	}
	freeaddrinfo(addresses);
	return result;
}

void handshake_end(struct handshake *handshake)
{
	struct call call = { .procedure = &proc_umnt, .arguments = handshake->url.path };
	call_once(&handshake->mount, MIN(handshake->timeout, 1), call);
}
