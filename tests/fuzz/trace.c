/* A trace that is accepted runs forwards in time, and each read lies within its file. */
#include <math.h>

#include "cli/sim_trace.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/memory_file.h"

static void check_rows(const struct trace *trace)
{
	for (size_t i = 0; i < trace->row_count; i++) {
		const struct trace_row *row = &trace->rows[i];
		require(isfinite(row->time) && row->time >= (i ? row[-1].time : 0));
		require(row->tenant < trace->tenants.count && row->file < trace->files.count);
		uint64_t size = trace->files.all[row->file]->size;
		require(!row->length || (row->offset < size && row->length <= size - row->offset));
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct trace trace = {};
	struct error error;
	if (!trace_read(&trace, memory_file(data, size), CONFIG_PAGE, &error))
		check_rows(&trace);
	trace_finish(&trace);
	return 0;
}
