#include "policy/ledger.h"

#include "policy/policy.h"

static struct claim *claim_of(struct rank *rank)
{
	return container_of(rank, struct claim, rank);
}

struct claim *account_lowest(struct account *account)
{
	if (!list_empty(&account->spares))
		return container_of(account->spares.next, struct claim, spare_link);
	if (account->order->bytes)
		return claim_of(account->order->type->victim(account->order));
	if (account->favoured.least)
		return claim_of(container_of(account->favoured.least, struct rank, node));
	return NULL;
}

struct claim *account_offer(struct account *account, const struct account *reader)
{
	uint64_t size = account_size(account);
	struct claim *claim = size > account->reserve ? account_lowest(account) : NULL;
	if (!claim)
		return NULL;
	bool pinned = claim->place == PLACE_FAVOURED && claim->rank.node.key >= FAVOUR_PINNED;
	if (pinned && size <= account->entitlement)
		return NULL;
	uint64_t loss = account->standing == STANDING_ASIDE ? claim->rank.size : claim->cost;
	return account == reader || size - loss >= account->reserve ? claim : NULL;
}

/* Pins and leases take memory while their tenant is idle too. */
static bool has_share(const struct account *account)
{
	return account->active || account->pinned || account->leased;
}

struct division {
	uint64_t reserves;
	double weights;
};

/* An idle account's reserve is lent as far as it is unused. */
static uint64_t reserve_in_use(const struct account *account)
{
	return has_share(account) ? account->reserve : MIN(account->reserve, account->charge);
}

static struct division divide(const struct ledger *ledger)
{
	struct division division = { 0 };
	for (size_t i = 0; i < ledger->account_count; i++) {
		const struct account *account = ledger->accounts[i];
		division.reserves += reserve_in_use(account);
		division.weights += has_share(account) ? account->weight : 0;
	}
	return division;
}

static uint64_t part_of(const struct ledger *ledger, struct division division,
			const struct account *account)
{
	division.reserves += account->reserve - reserve_in_use(account);
	division.weights += has_share(account) ? 0 : account->weight;
	uint64_t rest = ledger->size - MIN(division.reserves, ledger->size);
	uint64_t part = (uint64_t)((double)rest * (account->weight / division.weights));
	return MIN(account->reserve + part, account->limit ? account->limit : ledger->size);
}

uint64_t ledger_entitlement(const struct ledger *ledger, const struct account *account)
{
	return part_of(ledger, divide(ledger), account);
}

void ledger_rebalance(struct ledger *ledger)
{
	struct division division = divide(ledger);
	for (size_t i = 0; i < ledger->account_count; i++)
		ledger->accounts[i]->entitlement = part_of(ledger, division, ledger->accounts[i]);
}

static struct order *order_of(const struct ledger *ledger, const struct claim *claim)
{
	return claim->place == PLACE_COMMON ? ledger->common : claim->account->order;
}

static void enter(struct ledger *ledger, struct claim *claim, enum place place)
{
	struct account *account = claim->account;
	claim->place = place;
	struct order *order = order_of(ledger, claim);
	if (place == PLACE_COMMON) {
		order->capacity = ledger->size;
		list_append(&account->spares, &claim->spare_link);
	} else {
		/* Shared blocks and what others leave unused let it hold more than is its due. */
		uint64_t due = ledger->common ? account->reserve : account->entitlement;
		order->capacity = MAX(due, order->bytes);
	}
	order->type->insert(order, &claim->rank, claim->file_size);
	order->bytes += claim->rank.size;
}

/* Beside a common queue, an account's own order is its reserve, and overflows into that queue. */
static void enter_reserve(struct ledger *ledger, struct claim *claim)
{
	struct account *account = claim->account;
	enter(ledger, claim, PLACE_OWN);
	while (account->order->bytes > account->reserve) {
		struct claim *coldest = claim_of(account->order->type->victim(account->order));
		ledger_remove(ledger, coldest, false);
		enter(ledger, coldest, PLACE_COMMON);
	}
}

void ledger_insert(struct ledger *ledger, struct claim *claim, double favour)
{
	struct account *account = claim->account;
	list_init(&claim->spare_link);
	if (favour >= FAVOUR_LEASED) {
		claim->place = PLACE_LEASED;
		account->leased += claim->rank.size;
	} else if (favour >= FAVOUR_PINNED || (favour > 0 && !ledger->common)) {
		claim->place = PLACE_FAVOURED;
		heap_insert(&account->favoured, &claim->rank.node, favour);
	} else if (ledger->common && account->reserve) {
		enter_reserve(ledger, claim);
	} else {
		enter(ledger, claim, ledger->common ? PLACE_COMMON : PLACE_OWN);
	}
}

void ledger_touch(struct ledger *ledger, struct claim *claim)
{
	if (claim->place == PLACE_FAVOURED || claim->place == PLACE_LEASED) {
		rank_reread(&claim->rank);
		return;
	}
	struct order *order = order_of(ledger, claim);
	order->type->touch(order, &claim->rank);
	if (claim->place == PLACE_COMMON && claim->account->reserve) {
		ledger_remove(ledger, claim, false);
		enter_reserve(ledger, claim);
	} else if (!list_empty(&claim->spare_link)) {
		list_move_last(&claim->account->spares, &claim->spare_link);
	}
}

void ledger_remove(struct ledger *ledger, struct claim *claim, bool evicted)
{
	list_remove(&claim->spare_link);
	if (claim->place == PLACE_LEASED) {
		claim->account->leased -= claim->rank.size;
	} else if (claim->place == PLACE_FAVOURED) {
		heap_remove(&claim->account->favoured, &claim->rank.node);
	} else {
		struct order *order = order_of(ledger, claim);
		order->type->remove(order, &claim->rank, evicted);
		order->bytes -= claim->rank.size;
	}
}

void claim_set_spare(struct claim *claim, bool spare)
{
	if (claim->place != PLACE_OWN)
		return;
	if (!spare)
		list_remove(&claim->spare_link);
	else if (list_empty(&claim->spare_link))
		list_append(&claim->account->spares, &claim->spare_link);
}
