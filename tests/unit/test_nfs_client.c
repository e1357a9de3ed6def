/* The parts of the NFS client that need no server. tests/mount/test_nfs*.py has the rest. */
#include <errno.h>
#include <poll.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#include "backing/nfs/poller.h"
#include "backing/nfs/protocol.h"
#include "backing/nfs/url.h"

static void urls_name_a_host_a_path_and_ports(void **state)
{
	static const struct {
		const char *source, *host, *path;
		unsigned nfs_port, mount_port;
	} cases[] = {
		{ "nfs://filer/data", "filer", "/data", 0, 0 },
		{ "nfs://filer/", "filer", "/", 0, 0 },
		{ "nfs://filer:/srv/data/", "filer", "/srv/data", 0, 0 },
		{ "nfs://filer//srv/data//?", "filer", "/srv/data", 0, 0 },
		{ "nfs3://filer:2050/a%20b%3F%25", "filer", "/a b?%", 2050, 0 },
		{ "nfs://[::1]:1/x?mountport=65535", "::1", "/x", 1, 65535 },
		{ "nfs://filer/x?version=3&nfsport=7&mountport=8&", "filer", "/x", 7, 8 },
		{ "nfs://filer/x?port=7&vers=3", "filer", "/x", 7, 0 },
	};
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct url url;
		struct error error;
		assert_int_equal(url_parse(cases[i].source, &url, &error), 0);
		assert_string_equal(url.host, cases[i].host);
		assert_string_equal(url.path, cases[i].path);
		assert_int_equal(url.nfs_port, cases[i].nfs_port);
		assert_int_equal(url.mount_port, cases[i].mount_port);
	}
}

static void assert_refused(const char *source, const char *cause)
{
	struct url url;
	struct error error;
	assert_int_equal(url_parse(source, &url, &error), -EINVAL);
	if (!strstr(error.text, cause))
		fail_msg("\"%s\" does not say \"%s\"", error.text, cause);
}

static void bad_urls_are_refused_with_their_cause(void **state)
{
	static const char *const cases[][2] = {
		{ "nfs:///data", "no host" },
		{ "nfs://filer", "no export" },
		{ "nfs://filer?version=3", "no export" },
		{ "nfs://[::1/data", "closing ]" },
		{ "nfs://alice@filer/data", "own name" },
		{ "nfs://filer:0/data", "1 to 65535" },
		{ "nfs://filer:65536/data", "1 to 65535" },
		{ "nfs://filer:-1/data", "1 to 65535" },
		{ "nfs://filer/data?mountport=", "1 to 65535" },
		{ "nfs://filer/data?nfsport=20x", "1 to 65535" },
		{ "nfs://filer/100%", "%25" },
		{ "nfs://filer/a%00b", "%25" },
		{ "nfs://filer/data?uid=0", "unknown option" },
		{ "nfs://filer/data?version=4", "with the kernel" },
		{ "nfs://filer/data?vers=4.1", "with the kernel" },
		{ "nfs4://filer/data", "with the kernel" },
	};
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_refused(cases[i][0], cases[i][1]);

	char source[2048] = "nfs://";
	memset(source + strlen(source), 'x', 2000);
	assert_refused(source, "host name is too long");
	source[10] = '/';
	assert_refused(source, "path is longer");
}

static void a_request_carries_the_groups_that_matter_and_no_others(void **state)
{
	gid_t groups[40];
	for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
		groups[i] = 100 + i;
	struct caller caller = {
		.uid = 1, .gid = 2, .groups = groups, .group_count = ARRAY_SIZE(groups)
	};

	struct identity identity = identity_of(&caller, (gid_t[]){ 139, 7 }, 2);
	assert_int_equal(identity.group_count, IDENTITY_MOST_GROUPS);
	assert_true(identity_has_group(&identity, 139));
	assert_true(identity_has_group(&identity, 100));
	assert_false(identity_has_group(&identity, 7));
}

static void check_poller(struct poller *poller)
{
	for (int round = 0; round < 20; round++) {
		int ends[2];
		assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
		assert_int_equal(poller_wait(poller, ends[0], POLLIN, 0), 0);
		assert_true(poller_wait(poller, ends[0], POLLIN | POLLOUT, -1) & POLLOUT);
		poller_nudge(poller);
		assert_int_equal(poller_wait(poller, ends[0], POLLIN, -1), 0);

		/* The peer sees the close only if no poll holds the socket open. */
		poller_forget_socket(poller);
		close(ends[0]);
		while (!(poller_wait(poller, ends[1], POLLIN, -1) & POLLHUP))
			continue;
		poller_forget_socket(poller);
		close(ends[1]);
		assert_int_equal(poller_wait(poller, -1, 0, 0.001), 0);
	}
	poller_finish(poller);
}

static void the_poller_works_in_a_ring(void **state)
{
	struct poller poller;
	assert_int_equal(poller_init(&poller, true), 0);
	if (!poller.has_ring) {
		poller_finish(&poller);
		skip();
	}
	check_poller(&poller);
}

static void the_poller_works_without_one(void **state)
{
	struct poller poller;
	assert_int_equal(poller_init(&poller, false), 0);
	assert_false(poller.has_ring);
	check_poller(&poller);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(urls_name_a_host_a_path_and_ports),
		cmocka_unit_test(bad_urls_are_refused_with_their_cause),
		cmocka_unit_test(a_request_carries_the_groups_that_matter_and_no_others),
		cmocka_unit_test(the_poller_works_in_a_ring),
		cmocka_unit_test(the_poller_works_without_one),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
