#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>

#include <cmocka.h>

#include "base/config.h"
#include "base/util.h"
#include "policy/policy.h"
#include "tests/unit/memory_file.h"

static const char every_key[] =
	"cache = { size = \"8GiB\"; block = \"64K\"; fast_lane = false; preallocate = true; };\n"
	"policy = { name = \"maxmin\"; fallback = \"isolate\"; sharing = \"selfish\";\n"
	"           eviction = \"lru\"; window = \"2min\"; interval = 0.5; };\n"
	"backing = { bandwidth = \"60MB/s\"; latency = \"5ms\"; revalidate = 0; timeout = 9; };\n"
	"tenant_by = \"gid\";\n"
	"tenants = (\n"
	"  { name = \"e\\\"t\\\\l\\n\"; users = [ \"alice\", \"1007\" ]; weight = 2; reserve = "
	"\"1GiB\";\n"
	"    limit = \"4GiB\"; eviction = \"lfu\"; bandwidth = \"200MB/s\"; },\n"
	"  { users = [ 12 ]; reserve = \"auto\"; target = { hard = 0.3; soft = \"60%\"; }; }\n"
	");\n"
	"metrics = { listen = \"[::1]:9747\"; };\n";

struct outcome {
	char text[2048];
};

/* The settings as printed, or the error without the file's name. */
static struct outcome load_path(const char *path)
{
	struct outcome outcome = {};
	struct config config;
	struct error error;
	config_defaults(&config);
	FILE *out = fmemopen(outcome.text, sizeof outcome.text, "w");
	if (config_load(&config, path, &policy_choices, &error) || config_check(&config, &error))
		fputs(strstr(error.text, path) + strlen(path), out);
	else
		config_print(&config, out);
	fclose(out);
	config_finish(&config);
	return outcome;
}

static struct outcome load(const char *text)
{
	return load_path(memory_file(text, strlen(text)));
}

static void load_every_key(struct config *config)
{
	struct error error;
	config_defaults(config);
	assert_int_equal(config_load(config, memory_file(every_key, strlen(every_key)),
				     &policy_choices, &error),
			 0);
}

static void expect_tenants(const struct config *config)
{
	assert_int_equal(config->tenant_count, 2);
	const struct tenant_config *etl = config_tenant(config, "e\"t\\l\n");
	assert_int_equal(etl->user_count, 2);
	assert_string_equal(etl->users[1], "1007");
	assert_true(etl->weight == 2 && etl->reserve == GIB && etl->limit == 4 * GIB);
	assert_true(etl->bandwidth == 2e8 && !etl->reserve_auto);
	assert_string_equal(etl->eviction, "lfu");

	const struct tenant_config *unnamed = config_tenant(config, "12");
	assert_true(unnamed->weight == 1 && unnamed->reserve_auto && !unnamed->limit);
	assert_true(unnamed->hard_target == 0.3 && unnamed->soft_target == 0.6);
	assert_null(config_tenant(config, "alice"));
}

static void every_key_reaches_its_field_and_a_copy(void **state)
{
	struct config original, config;
	load_every_key(&original);
	assert_int_equal(config_copy(&config, &original), 0);
	config_finish(&original);

	assert_true(config.size == 8 * GIB && config.block == 64 * KIB && !config.fast_lane);
	assert_true(config.preallocate);
	assert_string_equal(config.policy, "maxmin");
	assert_string_equal(config.eviction, "lru");
	assert_true(config.fallback == FALLBACK_ISOLATE && config.sharing == SHARING_SELFISH);
	assert_true(config.window == 120 && config.interval == 0.5);
	assert_true(config.bandwidth == 60e6 && config.latency == 0.005);
	assert_true(config.revalidate == 0 && config.timeout == 9);
	assert_int_equal(config.tenant_by, TENANT_BY_GID);
	assert_string_equal(config.metrics_listen, "[::1]:9747");
	expect_tenants(&config);
	config_finish(&config);
}

static void what_is_printed_reads_back(void **state)
{
	struct outcome printed = load(every_key);
	assert_non_null(strstr(printed.text, "name = \"e\\\"t\\\\l\\x0a\";"));
	assert_string_equal(load(printed.text).text, printed.text);
}

static void the_example_holds_the_defaults(void **state)
{
	assert_string_equal(load_path("etc/fairfs.conf").text, load("").text);
}

