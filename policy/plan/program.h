/* The linear program of LACS. */
#pragma once

#include "policy/plan/welfare.h"

/*
 * Maximises sum_i w_i U_i over the table's fractions, with each member's U_i at least its floor.
 * Returns -EDOM if GLPK fails in any way, and -ETIMEDOUT or -ECANCELED as the deadline says.
 */
int program_solve(const struct welfare *table, const double *floors,
		  const struct deadline *deadline, double *fractions);
