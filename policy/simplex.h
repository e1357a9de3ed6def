/* GLPK, kept from printing and from aborting the process. */
#pragma once

/*
 * Returns what `solve` does, or -EDOM if GLPK met an error, running out of memory included. In that
 * case `solve` is cut short, so it must hold nothing but GLPK's objects. All of those that this
 * thread has are freed afterwards.
 */
int simplex_guarded(int (*solve)(void *context), void *context);
