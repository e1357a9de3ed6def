/* Which tenant an id or a cgroup is, and what a slow name service may hold up. */
#include <errno.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/util.h"
#include "fs/tenants/names.h"
#include "fs/tenants/rules.h"

static struct tenant_rules *rules_for(enum tenant_by by, struct tenant_config *tenants,
				      size_t count)
{
	const struct config config = { .tenant_by = by, .tenants = tenants, .tenant_count = count };
	struct tenant_rules *rules = tenant_rules_create(&config);
	assert_non_null(rules);
	return rules;
}

static void expect_id(const struct tenant_rules *rules, id_t id, const char *login,
		      const char *tenant)
{
	char buffer[TENANT_NAME_SIZE];
	assert_string_equal(tenant_rules_match_id(rules, id, login, buffer), tenant);
}

static void expect_cgroup(const struct tenant_rules *rules, const char *text, const char *tenant)
{
	char buffer[TENANT_NAME_SIZE], cgroups[256];
	snprintf(cgroups, sizeof cgroups, "%s", text);
	assert_string_equal(tenant_rules_match_cgroup(rules, cgroups, buffer), tenant);
}

static void users_match_by_number_login_or_name(void **state)
{
	struct tenant_config tenants[] = {
		{ .name = "no-such-dana" },
		{ .name = "etl", .users = (char *[]){ "1007", "root", "no-such-erin" }, 3 },
	};
	struct tenant_rules *rules = rules_for(TENANT_BY_UID, tenants, ARRAY_SIZE(tenants));
	expect_id(rules, 1007, "anyone", "etl");
	expect_id(rules, 0, NULL, "etl");		/* the name service has gone down since */
	expect_id(rules, 70001, "no-such-erin", "etl"); /* or has come up since */
	expect_id(rules, 70002, "no-such-dana", "no-such-dana");
	expect_id(rules, 70003, "frank", "frank");
	expect_id(rules, 70004, NULL, "70004");
	tenant_rules_destroy(rules);
}

static void bearing_a_tenants_name_does_not_join_it(void **state)
{
	struct tenant_config tenants[] = {
		{ .name = "etl", .users = (char *[]){ "1007" }, 1 },
		{ .name = "2000", .users = (char *[]){ "1008", "4294969296" }, 2 },
	};
	struct tenant_rules *rules = rules_for(TENANT_BY_UID, tenants, ARRAY_SIZE(tenants));
	expect_id(rules, 70001, "etl", "70001");
	expect_id(rules, 2000, NULL, "2000+");
	tenant_rules_destroy(rules);
}

static void the_deepest_listed_cgroup_counts(void **state)
{
	struct tenant_config tenants[] = {
		{ .name = "yarn", .users = (char *[]){ "/yarn/" }, 1 },
		{ .name = "urgent", .users = (char *[]){ "yarn/urgent" }, 1 },
	};
	struct tenant_rules *rules = rules_for(TENANT_BY_CGROUP, tenants, ARRAY_SIZE(tenants));
	expect_cgroup(rules, "0::/yarn\n", "yarn");
	expect_cgroup(rules, "0::/yarn/urgently\n", "yarn");
	expect_cgroup(rules, "0::/yarn/urgent/task:1\n", "urgent");
	expect_cgroup(rules, "3:cpu,cpuacct:/yarn/a\n0::/system.slice\n", "yarn");
	expect_cgroup(rules, "0::/yarnish\n", "/yarnish");
	tenant_rules_destroy(rules);
}

static void an_unlisted_process_is_named_by_the_hierarchy_in_use(void **state)
{
	struct tenant_rules *rules = rules_for(TENANT_BY_CGROUP, NULL, 0);
	expect_cgroup(rules, "4:memory:/m\n1:cpu:/c\n0::/u\n", "/u");
	expect_cgroup(rules, "4:memory:/m\n2:name=systemd:/s\n1:cpu:/c\n0::/\n", "/c");
	expect_cgroup(rules, "4:memory:/m\n3:pids:/p\n0::/\n", "/p");
	expect_cgroup(rules, "4:memory:/m\n0::/\n", "/m");
	expect_cgroup(rules, "0::/\n", "/");
	char buffer[TENANT_NAME_SIZE];
	assert_null(tenant_rules_match_cgroup(rules, NULL, buffer));
	tenant_rules_destroy(rules);
}

enum { STUCK = 1 };
static sem_t release;
static atomic_uint lookups;

static int look_up(enum id_kind kind, id_t id, char name[ID_NAME_SIZE])
{
	lookups++;
	if (id == STUCK)
		sem_wait(&release);
	snprintf(name, ID_NAME_SIZE, "%s%u", kind == ID_USER ? "user" : "group", id);
	return id % 2 ? 0 : -ENOENT;
}

static void expect_name(struct names *names, enum id_kind kind, id_t id, const char *expected)
{
	char name[ID_NAME_SIZE];
	while (!names_get(names, kind, id, name))
		usleep(1000);
	assert_string_equal(name, expected);
}

static void a_stuck_lookup_holds_up_nobody_else(void **state)
{
	char name[ID_NAME_SIZE];
	struct names *names = names_create(&(struct names_options){ look_up, 0.01 });
	lookups = 0;
	assert_false(names_get(names, ID_USER, STUCK, name));
	assert_false(names_get(names, ID_USER, STUCK, name));
	expect_name(names, ID_USER, 3, "user3");
	expect_name(names, ID_GROUP, 3, "group3");
	sem_post(&release);
	expect_name(names, ID_USER, STUCK, "user1");
	assert_int_equal(lookups, 3);
	names_destroy(names);
}

static void a_lookup_is_pending_until_it_is_answered(void **state)
{
	struct names *names = names_create(&(struct names_options){ look_up, 600 });
	assert_true(names_pending(names, ID_USER, STUCK));
	assert_true(names_pending(names, ID_USER, STUCK));
	sem_post(&release);
	expect_name(names, ID_USER, STUCK, "user1");
	assert_false(names_pending(names, ID_USER, STUCK));
	names_destroy(names);
}

static void only_so_many_names_are_kept(void **state)
{
	char name[ID_NAME_SIZE];
	struct names *names = names_create(&(struct names_options){ look_up, 600 });
	for (id_t id = 2; id < 4200; id++)
		assert_int_equal(names_get(names, ID_USER, id, name), id % 2);
	lookups = 0;
	assert_false(names_get(names, ID_USER, 4198, name));
	assert_int_equal(lookups, 0);
	assert_true(names_get(names, ID_USER, 3, name));
	assert_int_equal(lookups, 1);
	names_destroy(names);
}

int main(void)
{
	sem_init(&release, 0, 0);
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(users_match_by_number_login_or_name),
		cmocka_unit_test(bearing_a_tenants_name_does_not_join_it),
		cmocka_unit_test(the_deepest_listed_cgroup_counts),
		cmocka_unit_test(an_unlisted_process_is_named_by_the_hierarchy_in_use),
		cmocka_unit_test(a_stuck_lookup_holds_up_nobody_else),
		cmocka_unit_test(a_lookup_is_pending_until_it_is_answered),
		cmocka_unit_test(only_so_many_names_are_kept),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
