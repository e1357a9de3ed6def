/* A trace of reads, held in memory so that several policies can replay it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/config.h"
#include "base/table.h"

enum {
	TRACE_MOST_ROWS = 100000000,
	TRACE_MOST_FILES = 10000000,
	TRACE_MOST_TENANTS = 1000,
	TRACE_LONGEST_TENANT = 255,
};

struct trace_row {
	double time; /* from the first row; never less than the row before */
	uint64_t offset, length;
	uint32_t tenant, file;
};

struct trace_name {
	struct table_link link;
	uint64_t size; /* of a file: the end of its furthest read */
	uint32_t index;
	char text[];
};

/* In order of first appearance. */
struct trace_names {
	struct table table;
	struct trace_name **all;
	size_t count, capacity;
};

struct trace {
	struct trace_row *rows;
	size_t row_count, row_capacity;
	struct trace_names tenants, files;
	uint64_t block;
	uint64_t requests; /* the blocks that its rows touch, repeats included */
};

/* Needs trace_finish() also after a failure. */
int trace_read(struct trace *trace, const char *path, uint64_t block, struct error *error);
void trace_finish(struct trace *trace);

/* The part of a row that lies in one block. */
struct trace_piece {
	uint64_t offset, length;
};

/* Moves a zeroed piece to the row's first, and then each to the next. False past the last. */
static inline bool trace_next_piece(const struct trace *trace, const struct trace_row *row,
				    struct trace_piece *piece)
{
	piece->offset = piece->length ? piece->offset + piece->length : row->offset;
	uint64_t left = row->offset + row->length - piece->offset;
	if (!left)
		return false;
	uint64_t room = trace->block - piece->offset % trace->block;
	piece->length = left < room ? left : room;
	return true;
}
