/*
 * Random tenants, weights, reserves and workloads under every policy and order. After each step the
 * charges add up, the size and the limits hold, and nobody has lost a block of their reserve.
 */
#include <stdio.h>
#include <stdlib.h>

#include "cache/steer.h"
#include "tests/unit/rig.h"

enum { SEEDS = 80, STEPS = 600, FILES = 12 };

struct world {
	struct rig *rig;
	uint64_t random, size;
	int tenants;
	uint64_t reserves[RIG_MOST_TENANTS];
	struct cache_lease *leases[RIG_MOST_TENANTS];
	char settings[2048];
};

static uint64_t below(struct world *world, uint64_t bound)
{
	return random_next(&world->random) % bound;
}

static void draw_settings(struct world *world, uint64_t policy)
{
	FILE *out = fmemopen(world->settings, sizeof world->settings, "w");
	world->size = (16 + below(world, 48)) * RIG_BLOCK;
	fprintf(out, "cache = { size = %ju; }; policy = { name = \"%s\"; window = 60; };",
		(uintmax_t)world->size, policy_choices.policy(policy % 8));
	fputs("tenants = (", out);
	for (int i = 0; i < world->tenants; i++) {
		uint64_t reserve = below(world, 2) * below(world, world->size / world->tenants);
		world->reserves[i] = reserve;
		fprintf(out, "{ name = \"%c\"; weight = %ju; reserve = %ju; eviction = \"%s\";",
			'a' + i, (uintmax_t)(1 + below(world, 4)), (uintmax_t)reserve,
			policy_choices.eviction(below(world, 5)));
		/* A limit is the tenant's own doing, so it goes with no reserve here. */
		if (!reserve && !below(world, 3))
			fprintf(out, "limit = %ju;",
				(uintmax_t)(RIG_BLOCK + below(world, world->size)));
		fputs("},", out);
	}
	fputs(");", out);
	fclose(out);
}

static uint64_t held_by(struct world *world, int tenant)
{
	uint64_t bytes = 0;
	for (size_t i = 0; i < FILES; i++)
		bytes += round_up(
			rig_file_report(world->rig, tenant, &world->rig->files[i]).owned_bytes,
			CONFIG_PAGE);
	return bytes;
}

static void read_sparing_reserves(struct world *world, int reader, struct rig_file *file)
{
	int watched = (reader + 1 + (int)below(world, world->tenants - 1)) % world->tenants;
	/* A holder's own copy of a changed file is charged to it, and belongs to no file. */
	bool watching = !rig_tenant(world->rig, watched).leased_bytes;
	uint64_t safe = MIN(held_by(world, watched), world->reserves[watched]);
	uint64_t offset = below(world, 2) * below(world, file->version.size + 1);
	rig_read(world->rig, reader, file, offset, 1 + below(world, 20 * RIG_BLOCK));
	if (watching)
		assert_at_least(held_by(world, watched), safe);
}

static void toggle_lease(struct world *world, int tenant, struct rig_file *file)
{
	struct cache_lease **lease = &world->leases[tenant];
	if (*lease)
		cache_lease_put(*lease);
	*lease =
		*lease || !file ? NULL : cache_lease_get(file->cached, world->rig->tenants[tenant]);
}

static void disturb(struct world *world, int tenant, struct rig_file *file)
{
	struct cache_tenant *who = world->rig->tenants[tenant];
	switch (below(world, 8)) {
	case 0:
		rig_write(file, below(world, 12 * RIG_BLOCK), 1 + below(world, RIG_BLOCK), 'w');
		break;
	case 1:
		rig_truncate(file, below(world, 16 * RIG_BLOCK));
		break;
	case 2:
		if (cache_unpin(file->cached, who) < 0)
			cache_pin(file->cached, who);
		break;
	case 3:
		cache_prefer(file->cached, who, (double)below(world, 3));
		break;
	case 4:
		cache_drop(file->cached, below(world, 2) ? who : NULL);
		break;
	case 5:
		rig_wait(world->rig, (double)below(world, 20));
		break;
	default:
		toggle_lease(world, tenant, file);
	}
}

static void run(uint64_t seed)
{
	struct world world = { .random = seed << 32 };
	world.tenants = 2 + (int)below(&world, RIG_MOST_TENANTS - 1);
	draw_settings(&world, seed);
	struct rig *rig = world.rig = rig_create("%s", world.settings);
	for (size_t i = 0; i < FILES; i++)
		rig_file(rig, 1 + below(&world, 16 * RIG_BLOCK));

	for (int step = 0; step < STEPS; step++) {
		int tenant = (int)below(&world, world.tenants);
		struct rig_file *file = &rig->files[below(&world, 1 + below(&world, FILES))];
		if (step == STEPS / 2) {
			draw_settings(&world, below(&world, 8));
			rig_configure(rig, "%s", world.settings);
		} else if (below(&world, 4)) {
			read_sparing_reserves(&world, tenant, file);
		} else {
			disturb(&world, tenant, file);
		}
		const char *fault = cache_audit(rig->cache);
		if (fault)
			fail_msg("seed %ju, step %d: %s", (uintmax_t)seed, step, fault);
	}
	for (int tenant = 0; tenant < world.tenants; tenant++)
		toggle_lease(&world, tenant, NULL);
	rig_destroy(rig);
}

static void the_books_balance_and_reserves_hold(void **state)
{
	const char *wanted = getenv("FAIRFS_SEEDS");
	for (uint64_t seed = 0; seed < (wanted ? strtoull(wanted, NULL, 10) : SEEDS); seed++)
		run(seed);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(the_books_balance_and_reserves_hold) };
	return cmocka_run_group_tests(tests, NULL, NULL);
}
