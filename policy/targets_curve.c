#include "policy/targets_curve.h"

#include <math.h>
#include <stdlib.h>

#include "base/table.h"

enum {
	/* Two rungs for each doubling up to the cache's size, where reserves lie, and one above. */
	RUNGS_BELOW = 16,
	RUNGS_ABOVE = 4,
	RUNGS = RUNGS_BELOW + 1 + RUNGS_ABOVE,
	MOST_SAMPLES = 512, /* in one rung */
	/* A rung's ratio covers so many reads, or if that is more, so many times what it holds. */
	HORIZON_READS = 4000,
	HORIZON_TURNOVERS = 8,
};

struct sample {
	struct rank rank;
	struct table_link link; /* its hash is the block's key */
};

/* A cache of `size`, scaled down to the one block in 2^shift whose key ends in so many zeros. */
struct rung {
	struct order *order;
	struct table samples;
	uint64_t size;
	unsigned shift;
	/*
	 * Only misses are scaled up from the sample. Hits come mostly from a few hot blocks, and
	 * would depend on whether the sample has those.
	 */
	double read_bytes, missed_bytes;
};

struct curve {
	const struct order_type *type;
	struct rung rungs[RUNGS];
};

static bool in_sample(const struct rung *rung, uint64_t key)
{
	return !(key & (((uint64_t)1 << rung->shift) - 1));
}

static void drop(struct rung *rung, struct sample *sample, bool evicted)
{
	rung->order->type->remove(rung->order, &sample->rank, evicted);
	rung->order->bytes -= sample->rank.size;
	table_remove(&rung->samples, &sample->link);
	free(sample);
}

static void halve_sample(struct rung *rung)
{
	rung->order->capacity = rung->size >> ++rung->shift;
	table_for_each(link, &rung->samples)
		if (!in_sample(rung, link->hash))
			drop(rung, container_of(link, struct sample, link), false);
}

static void admit(struct rung *rung, uint64_t key, uint32_t size)
{
	struct order *order = rung->order;
	struct sample *sample = calloc(1, sizeof *sample);
	if (!sample)
		return;
	sample->rank = (struct rank){ .file = key, .size = size };
	table_insert(&rung->samples, &sample->link, key);
	order->type->insert(order, &sample->rank, size);
	order->bytes += size;

	if (rung->samples.count > MOST_SAMPLES && rung->shift < 63)
		halve_sample(rung);
	while (order->bytes > order->capacity)
		drop(rung, container_of(order->type->victim(order), struct sample, rank), true);
}

static void rung_observe(struct rung *rung, uint64_t key, uint32_t size)
{
	double scale = (double)((uint64_t)1 << rung->shift);
	double horizon =
		MAX((double)HORIZON_READS * size, HORIZON_TURNOVERS * scale * rung->order->bytes);
	double kept = 1 - size / horizon;
	rung->read_bytes = rung->read_bytes * kept + size;
	rung->missed_bytes *= kept;
	if (!in_sample(rung, key))
		return;

	struct table_link *link = table_find(&rung->samples, key);
	if (link) {
		rung->order->type->touch(rung->order,
					 &container_of(link, struct sample, link)->rank);
	} else {
		rung->missed_bytes += scale * size;
		admit(rung, key, size);
	}
}

void curve_observe(struct curve *curve, uint64_t key, uint32_t size)
{
	/* A sample for each rung, so that their errors do not all lean one way. */
	for (size_t i = 0; i < RUNGS; i++)
		rung_observe(&curve->rungs[i], hash_pair(i, key), size);
}

static struct curve_point point_at(const struct curve *curve, size_t index)
{
	const struct rung *rung = &curve->rungs[index];
	double hit = rung->read_bytes > 0 ? 1 - rung->missed_bytes / rung->read_bytes : 0;
	/* A rung that is not full shows that what it holds is enough. */
	return (struct curve_point){ ldexp(rung->order->bytes, (int)rung->shift), fmax(hit, 0) };
}

/* Each rung but those on the wrong side of what was measured, which is put in their midst. */
static size_t list_points(const struct curve *curve, struct curve_point measured,
			  struct curve_point *points)
{
	size_t count = 0;
	bool placed = measured.size <= 0;
	for (size_t i = 0; i < RUNGS; i++) {
		struct curve_point point = point_at(curve, i);
		if (!placed && point.size >= measured.size) {
			points[count++] = measured;
			placed = true;
		}
		bool near = point.size > measured.size / M_SQRT2 &&
			    point.size < measured.size * M_SQRT2;
		if (!near || (point.size < measured.size) == (point.hit < measured.hit))
			points[count++] = point;
	}
	if (!placed)
		points[count++] = measured;
	return count;
}

uint64_t curve_size_for(const struct curve *curve, double hit, struct curve_point measured)
{
	struct curve_point points[RUNGS + 1], below = {};
	size_t count = list_points(curve, measured, points);
	for (size_t i = 0; i < count; below = points[i++]) {
		if (points[i].hit < hit)
			continue;
		double part = (hit - below.hit) / (points[i].hit - below.hit);
		return (uint64_t)fmin(points[i].size,
				      below.size + part * (points[i].size - below.size));
	}
	return 0;
}

struct curve *curve_create(const struct order_type *type, uint64_t size)
{
	struct curve *curve = calloc(1, sizeof *curve);
	if (!curve)
		return NULL;
	curve->type = type;
	for (int i = 0; i < RUNGS; i++) {
		struct rung *rung = &curve->rungs[i];
		double doublings = i < RUNGS_BELOW ? (i - RUNGS_BELOW) / 2.0 : i - RUNGS_BELOW;
		rung->size = (uint64_t)fmin(size * exp2(doublings), 0x1p63);
		rung->order = type->create();
		if (!rung->order) {
			curve_destroy(curve);
			return NULL;
		}
		rung->order->capacity = rung->size;
	}
	return curve;
}

bool curve_is_for(const struct curve *curve, const struct order_type *type, uint64_t size)
{
	uint64_t made_for = curve->rungs[RUNGS_BELOW].size;
	return curve->type == type && size > made_for / 2 && size / 2 < made_for;
}

uint64_t curve_memory(const struct curve *curve)
{
	uint64_t bytes = 0;
	for (size_t i = 0; curve && i < RUNGS; i++)
		bytes += curve->rungs[i].samples.count *
				 (sizeof(struct sample) + TABLE_MEMBER_OVERHEAD) +
			 curve->rungs[i].order->history_memory;
	return bytes;
}

void curve_destroy(struct curve *curve)
{
	for (size_t i = 0; curve && i < RUNGS && curve->rungs[i].order; i++) {
		struct rung *rung = &curve->rungs[i];
		table_for_each(link, &rung->samples)
			drop(rung, container_of(link, struct sample, link), false);
		table_finish(&rung->samples);
		curve->type->destroy(rung->order);
	}
	free(curve);
}
