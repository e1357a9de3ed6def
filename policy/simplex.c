#include "policy/simplex.h"

#include <errno.h>
#include <glpk.h>
#include <setjmp.h>

static int keep_quiet(void *context, const char *text)
{
	return 1;
}

/* GLPK aborts if this hook returns. */
static void escape(void *on_error)
{
	longjmp(*(jmp_buf *)on_error, 1);
}

static int run(int (*solve)(void *context), void *context)
{
	jmp_buf on_error;

	if (setjmp(on_error))
		return -EDOM;
	glp_term_hook(keep_quiet, NULL);
	glp_error_hook(escape, &on_error);
	return solve(context);
}

int simplex_guarded(int (*solve)(void *context), void *context)
{
	enum { STARTED, STARTED_BEFORE }; /* from glp_init_env() */

	if (glp_init_env() > STARTED_BEFORE)
		return -ENOMEM;

	int result = run(solve, context);

	glp_free_env();
	return result;
}
