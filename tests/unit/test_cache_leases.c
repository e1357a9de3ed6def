/* The cache's side of the fast lane. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/unit/rig.h"

enum { A, B, C };
#define CACHE "cache = { size = \"4MiB\"; };"

static struct cache_lease *lease(struct rig *rig, int tenant, struct rig_file *file)
{
	return cache_lease_get(file->cached, rig->tenants[tenant]);
}

static struct cache_lease *read_and_lease(struct rig *rig, int tenant, struct rig_file *file)
{
	rig_pass(rig, tenant, file);
	return lease(rig, tenant, file);
}

static void assert_holder_sees(const struct cache_lease *held, const char *bytes, size_t size)
{
	static char seen[5 * MIB];
	assert_int_equal(pread(cache_lease_passthrough_id(held), seen, sizeof seen, 0), size);
	assert_int_equal(memcmp(seen, bytes, size), 0);
}

static void a_lease_is_the_caches_one_copy(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, MIB + 5);
	rig_read(rig, A, file, 0, MIB);
	assert_null(lease(rig, A, file));
	struct cache_lease *held = read_and_lease(rig, A, file);
	assert_non_null(held);
	assert_holder_sees(held, file->bytes, MIB + 5);
	assert_int_equal(rig_report(rig).transit_bytes, 0);
	assert_int_equal(rig_pass(rig, B, file).hit_bytes, MIB + 5);

	rig_pass(rig, A, rig_file(rig, 8 * MIB));
	rig_wait(rig, 2);
	assert_holder_sees(held, file->bytes, MIB + 5);
	assert_int_equal(rig_tenant(rig, A).leased_bytes, MIB + 4 * KIB);
	cache_lease_put(held);
	rig_wait(rig, 1);
	assert_int_equal(rig_tenant(rig, A).leased_bytes, 0);
	rig_destroy(rig);
}

static void a_first_pass_goes_straight_into_the_lane(void **state)
{
	struct rig *rig = rig_create("cache = { size = \"16MiB\"; };");
	struct rig_file *file = rig_file(rig, 4 * MIB + 1);
	rig_pass(rig, A, file);
	struct rig_read before = { 0 }, after = { 0 };
	rig_start(rig, &before, A, file, 2 * MIB, 1);
	struct cache_lease *held = lease(rig, A, file);
	rig_start(rig, &after, A, file, 2 * MIB, 1);
	assert_ptr_equal(before.read.parts[1].iov_base, after.read.parts[1].iov_base);
	rig_check(&before, file);
	rig_check(&after, file);
	assert_holder_sees(held, file->bytes, 4 * MIB + 1);
	cache_lease_put(held);
	rig_destroy(rig);
}

static void leases_stay_within_shares_and_the_cap(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *first = rig_file(rig, 3 * MIB / 2), *second = rig_file(rig, MIB);
	struct cache_lease *held = read_and_lease(rig, A, first);
	assert_non_null(held);
	assert_null(read_and_lease(rig, A, second));
	cache_lease_put(held);
	rig_wait(rig, 1);

	rig_read(rig, B, second, 0, 1);
	rig_read(rig, C, second, 0, 1);
	assert_null(lease(rig, A, first));
	rig_destroy(rig);
}

static void whoever_owes_a_delay_gets_no_lease(void **state)
{
	struct rig *rig = rig_create(CACHE "policy = { name = \"fairride\"; };");
	struct rig_file *file = rig_file(rig, MIB);
	struct cache_lease *held = read_and_lease(rig, A, file);
	rig_pass(rig, B, rig_file(rig, 4 * MIB));
	assert_null(lease(rig, B, file));
	assert_at_least(rig_pass(rig, B, file).delay, 0.4);
	cache_lease_put(held);
	rig_destroy(rig);
}

static void writes_reach_the_holder_and_a_change_behind_does_not(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, MIB / 2);
	struct cache_lease *held = read_and_lease(rig, A, file);
	rig_write(file, 100, 50000, 'w');
	rig_write(file, MIB, 10, 'x');
	assert_holder_sees(held, file->bytes, MIB + 10);
	assert_int_equal(rig_tenant(rig, A).charged_bytes, MIB + 4 * KIB);
	rig_truncate(file, MIB / 4);
	assert_holder_sees(held, file->bytes, MIB / 4);
	rig_audit(rig);

	file->version.mtime.tv_sec++;
	cache_file_validate(file->cached, &file->version);
	static char old[MIB / 4];
	memcpy(old, file->bytes, sizeof old);
	rig_write(file, 0, 10, 'y');
	assert_holder_sees(held, old, sizeof old);

	struct cache_lease *fresh = read_and_lease(rig, B, file);
	assert_int_not_equal(cache_lease_passthrough_id(fresh), cache_lease_passthrough_id(held));
	assert_holder_sees(fresh, file->bytes, MIB / 4);
	cache_lease_put(held);
	cache_lease_put(fresh);
	rig_wait(rig, 1);
	assert_int_equal(rig_report(rig).used, MIB / 4);
	assert_int_equal(rig_report(rig).transit_bytes, 0);
	rig_destroy(rig);
}

static void a_truncation_spares_a_reply_under_way(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, MIB);
	struct cache_lease *held = read_and_lease(rig, A, file);
	struct rig_read read = { 0 };
	rig_start(rig, &read, B, file, MIB / 2, 100);
	cache_file_truncated(file->cached, 0);
	assert_holder_sees(held, "", 0);
	rig_check(&read, file);
	cache_lease_put(held);
	rig_destroy(rig);
}

static void a_mapping_keeps_its_lease_after_the_close(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, MIB);
	struct cache_lease *held = read_and_lease(rig, A, file);
	char path[64];
	snprintf(path, sizeof path, "/proc/self/fd/%d", cache_lease_passthrough_id(held));
	int descriptor = open(path, O_RDONLY | O_CLOEXEC);
	char *mapping = mmap(NULL, MIB, PROT_READ, MAP_SHARED, descriptor, 0);
	close(descriptor);
	cache_lease_put(held);
	rig_wait(rig, 2);
	rig_pass(rig, A, rig_file(rig, 8 * MIB));
	assert_int_equal(memcmp(mapping, file->bytes, MIB), 0);
	assert_int_equal(rig_report(rig).leased_bytes, MIB);
	munmap(mapping, MIB);
	rig_wait(rig, 1);
	assert_int_equal(rig_report(rig).leased_bytes, 0);
	rig_destroy(rig);
}

static void idle_lanes_give_up_their_descriptors(void **state)
{
	struct rig *rig = rig_create(CACHE);
	for (int i = 0; i < 12; i++) {
		struct cache_lease *held = read_and_lease(rig, A, rig_file(rig, 128 * KIB));
		assert_non_null(held);
		cache_lease_put(held);
		rig_wait(rig, 1);
	}
	for (int i = 0; i < 12; i++)
		assert_int_equal(rig_pass(rig, A, &rig->files[i]).hit_bytes, 128 * KIB);
	rig_destroy(rig);
}

static void a_lease_is_taken_to_read_what_direct_opens_do(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, MIB);
	for (uint64_t quarter = 0; quarter < 4; quarter++) {
		cache_file_opened(file->cached);
		rig_read(rig, A, file, quarter * MIB / 4, MIB / 4);
	}
	cache_lease_put(lease(rig, A, file));
	assert_int_equal(rig_tenant(rig, A).lease_estimated_bytes, MIB / 4);
	rig_destroy(rig);
}

static void the_kernel_is_given_a_memfd_once_and_for_its_life(void **state)
{
	struct rig *rig = rig_create(CACHE);
	struct rig_file *file = rig_file(rig, MIB);
	rig->refuses_passthrough = true;
	assert_null(read_and_lease(rig, A, file));
	rig->refuses_passthrough = false;
	for (int i = 0; i < 3; i++) {
		cache_lease_put(read_and_lease(rig, A, file));
		rig_wait(rig, 2);
	}
	assert_int_equal(rig->passthrough_opens, 1);
	assert_int_equal(rig->passthrough_closes, 0);
	rig_truncate(file, 0);
	assert_int_equal(rig->passthrough_closes, 1);
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_lease_is_the_caches_one_copy),
		cmocka_unit_test(a_first_pass_goes_straight_into_the_lane),
		cmocka_unit_test(leases_stay_within_shares_and_the_cap),
		cmocka_unit_test(whoever_owes_a_delay_gets_no_lease),
		cmocka_unit_test(writes_reach_the_holder_and_a_change_behind_does_not),
		cmocka_unit_test(a_truncation_spares_a_reply_under_way),
		cmocka_unit_test(a_mapping_keeps_its_lease_after_the_close),
		cmocka_unit_test(the_kernel_is_given_a_memfd_once_and_for_its_life),
		cmocka_unit_test(idle_lanes_give_up_their_descriptors),
		cmocka_unit_test(a_lease_is_taken_to_read_what_direct_opens_do),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
