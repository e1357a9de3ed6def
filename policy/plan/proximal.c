/*
 * The proximal point method, with Newton's method on the dual of each step.
 *
 * A step maximises the welfare less sum_j s_j (a_j - centre_j)^2 / (2 pull). At given prices its
 * best fractions are the levels centre_j + pull x (worth_j - threshold), held between 0 and 1. That
 * makes the dual smooth and convex in the prices, with the gradient U_i - w_i / y_i, and with a
 * Hessian that involves only the lots cached in part. Each step's result is the next one's centre,
 * and the pull grows, so convergence is faster than linear. Lots of nearly equal worth, which make
 * exchange and simplex methods crawl, all move at once.
 */
#include "policy/plan/proximal.h"

#include <string.h>

#include "base/util.h"
#include "policy/plan/knapsack.h"

struct proximal {
	const struct deadline *deadline;
	const struct welfare *welfare;
	struct welfare_point *point;
	struct knapsack knapsack;
	double pull;

	/* For each lot. `drift` is how its level moves along the direction. */
	double *centre, *levels, *drift, *trial;
	/* The lots cached in part, and their worths during a product. */
	uint32_t *partial;
	double *partial_worth;
	size_t partial_count;
	double partial_size;

	/* For each tenant, and 0 for those left out. */
	double *descent, *curvature, *direction;
	double *scaling, *residual, *search, *product;
};

struct proximal *proximal_create(const struct welfare *most, const struct deadline *deadline,
				 struct scratch *scratch)
{
	struct proximal *p;

	if (!scratch_array(scratch, p, 1))
		return NULL;

	double **by_lot[] = { &p->centre, &p->levels, &p->drift, &p->trial, &p->partial_worth };
	double **by_tenant[] = { &p->descent,  &p->curvature, &p->direction, &p->scaling,
				 &p->residual, &p->search,    &p->product };

	for (size_t k = 0; k < ARRAY_SIZE(by_lot); k++)
		scratch_array(scratch, *by_lot[k], most->lot_count);
	for (size_t k = 0; k < ARRAY_SIZE(by_tenant); k++)
		scratch_array(scratch, *by_tenant[k], most->tenant_count);
	scratch_array(scratch, p->partial, most->lot_count);
	scratch_array(scratch, p->knapsack.undecided, most->lot_count);
	p->deadline = deadline;
	return p;
}

static void fit_to_room(struct proximal *p, double *levels)
{
	/* A large shift loses digits, which a second one restores. */
	for (int pass = 0; pass < 2; pass++) {
		double shift = knapsack_shift(&p->knapsack, levels);

		for (size_t j = 0; j < p->welfare->lot_count; j++)
			levels[j] -= shift;
		if (fabs(shift) < 1)
			break;
	}
}

/* Brings the fractions, the utilities and the partial lots into line with the levels. */
static void follow_levels(struct proximal *p)
{
	const struct welfare *welfare = p->welfare;

	memcpy(p->point->utilities, welfare->base, welfare->tenant_count * sizeof(double));
	p->partial_count = 0;
	p->partial_size = 0;
	for (size_t j = 0; j < welfare->lot_count; j++) {
		double fraction = p->point->fractions[j] = clamp_fraction(p->levels[j]);

		if (fraction == 0)
			continue;
		welfare_add(welfare, j, fraction * welfare->sizes[j], p->point->utilities);
		if (fraction < 1) {
			p->partial[p->partial_count++] = j;
			p->partial_size += welfare->sizes[j];
		}
	}
}

/* product = Hessian x search. The threshold moves by the mean worth, to keep the room full. */
static void multiply(struct proximal *p)
{
	const struct welfare *welfare = p->welfare;
	double mean = 0;

	for (size_t i = 0; i < welfare->tenant_count; i++)
		p->product[i] = p->curvature[i] * p->search[i];
	for (size_t k = 0; k < p->partial_count; k++) {
		p->partial_worth[k] = welfare_worth(welfare, p->partial[k], p->search);
		mean += p->partial_worth[k] * (welfare->sizes[p->partial[k]] / p->partial_size);
	}
	for (size_t k = 0; k < p->partial_count; k++) {
		uint32_t j = p->partial[k];

		welfare_add(welfare, j, p->pull * welfare->sizes[j] * (p->partial_worth[k] - mean),
			    p->product);
	}
}

