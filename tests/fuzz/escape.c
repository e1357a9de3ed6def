/* Any name is safe once escaped, and comes back from CSV byte for byte. */
#include <string.h>

#include "base/csv.h"
#include "base/escape.h"
#include "base/util.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/memory_file.h"

static void try_terminal(const char *name)
{
	char safe[256], again[sizeof safe];
	escape_terminal(safe, sizeof safe, name);
	require(is_utf8(safe) && escape_width(safe) <= strlen(safe));
	for (const char *c = safe; *c; c++)
		require((unsigned char)*c >= ' ' && *c != '\x7f');
	require(!strcmp(escape_terminal(again, sizeof again, safe), safe));
}

static void try_csv(const char *name)
{
	char *text;
	size_t size;
	FILE *out = open_memstream(&text, &size);
	fputs("name,size\n", out);
	escape_csv(out, name);
	fputs(",1\n", out);
	fclose(out);

	static const struct csv_column columns[] = { { "name", false }, { "size", false } };
	struct csv *csv;
	struct error error;
	require(!csv_open(&csv, memory_file(text, size), columns, ARRAY_SIZE(columns), &error));
	require(csv_next(csv, &error) == 1 && !strcmp(csv_text(csv, 0), name));
	require(csv_next(csv, &error) == 0);
	csv_close(csv);
	free(text);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *name = strndup((const char *)data, size), *valid = escape_utf8(name);
	require(is_utf8(valid));
	try_terminal(name);
	if (*name)
		try_csv(name);
	free(valid);
	free(name);
	return 0;
}
