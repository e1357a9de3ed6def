/* Any file ends in rows or in a refusal that names it. */
#include <string.h>

#include "base/csv.h"
#include "base/util.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/memory_file.h"

enum { NAME, SIZE, WEIGHT };

static void try_row(const struct csv *csv)
{
	struct error error;
	uint64_t bytes;
	double value;
	require(*csv_text(csv, NAME) && *csv_text(csv, SIZE));
	require(csv_size(csv, SIZE, &bytes, &error) || bytes <= INT64_MAX);
	require(csv_rate(csv, SIZE, &value, &error) || value >= 0);
	require(csv_time(csv, SIZE, &value, &error) || value >= 0);
	value = 1;
	require(csv_number(csv, WEIGHT, &value, &error) || value >= 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct csv_column columns[] = { { "name", false },
						     { "size", false },
						     { "weight", true } };
	const char *path = memory_file(data, size);
	struct csv *csv = NULL;
	struct error error;
	uint64_t line = 0;
	int result = csv_open(&csv, path, columns, ARRAY_SIZE(columns), &error);
	while (result >= 0 && (result = csv_next(csv, &error)) > 0) {
		require(csv_line(csv) > line);
		line = csv_line(csv);
		try_row(csv);
	}
	require(!result || !strncmp(error.text, path, strlen(path)));
	csv_close(csv);
	return 0;
}
