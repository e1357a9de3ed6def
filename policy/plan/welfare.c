/*
 * Few lots are near the threshold of worth that decides what is cached. So each round prices all
 * the lots once, which gives the gap, and hands only the doubtful ones to the proximal method.
 */
#include "policy/plan/welfare.h"

#include <string.h>

#include "base/util.h"
#include "policy/plan/knapsack.h"
#include "policy/plan/proximal.h"

struct welfare_solver {
	struct proximal *proximal;
	double *worth;
	uint32_t *undecided;
	double threshold;

	/* The problem of the doubtful lots, with the others fixed. */
	bool *doubtful;
	struct welfare part;
	double *part_fractions;
};

void welfare_init(struct welfare *welfare, const struct welfare *most, size_t entries,
		  struct scratch *scratch)
{
	welfare->tenant_count = most->tenant_count;
	scratch_array(scratch, welfare->weights, most->tenant_count);
	scratch_array(scratch, welfare->base, most->tenant_count);
	scratch_array(scratch, welfare->sizes, most->lot_count);
	scratch_array(scratch, welfare->first, most->lot_count + 1);
	scratch_array(scratch, welfare->tenants, entries);
	scratch_array(scratch, welfare->densities, entries);
}

void welfare_point_init(struct welfare_point *point, const struct welfare *most,
			struct scratch *scratch)
{
	scratch_array(scratch, point->fractions, most->lot_count);
	scratch_array(scratch, point->utilities, most->tenant_count);
	scratch_array(scratch, point->prices, most->tenant_count);
}

struct welfare_solver *welfare_solver_create(const struct welfare *most, size_t entries,
					     const struct deadline *deadline,
					     struct scratch *scratch)
{
	struct welfare_solver *solver;

	if (!scratch_array(scratch, solver, 1))
		return NULL;
	solver->proximal = proximal_create(most, deadline, scratch);
	scratch_array(scratch, solver->worth, most->lot_count);
	scratch_array(scratch, solver->undecided, most->lot_count);
	scratch_array(scratch, solver->doubtful, most->lot_count);
	scratch_array(scratch, solver->part_fractions, most->lot_count);
	welfare_init(&solver->part, most, entries, scratch);
	return scratch->failed ? NULL : solver;
}

double welfare_mismatch(const struct welfare *welfare, const struct welfare_point *point)
{
	double mismatch = 0;

	for (size_t i = 0; i < welfare->tenant_count; i++) {
		double weight = welfare->weights[i], spent = point->prices[i] * point->utilities[i];

		/* With t = spent / weight, this is at least the exact w (t - 1 - log t). */
		if (weight > 0)
			mismatch +=
				spent > 0 ? (spent - weight) * (spent - weight) / spent : INFINITY;
	}
	return mismatch;
}

static double value_of(const struct welfare *welfare, const double *utilities)
{
	double value = 0;

	for (size_t i = 0; i < welfare->tenant_count; i++)
		if (welfare->weights[i] > 0)
			value += welfare->weights[i] * log(MAX(utilities[i], 0));
	return value;
}

static void add_up_utilities(const struct welfare *welfare, struct welfare_point *point)
{
	memcpy(point->utilities, welfare->base, welfare->tenant_count * sizeof *welfare->base);
	for (size_t j = 0; j < welfare->lot_count; j++)
		welfare_add(welfare, j, welfare->sizes[j] * point->fractions[j], point->utilities);
}

/* The gap is a sum of terms that are never negative, so it suffers no cancellation. */
static double gap_at_threshold(const struct welfare_solver *solver, const struct welfare *welfare,
			       const struct welfare_point *point)
{
	double gap = welfare_mismatch(welfare, point);

	for (size_t j = 0; j < welfare->lot_count; j++)
		gap += welfare->sizes[j] *
		       welfare_regret(solver->worth[j] - solver->threshold, point->fractions[j]);
	return gap;
}

static void assess(struct welfare_solver *solver, const struct welfare *welfare,
		   struct welfare_point *point)
{
	struct knapsack knapsack = { welfare->sizes, welfare->lot_count, welfare->room,
				     solver->undecided };

	for (size_t j = 0; j < welfare->lot_count; j++)
		solver->worth[j] = welfare_worth(welfare, j, point->prices);
	solver->threshold = knapsack_threshold(&knapsack, solver->worth);
	if (solver->threshold > 0) {
		point->gap = gap_at_threshold(solver, welfare, point);
	} else {
		/* All that is worth anything fits. */
		for (size_t j = 0; j < welfare->lot_count; j++)
			point->fractions[j] = solver->worth[j] > 0;
		add_up_utilities(welfare, point);
		point->gap = 0;
	}
	point->value = value_of(welfare, point->utilities);
}

static void append_lot(struct welfare *part, const struct welfare *welfare, size_t lot)
{
	uint32_t from = welfare->first[lot], count = welfare->first[lot + 1] - from;
	uint32_t to = part->first[part->lot_count];

	memcpy(&part->tenants[to], &welfare->tenants[from], count * sizeof *part->tenants);
	memcpy(&part->densities[to], &welfare->densities[from], count * sizeof *part->densities);
	part->sizes[part->lot_count++] = welfare->sizes[lot];
	part->first[part->lot_count] = to + count;
}

