/*
 * Numbers as spreadsheets write them: 1,234.5 or 1.234,5 or 1 234,5.
 *
 * "1,234" alone could be either, so a file's earlier numbers decide. Where they do not, a comma is
 * refused, and a point is taken for a decimal one until a later number contradicts that.
 */
#pragma once

#include <stdbool.h>

enum { NOTATION_LONGEST = 64 };

/* What one file has shown so far. Starts zeroed. */
struct notation {
	char decimal_mark;
};

enum notation_result { NOTATION_OK, NOTATION_AMBIGUOUS, NOTATION_MIXED };

/*
 * Points `*text` at the same quantity as base/units.h reads it, in `buffer` if it had to change.
 * What is no number in any notation is left as it is. `counts_bytes` rules out a fraction.
 */
enum notation_result notation_normalise(struct notation *notation, const char **text,
					bool counts_bytes, char buffer[NOTATION_LONGEST]);
