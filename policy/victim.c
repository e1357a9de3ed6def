/* Max-min fairness: whoever has the most gives way. */
#include <math.h>

#include "policy/ledger.h"

static double beyond_reserve(const struct account *account)
{
	uint64_t size = account_size(account);
	return (double)(size - MIN(size, account->reserve));
}

static bool in_group(const struct account *account)
{
	return account->active && account->standing == STANDING_SHARING;
}

/* The accounts that follow the plan, taken together. */
static double group_level(const struct ledger *ledger)
{
	double bytes = 0, weights = 0;
	for (size_t i = 0; i < ledger->account_count; i++) {
		if (in_group(ledger->accounts[i])) {
			bytes += beyond_reserve(ledger->accounts[i]);
			weights += ledger->accounts[i]->weight;
		}
	}
	return weights > 0 ? bytes / weights : 0;
}

/* Compared in this order. */
struct pressure {
	double level;
	bool has_spares;
	double own_level;
};

static bool exceeds(struct pressure first, struct pressure second)
{
	if (first.level != second.level)
		return first.level > second.level;
	if (first.has_spares != second.has_spares)
		return first.has_spares;
	return first.own_level > second.own_level;
}

/* `group` is negative where there is no plan to follow. */
static struct pressure pressure_on(const struct account *account, double group)
{
	double own = beyond_reserve(account) / account->weight;
	if (!account->active)
		return (struct pressure){ INFINITY, false, own };
	if (group >= 0 && in_group(account))
		return (struct pressure){ group, !list_empty(&account->spares), own };
	return (struct pressure){ own, false, own };
}

static struct account *highest(const struct ledger *ledger, const struct account *reader,
			       double group)
{
	struct account *best = NULL;
	struct pressure most = { 0 };
	for (size_t i = 0; i < ledger->account_count; i++) {
		struct account *account = ledger->accounts[i];
		if (account_size(account) <= account->reserve ||
		    account->passed_in == ledger->searches)
			continue;
		struct pressure pressure = pressure_on(account, group);
		if (!best ||
		    (account == reader ? !exceeds(most, pressure) : exceeds(pressure, most))) {
			best = account;
			most = pressure;
		}
	}
	return best;
}

/* Asks one account at a time, since naming a victim moves some orders on. */
static struct claim *search(struct ledger *ledger, const struct account *reader, double group)
{
	ledger->searches++;
	for (struct account *account; (account = highest(ledger, reader, group));) {
		struct claim *claim = account_offer(account, reader);
		if (claim)
			return claim;
		account->passed_in = ledger->searches;
	}
	return NULL;
}

struct claim *victim_by_charge(struct ledger *ledger, struct account *reader)
{
	return search(ledger, reader, -1);
}

struct claim *victim_by_plan(struct ledger *ledger, struct account *reader)
{
	return search(ledger, reader, group_level(ledger));
}
