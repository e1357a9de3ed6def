/*
 * The fewest misses that any policy could have: a linear program over which blocks are kept from
 * one request until their next.
 *
 * The paper asks that enough blocks be kept to fill each reserve. That is too strict, since a block
 * evicted before its next request fills the reserve until then, and the program's optimum can lie
 * above the true one. Here a reserve is instead space that others cannot use: each owner takes the
 * larger of what it keeps and its reserve. Running totals keep the program sparse.
 */
#include <errno.h>
#include <glpk.h>
#include <math.h>
#include <stdlib.h>

#include "base/util.h"
#include "policy/offline/offline.h"
#include "policy/simplex.h"

enum { SLICE_PIVOTS = 500, MOST_PIVOTS_PER_REQUEST = 20, MOST_TERMS = 4 };

/* One of each for every request. Sizes are in blocks. */
enum column {
	KEEP,	/* the part of the block that is kept until its next request */
	OWN,	/* what its owner keeps of other blocks meanwhile */
	BEYOND, /* what its owner keeps beyond its reserve afterwards */
	OTHERS, /* what the other owners keep beyond their reserves */
	COLUMN_KINDS,
};

struct owner {
	long last;    /* its latest request; negative before the first */
	double seen;  /* the blocks that it has asked for */
	double floor; /* the part of its reserve that those can fill */
};

struct program {
	const struct offline_problem *problem;
	float *missed;
	glp_prob *lp;
	struct owner *owners;
	long *previous; /* by request: the one before for the same block, or negative */
	double floors, reserves;
	bool uniform;
};

/* GLPK counts from 1. */
struct terms {
	int count, columns[1 + MOST_TERMS];
	double factors[1 + MOST_TERMS];
};

static int column_of(long request, enum column kind)
{
	return (int)(1 + request * COLUMN_KINDS + kind);
}

/* A request before the first adds nothing. */
static void add_term(struct terms *terms, double factor, long request, enum column kind)
{
	if (request < 0)
		return;
	terms->columns[++terms->count] = column_of(request, kind);
	terms->factors[terms->count] = factor;
}

static void add_row(glp_prob *lp, const struct terms *terms, int relation, double value)
{
	int row = glp_add_rows(lp, 1);
	glp_set_mat_row(lp, row, terms->count, terms->columns, terms->factors);
	glp_set_row_bnds(lp, row, relation, value, value);
	if (relation == GLP_FX)
		glp_set_row_stat(lp, row, GLP_NS);
}

static struct offline_block block_at(const struct offline_problem *problem, long request)
{
	return problem->blocks[problem->requests[request]];
}

static double in_blocks(const struct offline_problem *problem, uint64_t bytes)
{
	return (double)bytes / problem->block_size;
}

static double size_at(const struct offline_problem *problem, long request)
{
	return request < 0 ? 0 : in_blocks(problem, block_at(problem, request).size);
}

static void add_running_totals(struct program *program, long now, const struct owner *owner)
{
	const struct offline_problem *problem = program->problem;
	struct terms own = {}, beyond = {}, others = {};

	add_term(&own, -1, now, OWN);
	if (owner->last != program->previous[now]) {
		add_term(&own, size_at(problem, owner->last), owner->last, KEEP);
		add_term(&own, -size_at(problem, now), program->previous[now], KEEP);
	}
	add_term(&own, 1, owner->last, OWN);
	add_row(program->lp, &own, GLP_FX, 0);

	add_term(&beyond, 1, now, OWN);
	add_term(&beyond, size_at(problem, now), now, KEEP);
	add_term(&beyond, -1, now, BEYOND);
	add_row(program->lp, &beyond, GLP_UP, owner->floor);

	add_term(&others, -1, now, OTHERS);
	add_term(&others, 1, now - 1, OTHERS);
	if (owner->last != now - 1) {
		add_term(&others, 1, now - 1, BEYOND);
		add_term(&others, -1, owner->last, BEYOND);
	}
	add_row(program->lp, &others, GLP_FX, 0);
}

static void add_capacity(struct program *program, long now, const struct owner *owner)
{
	const struct offline_problem *problem = program->problem;
	double size = in_blocks(problem, problem->size), room = fmax(0, size - program->floors);
	double own_reserve = in_blocks(problem, problem->reserves[block_at(problem, now).owner]);
	/* A block needs room while it is read, unless the others' reserves may leave none. */
	bool fits = size - program->reserves + own_reserve >= size_at(problem, now);

	struct terms terms = {};
	add_term(&terms, 1, now, OWN);
	add_term(&terms, 1, now, OTHERS);
	add_row(program->lp, &terms, GLP_UP,
		room + owner->floor - (fits ? size_at(problem, now) : 0));
	glp_set_col_bnds(program->lp, column_of(now, OTHERS), room > 0 ? GLP_DB : GLP_FX, 0, room);
}

