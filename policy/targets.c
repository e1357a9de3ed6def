/*
 * Hard and soft hit-ratio targets. A tenant's reserve is its dedicated cache and the rest is
 * shared: room is taken from whoever is furthest above its soft target. One eviction order spans
 * both, so the reserve holds the hottest blocks without any being moved.
 *
 * Beyond the paper: idle tenants give way first, one below its hard target gives way last, and
 * `reserve = "auto"` sizes the reserve for the hard target.
 */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "policy/policy.h"
#include "policy/targets_curve.h"

enum { INTERVAL_READS = 100 };
/* The weight of the latest interval: in what steers, as in the paper, and in what is reported. */
static const double quick = 0.125, slow = 1.0 / 32;
/* A target counts as met within this, since the ratio that is steered to it wavers around it. */
static const double tolerance = 0.01;
/* The part of a relative change in size that is expected to show in the hit ratio. */
static const double damping = 0.5;
/* An automatic reserve is this much above the estimate, which may err either way. */
static const double reserve_margin = 1.1;

/* A moving least-squares fit of the hit ratio to the size. */
struct trend {
	double size, hit, variance, covariance;
};

struct pursuit {
	unsigned reads; /* in this interval */
	double read_bytes, hit_bytes;
	uint64_t intervals;
	struct trend recent, lasting;
	struct curve *curve; /* NULL without a target, or memory */
	uint64_t wanted;     /* as an automatic reserve */
};

/* In the order in which tenants give way. */
enum need { NEED_IDLE, NEED_SOFT, NEED_HARD, NEED_REFUSES };

static double soft_target(const struct account *account)
{
	return fmax(account->soft_target, account->hard_target);
}

/* Until there are enough intervals for this weight, all count alike. */
static void trend_add(struct trend *trend, double size, double hit, double weight, uint64_t count)
{
	weight = fmax(weight, 1.0 / count);
	double size_error = size - trend->size, hit_error = hit - trend->hit;
	trend->size += weight * size_error;
	trend->hit += weight * hit_error;
	trend->variance = (1 - weight) * (trend->variance + weight * size_error * size_error);
	trend->covariance = (1 - weight) * (trend->covariance + weight * size_error * hit_error);
}

/*
 * A selfish tenant may never get back what it gives, so the fit errs on the safe side: hits fall at
 * least in proportion to the size, which is also all that is known while the size has not varied.
 */
static double trend_predict(const struct trend *trend, double size)
{
	if (size >= trend->size || trend->size <= 0)
		return trend->hit;
	double fitted = trend->covariance / (trend->variance + pow(0.01 * trend->size, 2));
	return trend->hit - fmax(fitted, trend->hit / trend->size) * (trend->size - size);
}

static bool can_spare(const struct account *account, uint64_t bytes)
{
	const struct pursuit *pursuit = account->state;
	double size = (double)account->charge - bytes, target = soft_target(account);
	return target <= 0 || fmin(trend_predict(&pursuit->recent, size),
				   trend_predict(&pursuit->lasting, size)) >= target + tolerance;
}

static void end_interval(struct account *account)
{
	struct pursuit *pursuit = account->state;
	double hit = pursuit->hit_bytes / pursuit->read_bytes;
	pursuit->intervals++;
	trend_add(&pursuit->recent, account->charge, hit, quick, pursuit->intervals);
	trend_add(&pursuit->lasting, account->charge, hit, slow, pursuit->intervals);
	pursuit->reads = 0;
	pursuit->read_bytes = pursuit->hit_bytes = 0;
}

/* A reload may have changed the targets, the order or the size. */
static void renew_curve(const struct ledger *ledger, struct account *account)
{
	struct pursuit *pursuit = account->state;
	bool wanted = soft_target(account) > 0;
	if (pursuit->curve &&
	    (!wanted || !curve_is_for(pursuit->curve, account->order->type, ledger->size))) {
		curve_destroy(pursuit->curve);
		pursuit->curve = NULL;
	}
	if (wanted && !pursuit->curve)
		pursuit->curve = curve_create(account->order->type, ledger->size);
	account->state_memory = curve_memory(pursuit->curve);
}

static void targets_observe(struct ledger *ledger, struct account *account, uint64_t key,
			    uint32_t size, bool hit)
{
	struct pursuit *pursuit = account->state;
	if (!pursuit->reads)
		renew_curve(ledger, account);
	if (pursuit->curve)
		curve_observe(pursuit->curve, key, size);

	pursuit->read_bytes += size;
	pursuit->hit_bytes += hit ? size : 0;
	if (!pursuit->intervals)
		pursuit->recent.hit = pursuit->lasting.hit =
			pursuit->hit_bytes / pursuit->read_bytes;
	if (++pursuit->reads == INTERVAL_READS)
		end_interval(account);
}

