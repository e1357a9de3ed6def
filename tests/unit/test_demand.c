/* The bound on what is remembered of the tenants' reads. */
#include "cache/demand.h"
#include "tests/unit/rig.h"

static void read_files(struct demand_log *log, struct reader *reader, uint64_t first,
		       uint64_t count)
{
	for (uint64_t file = first; file < first + count; file++)
		assert_non_null(
			demand_note(log, reader, (struct block_name){ file, 0 }, 4096, 4096, 0));
}

static void a_lowered_bound_is_met_by_those_who_have_the_most(void **state)
{
	struct demand_log log;
	struct reader readers[3];
	demand_init(&log);
	log.window = 60;
	log.most = 1000;
	for (size_t i = 0; i < ARRAY_SIZE(readers); i++)
		demand_join(&log, &readers[i]);
	read_files(&log, &readers[0], 0, 600);
	read_files(&log, &readers[1], 1000, 300);
	read_files(&log, &readers[2], 2000, 20);

	log.most = 100;
	demand_expire(&log, 1);
	assert_int_equal(readers[0].count, 40);
	assert_int_equal(readers[1].count, 40);
	assert_int_equal(readers[2].count, 20);
	assert_int_equal(log.footprint, 100 * 4096);
	assert_null(demand_item(&log, (struct block_name){ 559, 0 }));
	assert_non_null(demand_item(&log, (struct block_name){ 560, 0 }));
	/* Or the small footprint would pass for the end of contention. */
	assert_true(log.overflowed_at == 1);

	for (size_t i = 0; i < ARRAY_SIZE(readers); i++)
		demand_leave(&log, &readers[i]);
	demand_finish(&log);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_lowered_bound_is_met_by_those_who_have_the_most),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
