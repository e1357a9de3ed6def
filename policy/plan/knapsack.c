#include "policy/plan/knapsack.h"

#include <float.h>
#include <math.h>

#include "base/hash.h"

static size_t list_all(const struct knapsack *knapsack)
{
	for (size_t j = 0; j < knapsack->count; j++)
		knapsack->undecided[j] = j;
	return knapsack->count;
}

/* Quickselect, by size rather than by count. */
double knapsack_threshold(const struct knapsack *knapsack, const double *worth)
{
	uint32_t *undecided = knapsack->undecided;
	size_t count = list_all(knapsack);
	double room = knapsack->room, threshold = 0;
	uint64_t seed = 0;

	while (count > 0) {
		double pivot = worth[undecided[random_next(&seed) % count]], size = 0;
		size_t kept = 0;

		for (size_t k = 0; k < count; k++)
			size += only_if(worth[undecided[k]] >= pivot,
					knapsack->sizes[undecided[k]]);

		bool overflows = size > room;
		double side = overflows ? 1 : -1;

		for (size_t k = 0; k < count; k++) {
			undecided[kept] = undecided[k];
			kept += side * worth[undecided[k]] > side * pivot;
		}
		count = kept;
		if (overflows)
			threshold = pivot;
		else
			room -= size;
	}
	return threshold;
}

/* The bytes taken, as a function of the shift: `at_zero` - `slope` x shift. */
struct line {
	double at_zero, slope;
};

/* A search for the shift. An item is decided once it has no corner between `low` and `high`. */
struct search {
	const struct knapsack *knapsack;
	const double *levels;
	double low, high;
	size_t count;
	struct line decided;
};

static inline void add_item(struct line *line, double size, double level, bool full, bool partial)
{
	line->at_zero += only_if(full, size) + only_if(partial, size * level);
	line->slope += only_if(partial, size);
}

static struct line line_at(const struct search *search, double shift)
{
	struct line line = search->decided;

	for (size_t k = 0; k < search->count; k++) {
		uint32_t j = search->knapsack->undecided[k];
		double level = search->levels[j], size = search->knapsack->sizes[j];

		add_item(&line, size, level, level - 1 >= shift,
			 (level > shift) & (level - 1 < shift));
	}
	return line;
}

static void decide(struct search *search)
{
	uint32_t *undecided = search->knapsack->undecided;
	struct line decided = search->decided;
	size_t kept = 0;

	for (size_t k = 0; k < search->count; k++) {
		uint32_t j = undecided[k];
		double level = search->levels[j], size = search->knapsack->sizes[j];
		bool empty = level <= search->low, full = level - 1 >= search->high;
		bool partial = (level >= search->high) & (level - 1 <= search->low);

		add_item(&decided, size, level, full, partial);
		undecided[kept] = j;
		kept += !(empty | full | partial);
	}
	search->decided = decided;
	search->count = kept;
}

static bool is_inside(const struct search *search, double shift)
{
	return shift > search->low && shift < search->high;
}

static double random_corner(const struct search *search, uint64_t *seed)
{
	size_t k = random_next(seed) % search->count;
	double level = search->levels[search->knapsack->undecided[k]];

	return is_inside(search, level) ? level : level - 1;
}

/* Newton's method from 0, where callers are near the answer; corners when that is slow. */
double knapsack_shift(const struct knapsack *knapsack, const double *levels)
{
	enum { NEWTON_TRIES = 6 };
	struct search search = { knapsack, levels, -INFINITY, INFINITY,
				 .count = list_all(knapsack) };
	double rounding = DBL_EPSILON * (4 + sqrt((double)search.count)) * knapsack->room;
	double shift = 0;
	uint64_t seed = 0;

	for (unsigned tries = 0;; tries++) {
		struct line line = line_at(&search, shift);
		double excess = line.at_zero - line.slope * shift - knapsack->room;

		if (!(fabs(excess) > rounding))
			return shift;
		*(excess > 0 ? &search.low : &search.high) = shift;

		bool newton = line.slope > 0 && tries < NEWTON_TRIES;

		/* Few items are decided until there are two bounds, so it aims past the answer. */
		if (newton && isinf(search.high - search.low)) {
			shift += 2 * excess / line.slope;
			continue;
		}
		decide(&search);
		if (search.count == 0)
			break;
		if (newton)
			shift += excess / line.slope;
		if (!is_inside(&search, shift))
			shift = random_corner(&search, &seed);
	}
	if (search.decided.slope > 0)
		shift = (search.decided.at_zero - knapsack->room) / search.decided.slope;
	return fmin(fmax(shift, search.low), search.high);
}