static void every_way_of_writing_gives_the_same_settings(void **state)
{
	static const char *const files[] = {
		"\ufeffcache = { size = \"4 gib\"; };\r\ntenants = ( { users = [ \"a\", 7 ]; "
		"weight = 2.0; } );",
		"cache = { size = 4294967296; };\rtenants = ( { users = [ \"a\", 7, ], weight = "
		"\"2\", }, ); # end",
		"cache: { size: 4294967296L }\ntenants: [ { users = ( a, 0x7 ) weight = 2e0 } ] // "
		"end",
		"cache = { size = 4 GiB };; /* a\n /x/*.y */ tenants = { name = a; users = [a,7]; "
		"weight = +2 }",
		"cache\u00a0= { size = \"4\" \"G\"; };\npolicy = { name = \"OPUS\"; };\n"
		"tenants = ( { users = [ \"a\", # first\n \"7\", /* last */ ]; weight = 2; } );\n",
	};
	struct outcome expected =
		load("cache = { size = \"4GiB\"; };\n"
		     "tenants = ( { name = \"a\"; users = [ \"a\", \"7\" ]; weight = 2; } );\n");
	assert_non_null(strstr(expected.text, "size = \"4GiB\";"));
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		assert_string_equal(load(files[i]).text, expected.text);
}

static void expect_refusals(const char *const (*cases)[2], size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct outcome outcome = load(cases[i][0]);
		if (strncmp(outcome.text, cases[i][1], strlen(cases[i][1])) != 0)
			fail_msg("expected `%s...`, got `%s`", cases[i][1], outcome.text);
	}
}

static void bad_syntax_is_refused_with_its_line(void **state)
{
	static const char *const cases[][2] = {
		{ "\n/* cache = { size = 1; };\n", ":2: the comment is never closed" },
		{ "/* one\ntenant_by = gid;\n/* two */", ":1: the comment is never closed" },
		{ "tenant_by = \"gid;\ncache = { size = \"1G\"; };",
		  ":1: the quote is never closed" },
		{ "\r\ncache = {\r\n size = 1;\r\n", ":2: a \"{\" is never closed" },
		{ "tenants = (\n{ name = a; );", ":2: a \"{\" is never closed" },
		{ "};", ":1: syntax error at `};`; this bracket closes nothing" },
		{ "tenants = ( { users = [ \"a\" \"b\" ]; } );",
		  ":1: syntax error at `\"b\" ]; } );`; put commas" },
		{ "tenant_by = \u201cgid\u201d;",
		  ":1: syntax error at `\u201cgid\u201d;`; put the value in straight" },
		{ "tenant_by = ;", ":1: syntax error at `;`; a value is missing" },
		{ "tenant_by =\n\n", ":1: the last key has no value" },
		{ "cache.size = 1;", ":1: a key has no dot; write cache = { size = ...; };" },
		{ "@include \"/\"\n", ":1: @include is not supported" },
		{ "tenant_by = uid;\ntenant_by = gid;", ":2: duplicate setting name" },
		{ "a = ((((((((((", ":1: syntax error at `((`; no setting is nested so deep" },
	};
	expect_refusals(cases, ARRAY_SIZE(cases));
	assert_string_equal(load_path("/").text, ": Is a directory; name a file");
	assert_non_null(strstr(load_path("/dev/zero").text, "is over 1 MiB"));
}

static void a_wrong_key_gets_the_right_one(void **state)
{
	static const char *const cases[][2] = {
		{ "cache = {\n szie = 1; };",
		  ":2: unknown key \"cache.szie\"; did you mean \"size\"?" },
		{ "Cache = {};", ":1: unknown key \"Cache\"; did you mean \"cache\"?" },
		{ "cache = { fast-lane = no; };",
		  ":1: unknown key \"cache.fast-lane\"; did you mean \"fast_lane\"?" },
		{ "tenants = ( { wieght = 1; } );",
		  ":1: unknown key \"wieght\"; did you mean \"weight\"?" },
		{ "size = 1;", ":1: unknown key \"size\"; put it in cache = { ... };" },
		{ "cache = { reserve = 1; };",
		  ":1: unknown key \"cache.reserve\"; put it in one of tenants" },
		{ "cache = { colour = 1; };", ":1: unknown key \"cache.colour\"; use one of: size, "
					      "block, fast_lane, preallocate" },
		{ "policy = \"opus\";", ":1: policy is a group; write policy = { name = ...; };" },
	};
	expect_refusals(cases, ARRAY_SIZE(cases));
}