/* Adds about the partial lots' part of the Hessian's diagonal to `scaling`. */
static void add_lots_diagonal(struct proximal *p)
{
	const struct welfare *welfare = p->welfare;

	for (size_t k = 0; k < p->partial_count; k++) {
		uint32_t j = p->partial[k];
		double size = welfare->sizes[j];
		double factor = p->pull * size * (1 - size / p->partial_size);

		for (uint32_t e = welfare->first[j]; e < welfare->first[j + 1]; e++)
			p->scaling[welfare->tenants[e]] +=
				factor * welfare->densities[e] * welfare->densities[e];
	}
}

static void linearise(struct proximal *p)
{
	const struct welfare *welfare = p->welfare;

	for (size_t i = 0; i < welfare->tenant_count; i++) {
		double price = p->point->prices[i], utility = p->point->utilities[i];
		bool present = welfare->weights[i] > 0;
		double wanted = present ? welfare->weights[i] / price : 0;

		p->descent[i] = present ? wanted - utility : 0;
		/* The exact wanted / price would send a price that is far too high below 0. */
		p->scaling[i] = p->curvature[i] = present ? MAX(wanted, utility) / price : 0;
	}
	/* With few partial lots the rest has low rank, which conjugate gradients exploit better. */
	if (2 * p->partial_count > welfare->tenant_count)
		add_lots_diagonal(p);
	for (size_t i = 0; i < welfare->tenant_count; i++)
		p->scaling[i] = welfare->weights[i] > 0 ? 1 / p->scaling[i] : 0;
}

static double scaled_residual(const struct proximal *p)
{
	double sum = 0;

	for (size_t i = 0; i < p->welfare->tenant_count; i++)
		sum += p->residual[i] * p->residual[i] * p->scaling[i];
	return sum;
}

/* Newton's direction, by preconditioned conjugate gradients. */
static void find_direction(struct proximal *p)
{
	size_t count = p->welfare->tenant_count, most = 2 * MIN(count, p->partial_count) + 8;

	memcpy(p->residual, p->descent, count * sizeof(double));
	memset(p->direction, 0, count * sizeof(double));
	memset(p->search, 0, count * sizeof(double));

	double error = scaled_residual(p), enough = 1e-3 * error, carry = 0;

	for (size_t round = 0; round < most && error > enough; round++) {
		for (size_t i = 0; i < count; i++)
			p->search[i] = p->scaling[i] * p->residual[i] + carry * p->search[i];
		multiply(p);

		double length = error / vector_dot(p->search, p->product, count), before = error;

		if (!(length > 0 && isfinite(length)))
			break;
		vector_add(p->direction, length, p->search, count);
		vector_add(p->residual, -length, p->product, count);
		error = scaled_residual(p);
		carry = error / before;
	}
}

static void find_drift(struct proximal *p)
{
	const struct welfare *welfare = p->welfare;
	double mean = 0;

	for (size_t j = 0; j < welfare->lot_count; j++)
		p->drift[j] = welfare_worth(welfare, j, p->direction);
	for (size_t k = 0; k < p->partial_count; k++)
		mean += p->drift[p->partial[k]] * (welfare->sizes[p->partial[k]] / p->partial_size);
	for (size_t j = 0; j < welfare->lot_count; j++)
		p->drift[j] = p->pull * (p->drift[j] - mean);
}

/* The rise in the dual's slope this far along the direction. Leaves the levels in `trial`. */
static double rise_at(struct proximal *p, double length)
{
	const struct welfare *welfare = p->welfare;
	double rise = 0;

	for (size_t j = 0; j < welfare->lot_count; j++)
		p->trial[j] = p->levels[j] + length * p->drift[j];
	fit_to_room(p, p->trial);
	for (size_t j = 0; j < welfare->lot_count; j++)
		rise += welfare->sizes[j] * p->drift[j] *
			(clamp_fraction(p->trial[j]) - p->point->fractions[j]);
	rise /= p->pull;
	for (size_t i = 0; i < welfare->tenant_count; i++) {
		double price = p->point->prices[i], move = p->direction[i];

		if (move != 0)
			rise += welfare->weights[i] * length * move * move /
				(price * (price + length * move));
	}
	return rise;
}

static double longest_step(const struct proximal *p)
{
	double length = 1;

	for (size_t i = 0; i < p->welfare->tenant_count; i++)
		if (length * p->direction[i] < -0.99 * p->point->prices[i])
			length = -0.99 * p->point->prices[i] / p->direction[i];
	return length;
}

