/*
 * Each parcel goes to the least loaded server that has room for it, the most awkward first. Then
 * pairs of servers exchange parcels, to fit their memory and to even out their loads.
 *
 * The paper's Algorithm 1 goes by cached load alone, which sends all uncached files to one server,
 * and it takes no account of memory.
 */
#include "policy/plan/placement.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "base/util.h"
#include "policy/plan/scratch.h"

struct server {
	double load, bytes;
	struct parcel **parcels; /* its stretch of `by_server` */
	size_t count;
};

struct placement {
	struct parcel *parcels, **by_server;
	struct server *servers;
	size_t count, server_count;
	double capacity, mean_load;
	long effort; /* the exchanges that may yet be weighed */
};

/* The larger of the parts that it takes of a server's load and of its memory. */
static double awkwardness(const struct placement *placement, const struct parcel *parcel)
{
	return fmax(parcel->load / placement->mean_load, parcel->bytes / placement->capacity);
}

static int compare_parcels(const void *left, const void *right, void *placement)
{
	const struct parcel *a = left, *b = right;
	double first = awkwardness(placement, a), second = awkwardness(placement, b);

	if (first != second)
		return first > second ? -1 : 1;
	if (a->load != b->load)
		return a->load > b->load ? -1 : 1;
	return (a->item > b->item) - (a->item < b->item);
}

static double overflow(const struct placement *placement, double bytes)
{
	return bytes > placement->capacity * (1 + 1e-12) ? bytes - placement->capacity : 0;
}

static void put(struct placement *placement, struct parcel *parcel, size_t server)
{
	parcel->server = server;
	placement->servers[server].load += parcel->load;
	placement->servers[server].bytes += parcel->bytes;
}

static void move(struct placement *placement, struct parcel *parcel, size_t server)
{
	placement->servers[parcel->server].load -= parcel->load;
	placement->servers[parcel->server].bytes -= parcel->bytes;
	put(placement, parcel, server);
}

static size_t best_server(const struct placement *placement, const struct parcel *parcel)
{
	double least = INFINITY;
	size_t best = 0;

	for (size_t m = 0; m < placement->server_count; m++) {
		const struct server *server = &placement->servers[m];
		double lost =
			MIN(overflow(placement, server->bytes + parcel->bytes), parcel->bytes);

		if (lost < least ||
		    (lost == least && server->load < placement->servers[best].load)) {
			least = lost;
			best = m;
		}
	}
	return best;
}

static void group_by_server(struct placement *placement)
{
	struct parcel **next = placement->by_server;

	for (size_t m = 0; m < placement->server_count; m++)
		placement->servers[m].count = 0;
	for (size_t k = 0; k < placement->count; k++)
		placement->servers[placement->parcels[k].server].count++;
	for (size_t m = 0; m < placement->server_count; m++) {
		placement->servers[m].parcels = next;
		next += placement->servers[m].count;
		placement->servers[m].count = 0;
	}
	for (size_t k = 0; k < placement->count; k++) {
		struct server *server = &placement->servers[placement->parcels[k].server];

		server->parcels[server->count++] = &placement->parcels[k];
	}
	placement->effort -= (long)placement->count;
}

/* What is wrong with a server: its load, squared, and the memory that it lacks. */
static double strain(const struct placement *placement, double load, double bytes)
{
	double excess = load / placement->mean_load - 1;

	return excess * excess + overflow(placement, bytes) / placement->capacity;
}

/* The strain on two servers if this much went from the first to the second. */
static double pair_strain(const struct placement *placement, const struct server *from,
			  const struct server *to, double load, double bytes)
{
	return strain(placement, from->load - load, from->bytes - bytes) +
	       strain(placement, to->load + load, to->bytes + bytes);
}

/* Makes the best swap or move between two servers, if it is worth making. */
static bool exchange(struct placement *placement, size_t first, size_t second)
{
	enum { MOST_CANDIDATES = 64 };
	const double worthwhile = 1e-7;
	const struct server *from = &placement->servers[first], *to = &placement->servers[second];
	size_t from_step = from->count / MOST_CANDIDATES + 1,
	       to_step = to->count / MOST_CANDIDATES + 1;
	double least = pair_strain(placement, from, to, 0, 0) - worthwhile;
	struct parcel nothing = { 0 }, *out = NULL, *in = NULL;

	if (least < 0)
		return false;
	for (size_t a = 0; a < from->count; a += from_step) {
		for (size_t b = 0; b < to->count + to_step; b += to_step) {
			struct parcel *sent = from->parcels[a];
			struct parcel *back = b < to->count ? to->parcels[b] : &nothing;
			double after = pair_strain(placement, from, to, sent->load - back->load,
						   sent->bytes - back->bytes);

			placement->effort--;
			if (after < least) {
				least = after;
				out = sent;
				in = back;
			}
		}
	}
	if (!out)
		return false;
	move(placement, out, second);
	if (in != &nothing)
		move(placement, in, first);
	group_by_server(placement);
	return true;
}

static bool exchange_all(struct placement *placement)
{
	size_t count = placement->server_count;
	bool changed = false;

	/* By distance, so that every server has had some turns when the effort runs out. */
	for (size_t distance = 1; distance < count && placement->effort > 0; distance++)
		for (size_t m = 0; m < count && placement->effort-- > 0; m++)
			changed |= exchange(placement, m, (m + distance) % count);
	return changed;
}

static void place(struct placement *placement)
{
	for (size_t k = 0; k < placement->count; k++)
		placement->mean_load +=
			placement->parcels[k].load / (double)placement->server_count;
	if (placement->mean_load == 0)
		placement->mean_load = 1;
	qsort_r(placement->parcels, placement->count, sizeof(struct parcel), compare_parcels,
		placement);
	for (size_t k = 0; k < placement->count; k++)
		put(placement, &placement->parcels[k],
		    best_server(placement, &placement->parcels[k]));
	group_by_server(placement);
	while (exchange_all(placement))
		continue;
}

int place_parcels(struct parcel *parcels, size_t count, size_t server_count, double capacity,
		  long effort)
{
	struct placement placement = {
		.parcels = parcels,
		.count = count,
		.server_count = server_count,
		.capacity = capacity > 0 ? capacity : 1,
		.effort = effort,
	};
	struct scratch scratch = { 0 };
	int result = -ENOMEM;

	scratch_array(&scratch, placement.servers, server_count);
	placement.by_server = scratch_take(&scratch, count, sizeof(struct parcel *));
	if (!scratch.failed) {
		place(&placement);
		result = 0;
	}
	scratch_finish(&scratch);
	return result;
}
