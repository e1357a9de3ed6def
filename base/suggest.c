#include "base/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include "base/util.h"

enum { LONGEST_WORD = 40 };

static bool same_letter(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* The insertions, deletions, changes and swaps of neighbours that turn one into the other. */
static size_t edit_distance(const char *a, const char *b)
{
	size_t rows = strlen(a), columns = strlen(b);
	if (rows > LONGEST_WORD || columns > LONGEST_WORD)
		return SIZE_MAX;
	uint8_t cost[LONGEST_WORD + 1][LONGEST_WORD + 1] = {};
	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			if (!i || !j) {
				cost[i][j] = i + j;
				continue;
			}
			int best = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
			best = MIN(best, cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
			    same_letter(a[i - 2], b[j - 1]))
				best = MIN(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = best;
		}
	}
	return cost[rows][columns];
}

void suggestion_offer(struct suggestion *suggestion, const char *name)
{
	size_t used = strlen(suggestion->names);
	snprintf(suggestion->names + used, sizeof suggestion->names - used, "%s%s",
		 used ? ", " : "", name);

	size_t distance = edit_distance(suggestion->word, name);
	if (distance > MAX(strlen(name) / 3, 1))
		return;
	if (!suggestion->nearest || distance < suggestion->distance) {
		suggestion->nearest = name;
		suggestion->distance = distance;
	}
}

struct remedy suggestion_remedy(const struct suggestion *suggestion)
{
	struct remedy remedy;
	if (suggestion->nearest)
		snprintf(remedy.text, sizeof remedy.text, "did you mean \"%s\"?",
			 suggestion->nearest);
	else
		snprintf(remedy.text, sizeof remedy.text, "use one of: %s", suggestion->names);
	return remedy;
}