static void a_wrong_value_is_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "cache = { size = \"lots\"; };", ":1: cache.size = \"lots\" is not valid" },
		{ "cache = { size = -1; };", ":1: cache.size = \"-1\" is out of range" },
		{ "cache = { size = \"150%\"; };", ":1: cache.size = \"150%\" is out of range" },
		{ "cache = { size = 99999999999999999999; };",
		  ":1: cache.size = \"99999999999999999999\" is out" },
		{ "cache = { size = [ 1 ]; };", ":1: cache.size takes one value" },
		{ "cache = { block = \"256KB\"; };",
		  ":1: cache.block = \"256KB\" is not valid; write a multiple" },
		{ "policy = { name = \"opsu\"; };",
		  ":1: policy.name = \"opsu\" is not valid; did you mean \"opus\"?" },
		{ "policy = { interval = 0; };", ":1: policy.interval = \"0\" is out of range" },
		{ "metrics = { listen = \"host:70000\"; };",
		  ":1: metrics.listen = \"host:70000\" is not valid" },
		{ "tenants = ( { name = a; weight = 0; } );",
		  ":1: weight = \"0\" is out of range" },
		{ "tenants = ( { users = [ 4294967296 ]; } );",
		  ":1: user 4294967296 is out of range" },
		{ "tenants = ( { users = \"a, b\"; } );", ":1: users is a list of names" },
		{ "tenants = ( { weight = 1; } );", ":1: the tenant has no name and no users" },
		{ "tenants = ( \"a\" );", ":1: a tenant is a group" },
	};
	expect_refusals(cases, ARRAY_SIZE(cases));
}

static void settings_that_contradict_each_other_are_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "cache = { size = 1G; };\ntenants = ( { name = a; reserve = 1G; },\n{ name = b; "
		  "reserve = 1M; } );",
		  ":3: tenant \"b\" takes the reserves to 1025MiB, above the cache's size of "
		  "1GiB" },
		{ "tenants = ( { name = a; },\n{ name = a; } );",
		  ":2: tenant \"a\" is listed twice" },
		{ "tenants = ( { users = [ a, 7 ]; }, { users = [ b, \"7\" ]; } );",
		  ":1: tenant \"b\" lists \"7\", who is in tenant \"a\" too" },
		{ "tenants = ( { name = a; reserve = 2M; limit = 1M; } );",
		  ":1: tenant \"a\" has a reserve of 2MiB, above" },
		{ "tenants = ( { name = a; target = { hard = 0.9; soft = 0.1; }; } );",
		  ":1: tenant \"a\" has a hard target" },
		{ "tenants = ( { name = a; reserve = auto; } );",
		  ":1: tenant \"a\" has reserve = \"auto\" and no" },
	};
	expect_refusals(cases, ARRAY_SIZE(cases));
}

static void a_failure_changes_nothing(void **state)
{
	static const char half_good[] = "cache = { size = 1G; }; tenants = (); tenant_by = none;";
	struct config config;
	struct error error;
	load_every_key(&config);
	assert_true(config_load(&config, memory_file(half_good, strlen(half_good)), &policy_choices,
				&error) < 0);
	assert_true(config_set(&config, "cache.size", "0", &policy_choices, &error) < 0);
	assert_int_equal(config.size, 8 * GIB);
	expect_tenants(&config);

	assert_int_equal(config_set(&config, "cache.size", "2g", &policy_choices, &error), 0);
	assert_int_equal(config.size, 2 * GIB);
	config_finish(&config);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_key_reaches_its_field_and_a_copy),
		cmocka_unit_test(what_is_printed_reads_back),
		cmocka_unit_test(the_example_holds_the_defaults),
		cmocka_unit_test(every_way_of_writing_gives_the_same_settings),
		cmocka_unit_test(bad_syntax_is_refused_with_its_line),
		cmocka_unit_test(a_wrong_key_gets_the_right_one),
		cmocka_unit_test(a_wrong_value_is_refused),
		cmocka_unit_test(settings_that_contradict_each_other_are_refused),
		cmocka_unit_test(a_failure_changes_nothing),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