/* A lot is in doubt unless it clears the threshold by the margin. It then stays in doubt. */
static void gather_doubtful(struct welfare_solver *solver, const struct welfare *welfare,
			    const struct welfare_point *point, double margin)
{
	double above = solver->threshold * (1 + margin), below = solver->threshold / (1 + margin);
	struct welfare *part = &solver->part;

	part->lot_count = 0;
	part->room = 0;
	memcpy(part->weights, welfare->weights, part->tenant_count * sizeof *part->weights);
	memcpy(part->base, point->utilities, part->tenant_count * sizeof *part->base);
	for (size_t j = 0; j < welfare->lot_count; j++) {
		double fraction = point->fractions[j], bytes = fraction * welfare->sizes[j];

		solver->doubtful[j] |= ((fraction > 0) & (solver->worth[j] <= above)) |
				       ((fraction < 1) & (solver->worth[j] >= below));
		if (!solver->doubtful[j])
			continue;
		solver->part_fractions[part->lot_count] = fraction;
		append_lot(part, welfare, j);
		welfare_add(welfare, j, -bytes, part->base);
		part->room += bytes;
	}
	for (size_t i = 0; i < part->tenant_count; i++)
		part->base[i] = MAX(part->base[i], welfare->base[i]);
}

static int improve(struct welfare_solver *solver, const struct welfare *welfare,
		   struct welfare_point *point, double reach, double gap)
{
	struct welfare_point part = *point;
	int result;

	part.fractions = solver->part_fractions;
	result = proximal_solve(solver->proximal, &solver->part, &part, solver->threshold, reach,
				gap);
	for (size_t j = 0, k = 0; j < welfare->lot_count; j++)
		if (solver->doubtful[j])
			point->fractions[j] = part.fractions[k++];
	return result;
}

/* The gap to aim for next, or 0 if the goal is reached. */
static double next_gap(const struct welfare_point *point, struct welfare_goal goal)
{
	if (point->value > goal.bar || point->gap <= goal.least_gap)
		return 0;
	if (point->gap > goal.gap)
		return goal.gap / 2;
	if (point->value + point->gap <= goal.bar)
		return 0;
	return MAX(MIN(point->gap, goal.bar - point->value) / 30, goal.least_gap / 2);
}

/* `margin` is how far worths may be off, as a ratio. */
static int converge(struct welfare_solver *solver, const struct welfare *welfare,
		    struct welfare_goal goal, double margin, struct welfare_point *point)
{
	enum { MOST_ROUNDS = 24 };
	/* Where double precision gives out first, this much over the least gap still does. */
	const double leeway = 1e4;

	memset(solver->doubtful, 0, welfare->lot_count * sizeof *solver->doubtful);
	for (int round = 0;; round++) {
		assess(solver, welfare, point);

		double gap = next_gap(point, goal);

		if (gap == 0)
			return 0;
		if (round == MOST_ROUNDS)
			return point->gap <= leeway * goal.least_gap ? 0 : -EDOM;
		gather_doubtful(solver, welfare, point, margin * (1 << round));

		int result = improve(solver, welfare, point, 0.3 / margin, gap);

		if (result < 0)
			return result;
	}
}

int welfare_solve(struct welfare_solver *solver, const struct welfare *welfare,
		  struct welfare_goal goal, struct welfare_point *point)
{
	double total = 0;

	for (size_t j = 0; j < welfare->lot_count; j++)
		total += welfare->sizes[j];
	for (size_t j = 0; j < welfare->lot_count; j++)
		point->fractions[j] = MIN(welfare->room / total, 1);
	add_up_utilities(welfare, point);
	for (size_t i = 0; i < welfare->tenant_count; i++)
		point->prices[i] =
			welfare->weights[i] > 0 ? welfare->weights[i] / point->utilities[i] : 0;
	return converge(solver, welfare, goal, 1, point);
}

int welfare_solve_without(struct welfare_solver *solver, struct welfare *welfare, size_t tenant,
			  const struct welfare_point *with, struct welfare_goal goal,
			  struct welfare_point *point)
{
	size_t tenant_bytes = welfare->tenant_count * sizeof(double);
	double weight = welfare->weights[tenant], total = 0;
	int result;

	for (size_t i = 0; i < welfare->tenant_count; i++)
		total += welfare->weights[i];
	memcpy(point->fractions, with->fractions, welfare->lot_count * sizeof(double));
	memcpy(point->utilities, with->utilities, tenant_bytes);
	memcpy(point->prices, with->prices, tenant_bytes);
	point->prices[tenant] = 0;
	welfare->weights[tenant] = 0;
	result = converge(solver, welfare, goal, MAX(2 * weight / total, 1e-3), point);
	welfare->weights[tenant] = weight;
	return result;
}