/*
 * The smoothed ratio lags the size, so steering by it alone swings a small tenant between too much
 * and nothing. This allows for what the size has done since; on average it adds nothing.
 */
static double present_hit(const struct account *account)
{
	const struct trend *recent = &((const struct pursuit *)account->state)->recent;
	if (recent->size <= 0)
		return recent->hit;
	double growth = MIN((double)account->charge / recent->size - 1, 1);
	return MIN(recent->hit * (1 + damping * growth), 1);
}

static enum need need_of(const struct ledger *ledger, const struct account *account,
			 const struct account *reader)
{
	if (!account->active)
		return NEED_IDLE;
	if (ledger->sharing == SHARING_SELFISH && account != reader &&
	    !can_spare(account, ledger->block))
		return NEED_REFUSES;
	return present_hit(account) < account->hard_target ? NEED_HARD : NEED_SOFT;
}

/* The highest gives way. Distances from a target are within 1 either way, so needs never mix. */
static double slack_of(const struct ledger *ledger, const struct account *account,
		       const struct account *reader)
{
	enum need need = need_of(ledger, account, reader);
	double target = need == NEED_HARD ? account->hard_target : soft_target(account);
	return present_hit(account) - target - 3.0 * need;
}

static struct claim *targets_victim(struct ledger *ledger, struct account *reader)
{
	struct claim *victim = NULL;
	double most = -INFINITY;
	for (size_t i = 0; i < ledger->account_count; i++) {
		struct account *account = ledger->accounts[i];
		double slack = slack_of(ledger, account, reader);
		struct claim *claim = slack > most ? account_offer(account, reader) : NULL;
		if (claim) {
			victim = claim;
			most = slack;
		}
	}
	return victim;
}

static uint64_t size_for(const struct account *account, double target)
{
	const struct pursuit *pursuit = account->state;
	if (!pursuit->curve || target <= 0)
		return 0;
	struct curve_point measured = { pursuit->lasting.size, pursuit->lasting.hit };
	return curve_size_for(pursuit->curve, target, measured);
}

/* An automatic reserve that the cache could not hold would only take from the others. */
static uint64_t wanted_reserve(const struct ledger *ledger, const struct account *account,
			       uint64_t room)
{
	uint64_t need = account->active ? size_for(account, account->hard_target) : 0;
	uint64_t most = account->limit ? MIN(account->limit, room) : room;
	if (need > most)
		return 0;
	return MIN(round_up((uint64_t)(need * reserve_margin), ledger->block), most);
}

/* Automatic reserves share what the stated ones leave, in proportion if it is not enough. */
static void targets_review(struct ledger *ledger)
{
	uint64_t room = ledger->size;
	double wanted = 0;
	for (size_t i = 0; i < ledger->account_count; i++)
		if (!ledger->accounts[i]->reserve_auto)
			room -= MIN(room, ledger->accounts[i]->reserve);
	for (size_t i = 0; i < ledger->account_count; i++) {
		struct account *account = ledger->accounts[i];
		struct pursuit *pursuit = account->state;
		pursuit->wanted = account->reserve_auto ? wanted_reserve(ledger, account, room) : 0;
		wanted += pursuit->wanted;
	}
	double granted = wanted > room ? room / wanted : 1;
	for (size_t i = 0; i < ledger->account_count; i++) {
		struct account *account = ledger->accounts[i];
		const struct pursuit *pursuit = account->state;
		if (account->reserve_auto)
			account->reserve = (uint64_t)(pursuit->wanted * granted);
	}
	ledger_rebalance(ledger);
}

static bool targets_report(const struct ledger *ledger, const struct account *account,
			   struct target_report *report)
{
	const struct pursuit *pursuit = account->state;
	if (soft_target(account) <= 0)
		return false;
	*report = (struct target_report){
		.hit = pursuit->lasting.hit,
		.hard_met = pursuit->lasting.hit >= account->hard_target - tolerance,
		.soft_met = pursuit->lasting.hit >= account->soft_target - tolerance,
		.hard_needs = round_up(size_for(account, account->hard_target), CONFIG_PAGE),
		.soft_needs = round_up(size_for(account, account->soft_target), CONFIG_PAGE),
	};
	return true;
}

static int targets_account_init(struct ledger *ledger, struct account *account)
{
	account->state = calloc(1, sizeof(struct pursuit));
	return account->state ? 0 : -ENOMEM;
}

static void targets_account_finish(struct ledger *ledger, struct account *account)
{
	struct pursuit *pursuit = account->state;
	curve_destroy(pursuit->curve);
	free(pursuit);
	account->state = NULL;
	account->state_memory = 0;
}

const struct policy policy_targets = {
	.name = "targets",
	.one_owner = true,
	.victim = targets_victim,
	.account_init = targets_account_init,
	.account_finish = targets_account_finish,
	.observe = targets_observe,
	.review = targets_review,
	.report = targets_report,
};
