/*
 * Proportional fairness: maximise sum_i w_i log U_i, where U_i = base_i + sum_j d_ij s_j a_j, over
 * the fractions 0 <= a_j <= 1 of lots of size s_j that fit in the room.
 *
 * Any prices y_i > 0 bound the optimum from above: give each lot the worth sum_i y_i d_ij per byte,
 * and fill the room greedily. The solver improves fractions and prices together, and stops when
 * the gap between the value and that bound is small enough.
 */
#pragma once

#include "policy/plan/deadline.h"
#include "policy/plan/knapsack.h"
#include "policy/plan/scratch.h"
#include "policy/plan/vector.h"

struct welfare {
	size_t tenant_count, lot_count;
	double room;
	double *weights; /* 0 leaves a tenant out. The others must be able to get something. */
	double *base;
	double *sizes;
	/* Lot j is read by tenants[k], with d = densities[k], for first[j] <= k < first[j + 1]. */
	uint32_t *first, *tenants;
	double *densities;
};

struct welfare_point {
	double *fractions;	    /* of each lot */
	double *utilities, *prices; /* of each tenant */
	double value, gap;	    /* the optimum is from `value` to `value` + `gap` */
};

struct welfare_goal {
	double gap;
	/*
	 * The solver also finds out on which side of the bar the optimum lies, unless it is within
	 * `least_gap` of it. It stops at once when the value is above.
	 */
	double bar, least_gap;
};

/* Each makes room for problems as large as `most`, with `entries` densities. */
void welfare_init(struct welfare *welfare, const struct welfare *most, size_t entries,
		  struct scratch *scratch);
void welfare_point_init(struct welfare_point *point, const struct welfare *most,
			struct scratch *scratch);
struct welfare_solver *welfare_solver_create(const struct welfare *most, size_t entries,
					     const struct deadline *deadline,
					     struct scratch *scratch);

/* Both return -EDOM if rounding errors keep the gap far from the goal. */
int welfare_solve(struct welfare_solver *solver, const struct welfare *welfare,
		  struct welfare_goal goal, struct welfare_point *point);
/* Solves without one tenant, starting from the solution with it. */
int welfare_solve_without(struct welfare_solver *solver, struct welfare *welfare, size_t tenant,
			  const struct welfare_point *with, struct welfare_goal goal,
			  struct welfare_point *point);

/* A lot that all tenants read has them in order, and needs no indirection. */
static inline bool welfare_is_dense(const struct welfare *welfare, size_t lot)
{
	return welfare->first[lot + 1] - welfare->first[lot] == welfare->tenant_count;
}

/* What a byte of a lot is worth at these prices. */
static inline double welfare_worth(const struct welfare *welfare, size_t lot, const double *prices)
{
	double worth = 0;

	if (welfare_is_dense(welfare, lot))
		return vector_dot(&welfare->densities[welfare->first[lot]], prices,
				  welfare->tenant_count);
	for (uint32_t k = welfare->first[lot]; k < welfare->first[lot + 1]; k++)
		worth += prices[welfare->tenants[k]] * welfare->densities[k];
	return worth;
}

/* Adds to the utilities what `bytes` more of a lot give. */
static inline void welfare_add(const struct welfare *welfare, size_t lot, double bytes,
			       double *utilities)
{
	if (welfare_is_dense(welfare, lot)) {
		vector_add(utilities, bytes, &welfare->densities[welfare->first[lot]],
			   welfare->tenant_count);
		return;
	}
	for (uint32_t k = welfare->first[lot]; k < welfare->first[lot + 1]; k++)
		utilities[welfare->tenants[k]] += bytes * welfare->densities[k];
}

/* A lot's part of the gap, per byte, when it is worth `surplus` more than the threshold. */
static inline double welfare_regret(double surplus, double fraction)
{
	return surplus * (only_if(surplus > 0, 1) - fraction);
}

/* The tenants' part of the gap, which is 0 when every price is weight over utility. */
double welfare_mismatch(const struct welfare *welfare, const struct welfare_point *point);
