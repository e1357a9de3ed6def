/*
 * Rewrites a configuration so that libconfig reads it as its author meant it.
 *
 * Left to itself, libconfig wraps large integers, lets an unclosed comment hide the rest of the
 * file, joins two names that lack a comma, and exits on a bad @include. It also refuses a trailing
 * comma and a list that mixes numbers with strings. So every value is handed to it as a string,
 * every array as a list, and no comment at all. Lines keep their numbers.
 */
#pragma once

#include "base/error.h"
#include "base/textfile.h"

/* The window must hold the whole file. `*tidy` is for free(). */
int config_tidy(const struct text_file *file, char **tidy, struct error *error);
