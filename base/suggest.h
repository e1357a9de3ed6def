/* What a misspelt word was meant to be. */
#pragma once

#include <stddef.h>

/* Gathers the names that were allowed. Start with `{ .word = ... }` and offer each. */
struct suggestion {
	const char *word;
	const char *nearest; /* NULL while none is close */
	size_t distance;
	char names[256]; /* "a, b, c" */
};

void suggestion_offer(struct suggestion *suggestion, const char *name);

struct remedy {
	char text[320];
};

/* `did you mean "size"?`, or else `use one of: size, block`. */
struct remedy suggestion_remedy(const struct suggestion *suggestion);