/* Finds a length at which most of the downward slope is spent, by false position and halving. */
static double search_line(struct proximal *p, double slope)
{
	enum { MOST_TRIES = 40 };
	const double least = 0.6, aim = 0.95, most = 1.001;
	double low = 0, low_spent = 0;
	double high = longest_step(p), high_spent = rise_at(p, high) / slope;

	if (high_spent <= most)
		return high;
	for (int tries = 0; tries < MOST_TRIES; tries++) {
		double part = (aim - low_spent) / (high_spent - low_spent);
		double length = tries % 2 == 0	 ? low + part * (high - low)
				: high > 4 * low ? sqrt(MAX(low, high / 16) * high)
						 : (low + high) / 2;
		double spent = rise_at(p, length) / slope;

		if (spent >= least && spent <= most)
			return length;
		if (spent < least) {
			low = length;
			low_spent = spent;
		} else {
			high = length;
			high_spent = spent;
		}
	}
	rise_at(p, low);
	return low;
}

/* False if rounding leaves no way down. */
static bool newton_step(struct proximal *p)
{
	linearise(p);
	find_direction(p);

	double slope = vector_dot(p->descent, p->direction, p->welfare->tenant_count);

	if (!(slope > 0 && isfinite(slope)))
		return false;
	find_drift(p);

	double length = search_line(p, slope), *levels = p->trial;

	p->trial = p->levels;
	p->levels = levels;
	vector_add(p->point->prices, length, p->direction, p->welfare->tenant_count);
	follow_levels(p);
	return length > 0;
}

struct progress {
	double regret;	/* the lots' part of the gap */
	double penalty; /* for the distance from the centre */
};

static struct progress measure(const struct proximal *p)
{
	double regret = 0, distance = 0;

	for (size_t j = 0; j < p->welfare->lot_count; j++) {
		double size = p->welfare->sizes[j], fraction = p->point->fractions[j];

		regret += size * welfare_regret(p->levels[j] - p->centre[j], fraction);
		distance += size * (fraction - p->centre[j]) * (fraction - p->centre[j]);
	}
	return (struct progress){ regret / p->pull, distance / (2 * p->pull) };
}

static void recentre(struct proximal *p, double growth)
{
	for (size_t j = 0; j < p->welfare->lot_count; j++) {
		p->levels[j] = p->point->fractions[j] + growth * (p->levels[j] - p->centre[j]);
		p->centre[j] = p->point->fractions[j];
	}
	p->pull *= growth;
	fit_to_room(p, p->levels);
	follow_levels(p);
}

static void start(struct proximal *p, double threshold)
{
	const struct welfare *welfare = p->welfare;

	p->knapsack.sizes = welfare->sizes;
	p->knapsack.count = welfare->lot_count;
	p->knapsack.room = welfare->room;
	for (size_t j = 0; j < welfare->lot_count; j++) {
		p->centre[j] = p->point->fractions[j];
		p->levels[j] = p->centre[j] +
			       p->pull * (welfare_worth(welfare, j, p->point->prices) - threshold);
	}
	fit_to_room(p, p->levels);
	follow_levels(p);
}

int proximal_solve(struct proximal *p, const struct welfare *welfare, struct welfare_point *point,
		   double threshold, double reach, double gap)
{
	enum { MOST_STEPS = 40, MOST_NEWTON_STEPS = 60, EASY_NEWTON_STEPS = 3 };
	const double most_reach = 1e10;

	p->welfare = welfare;
	p->point = point;
	p->pull = reach / threshold;
	start(p, threshold);
	for (int step = 0, newton_steps = 0; step < MOST_STEPS;) {
		struct progress progress = measure(p);
		double mismatch = welfare_mismatch(welfare, point);
		int result = deadline_check(p->deadline);

		if (result < 0 || mismatch + progress.regret <= gap)
			return result;
		/* The mismatch is the step's own gap: it need only be small beside the step. */
		if (mismatch > MAX(progress.penalty, gap) / 2 &&
		    newton_steps++ < MOST_NEWTON_STEPS && newton_step(p))
			continue;
		recentre(p, fmin(newton_steps <= EASY_NEWTON_STEPS ? 8 : 3,
				 most_reach / (p->pull * threshold)));
		newton_steps = 0;
		step++;
	}
	return 0;
}
