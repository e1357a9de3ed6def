#include "policy/plan/program.h"

#include <glpk.h>
#include <limits.h>

#include "base/util.h"
#include "policy/plan/knapsack.h"
#include "policy/simplex.h"

/* GLPK counts from 1. Its tolerances suit numbers near 1, so a column counts in mean lots. */
enum { ROOM_ROW = 1, FIRST_TENANT_ROW = 2 };

struct program {
	const struct welfare *table;
	const double *floors;
	const struct deadline *deadline;
	double *fractions;
	double unit;
	int *rows; /* of one column */
	double *values;
};

static void add_rows(const struct program *program, glp_prob *lp)
{
	const struct welfare *table = program->table;
	/* The floors can take the whole room, and rounding must not make that too much. */
	const double slack = 1e-10;
	double room = table->room / program->unit;

	glp_add_rows(lp, (int)table->tenant_count + 1);
	glp_set_row_bnds(lp, ROOM_ROW, GLP_UP, 0, room);
	for (size_t i = 0; i < table->tenant_count; i++)
		if (table->weights[i] > 0)
			glp_set_row_bnds(lp, FIRST_TENANT_ROW + (int)i, GLP_LO,
					 (program->floors[i] - table->base[i] - slack) * room, 0);
}

static void add_column(const struct program *program, glp_prob *lp, size_t lot, double worth)
{
	const struct welfare *table = program->table;
	int column = glp_add_cols(lp, 1), length = 1;

	program->rows[length] = ROOM_ROW;
	program->values[length] = 1;
	for (uint32_t k = table->first[lot]; k < table->first[lot + 1]; k++) {
		program->rows[++length] = FIRST_TENANT_ROW + (int)table->tenants[k];
		program->values[length] = table->densities[k] * table->room;
	}
	glp_set_mat_col(lp, column, length, program->rows, program->values);
	glp_set_col_bnds(lp, column, GLP_DB, 0, table->sizes[lot] / program->unit);
	glp_set_obj_coef(lp, column, worth);
}

static glp_prob *build(struct program *program)
{
	const struct welfare *table = program->table;
	glp_prob *lp = glp_create_prob();
	double size = 0, gain = 0;

	for (size_t j = 0; j < table->lot_count; j++) {
		size += table->sizes[j];
		gain += table->sizes[j] * welfare_worth(table, j, table->weights);
	}
	program->unit = MIN(size / (double)table->lot_count, table->room);
	glp_set_obj_dir(lp, GLP_MAX);
	add_rows(program, lp);
	for (size_t j = 0; j < table->lot_count; j++)
		add_column(program, lp, j, welfare_worth(table, j, table->weights) * size / gain);
	return lp;
}

/* GLPK cannot be interrupted, so it runs a few steps at a time, from the basis that it reached. */
static int run_simplex(const struct program *program, glp_prob *lp, int method)
{
	enum { STEPS_AT_A_TIME = 100, MOST_STEPS_PER_VARIABLE = 20 };
	long most = MOST_STEPS_PER_VARIABLE * (long)(glp_get_num_rows(lp) + glp_get_num_cols(lp));
	glp_smcp settings;
	int outcome = GLP_EITLIM;

	glp_init_smcp(&settings);
	settings.msg_lev = GLP_MSG_OFF;
	settings.meth = method;
	settings.r_test = GLP_RT_FLIP; /* one step can move many lots from bound to bound */
	settings.tol_bnd = 1e-9;
	settings.it_lim = STEPS_AT_A_TIME;
	for (long steps = 0; outcome == GLP_EITLIM && steps < most; steps += STEPS_AT_A_TIME) {
		int result = deadline_check(program->deadline);

		if (result < 0)
			return result;
		settings.tm_lim =
			(int)fmin(fmax(1e3 * deadline_left(program->deadline), 1), INT_MAX);
		outcome = glp_simplex(lp, &settings);
	}
	if (outcome == GLP_ETMLIM)
		return -ETIMEDOUT;
	return outcome == 0 && glp_get_status(lp) == GLP_OPT ? 0 : -EDOM;
}

static int build_and_solve(void *context)
{
	struct program *program = context;
	const struct welfare *table = program->table;
	glp_prob *lp = build(program);
	int result;

	/* With every lot cached the basis is dual feasible, which saves the first phase. */
	for (size_t j = 0; j < table->lot_count; j++)
		glp_set_col_stat(lp, (int)j + 1, GLP_NU);
	result = run_simplex(program, lp, GLP_DUALP);
	if (result == -EDOM) {
		glp_scale_prob(lp, GLP_SF_AUTO);
		glp_std_basis(lp);
		result = run_simplex(program, lp, GLP_PRIMAL);
	}
	for (size_t j = 0; result == 0 && j < table->lot_count; j++)
		program->fractions[j] = clamp_fraction(glp_get_col_prim(lp, (int)j + 1) *
						       program->unit / table->sizes[j]);
	return result;
}

int program_solve(const struct welfare *table, const double *floors,
		  const struct deadline *deadline, double *fractions)
{
	struct program program = { table, floors, deadline, .fractions = fractions };
	struct scratch scratch = { 0 };
	int result = -ENOMEM;

	if (table->lot_count == 0)
		return 0;
	scratch_array(&scratch, program.rows, table->tenant_count + FIRST_TENANT_ROW);
	scratch_array(&scratch, program.values, table->tenant_count + FIRST_TENANT_ROW);
	if (!scratch.failed)
		result = simplex_guarded(build_and_solve, &program);
	scratch_finish(&scratch);
	return result;
}
