#include "policy/plan/lots.h"

#include <string.h>

#include "base/hash.h"
#include "base/util.h"
#include "policy/plan/ownership.h"

static const uint32_t no_lot = UINT32_MAX;

int lots_init(struct lots *lots, struct market *market)
{
	struct welfare most = { .tenant_count = market->bidder_count,
				.lot_count = market->item_count };

	*lots = (struct lots){ .market = market, .slot_count = 2 * market->item_count + 1 };
	welfare_init(&lots->table, &most, market->bid_count, &market->scratch);
	scratch_array(&market->scratch, lots->lot_of, market->item_count);
	scratch_array(&market->scratch, lots->slots, lots->slot_count);
	return market->scratch.failed ? -ENOMEM : ownership_ceilings(market, &lots->ceilings);
}

static double open_bytes(const struct lots *lots, size_t item)
{
	return (lots->ceilings[item] - lots->market->reserved[item]) * lots->market->sizes[item];
}

/* Writes the members who read an item after the last lot's, and returns how many they are. */
static uint32_t draft_lot(struct lots *lots, size_t item)
{
	const struct market *market = lots->market;
	struct welfare *table = &lots->table;
	uint32_t start = table->first[table->lot_count], end = start;

	for (uint32_t k = market->first_reader[item]; k < market->first_reader[item + 1]; k++) {
		if (table->weights[market->reader_tenant[k]] > 0) {
			table->tenants[end] = market->reader_tenant[k];
			table->densities[end++] = market->reader_density[k];
		}
	}
	return end - start;
}

static bool matches_draft(const struct welfare *table, uint32_t lot, uint32_t count)
{
	uint32_t first = table->first[lot], draft = table->first[table->lot_count];

	if (table->first[lot + 1] - first != count)
		return false;
	for (uint32_t k = 0; k < count; k++)
		if (table->tenants[first + k] != table->tenants[draft + k] ||
		    table->densities[first + k] != table->densities[draft + k])
			return false;
	return true;
}

/* The lot with the draft's readers, which is the draft itself if there was none. */
static uint32_t intern_draft(struct lots *lots, uint32_t count)
{
	struct welfare *table = &lots->table;
	uint32_t draft = table->first[table->lot_count];
	size_t slot = hash_pair(hash_bytes(&table->tenants[draft], count * sizeof(uint32_t)),
				hash_bytes(&table->densities[draft], count * sizeof(double))) %
		      lots->slot_count;

	for (; lots->slots[slot] != no_lot; slot = (slot + 1) % lots->slot_count)
		if (matches_draft(table, lots->slots[slot], count))
			return lots->slots[slot];
	lots->slots[slot] = table->lot_count;
	table->sizes[table->lot_count++] = 0;
	table->first[table->lot_count] = draft + count;
	return lots->slots[slot];
}

void lots_merge(struct lots *lots, double room)
{
	struct welfare *table = &lots->table;

	table->room = room;
	table->lot_count = 0;
	memset(lots->slots, 0xff, lots->slot_count * sizeof *lots->slots);
	for (size_t j = 0; j < lots->market->item_count; j++) {
		double bytes = open_bytes(lots, j);
		uint32_t readers = bytes > 0 && room > 0 ? draft_lot(lots, j) : 0;
		uint32_t lot = lots->lot_of[j] = readers > 0 ? intern_draft(lots, readers) : no_lot;

		/* More than the room is of no use, and would only scale the problem badly. */
		if (lot != no_lot)
			table->sizes[lot] = MIN(table->sizes[lot] + bytes, room);
	}
}

void lots_cache(const struct lots *lots, double *fractions, struct plan *plan)
{
	const struct market *market = lots->market;
	const double dust = 1e-12;

	for (size_t j = 0; j < market->item_count; j++) {
		uint32_t lot = lots->lot_of[j];

		if (lot == no_lot || fractions[lot] < dust)
			continue;

		double wanted = open_bytes(lots, j) / lots->table.sizes[lot];
		double reserved = market->reserved[j], top = lots->ceilings[j];

		if (fractions[lot] < wanted - dust)
			top = reserved + (top - reserved) * fractions[lot] / wanted;
		fractions[lot] -= wanted;
		plan->shared[j] = top - reserved;
		plan->cached[j] = MAX(plan->cached[j], top);
	}
}