static void note_new_block(struct program *program, long now, struct owner *owner)
{
	const struct offline_problem *problem = program->problem;
	double reserve = in_blocks(problem, problem->reserves[block_at(problem, now).owner]);
	/* Blocks of mixed sizes may stop short of filling it. */
	if (!program->uniform)
		reserve = fmax(0, reserve - 1);
	owner->seen += size_at(problem, now);
	program->floors += fmin(reserve, owner->seen) - owner->floor;
	owner->floor = fmin(reserve, owner->seen);
}

/* The starting basis keeps every block, so the dual simplex has only to find the evictions. */
static void add_request(struct program *program, long now)
{
	struct owner *owner = &program->owners[block_at(program->problem, now).owner];
	long previous = program->previous[now];
	if (previous < 0) {
		note_new_block(program, now, owner);
	} else {
		glp_set_col_bnds(program->lp, column_of(previous, KEEP), GLP_DB, 0, 1);
		glp_set_col_stat(program->lp, column_of(previous, KEEP), GLP_NU);
		glp_set_obj_coef(program->lp, column_of(previous, KEEP),
				 (size_t)now >= program->problem->warm_up);
	}
	glp_set_col_bnds(program->lp, column_of(now, OWN), GLP_FR, 0, 0);
	glp_set_col_bnds(program->lp, column_of(now, BEYOND), GLP_LO, 0, 0);
	glp_set_col_stat(program->lp, column_of(now, OWN), GLP_BS);
	glp_set_col_stat(program->lp, column_of(now, OTHERS), GLP_BS);
	add_running_totals(program, now, owner);
	add_capacity(program, now, owner);
	owner->last = now;
}

/* In slices, each of which goes on from the last one's basis, so that progress can be shown. */
static int run_simplex(struct program *program)
{
	const struct offline_problem *problem = program->problem;
	glp_smcp settings;
	glp_init_smcp(&settings);
	settings.meth = GLP_DUALP;
	settings.it_lim = SLICE_PIVOTS;
	for (size_t pivots = 0; pivots < MOST_PIVOTS_PER_REQUEST * problem->request_count;
	     pivots += SLICE_PIVOTS) {
		int outcome = glp_simplex(program->lp, &settings);
		if (outcome != GLP_EITLIM)
			return !outcome && glp_get_status(program->lp) == GLP_OPT ? 0 : -EDOM;
		if (problem->progress)
			problem->progress(problem->context, pivots + SLICE_PIVOTS, 0);
	}
	return -ETIMEDOUT;
}

static int solve(void *context)
{
	struct program *program = context;
	long count = (long)program->problem->request_count;
	program->lp = glp_create_prob();
	glp_set_obj_dir(program->lp, GLP_MAX);
	glp_add_cols(program->lp, (int)count * COLUMN_KINDS);
	for (long i = 0; i < count; i++)
		add_request(program, i);

	int code = run_simplex(program);
	if (code < 0)
		return code;
	for (long i = 0; i < count; i++) {
		long previous = program->previous[i];
		double kept =
			previous < 0 ? 0 : glp_get_col_prim(program->lp, column_of(previous, KEEP));
		program->missed[i] = (float)fmin(1, fmax(0, 1 - kept));
	}
	return 0;
}

static bool is_uniform(const struct offline_problem *problem)
{
	for (size_t i = 0; i < problem->block_count; i++)
		if (problem->blocks[i].size != problem->block_size)
			return false;
	return true;
}

static int bound_run(const struct offline_problem *problem, float *missed)
{
	struct program program = { .problem = problem,
				   .missed = missed,
				   .uniform = is_uniform(problem) };
	for (size_t i = 0; i < problem->owner_count; i++)
		program.reserves += in_blocks(problem, problem->reserves[i]);
	if (!problem->request_count)
		return 0;
	if (problem->request_count > BOUND_MOST_REQUESTS) {
		/* In the classic case, Belady's rule finds the program's optimum at any length. */
		bool classic = program.uniform && program.reserves == 0 && !problem->warm_up;
		return classic ? offline_belady.run(problem, missed) : -E2BIG;
	}

	uint32_t *next = offline_next_requests(problem);
	program.previous = calloc(problem->request_count + 1, sizeof *program.previous);
	program.owners = calloc(problem->owner_count + 1, sizeof *program.owners);
	int code = -ENOMEM;
	if (next && program.previous && program.owners) {
		for (size_t i = 0; i < problem->owner_count; i++)
			program.owners[i].last = -1;
		for (size_t i = 0; i < problem->request_count; i++)
			program.previous[i] = -1;
		for (size_t i = 0; i < problem->request_count; i++)
			program.previous[next[i]] = (long)i;
		code = simplex_guarded(solve, &program);
	}
	free(next);
	free(program.previous);
	free(program.owners);
	return code;
}

const struct offline_policy offline_bound = { "bound", bound_run };
