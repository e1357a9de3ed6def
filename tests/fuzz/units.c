/* Whatever is accepted is finite and not negative, and reads back exactly as it is printed. */
#include <math.h>
#include <string.h>

#include "base/units.h"
#include "tests/fuzz/fuzz.h"

static void try_real(const char *text, int (*parse)(const char *, double *),
		     struct quantity (*format)(double))
{
	double value, again;
	if (parse(text, &value))
		return;
	require(isfinite(value) && value >= 0);
	require(!parse(format(value).text, &again) && again == value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = strndup((const char *)data, size);
	try_real(text, parse_number, format_exact_number);
	try_real(text, parse_ratio, format_exact_number);
	try_real(text, parse_rate, format_exact_rate);
	try_real(text, parse_time, format_exact_time);

	double number;
	if (!parse_number(text, &number) && !strstr(text, "\u00a0"))
		require(number == strtod(text, NULL));

	uint64_t bytes, again;
	if (!parse_size(text, &bytes))
		require(!parse_size(format_exact_size(bytes).text, &again) && again == bytes);
	free(text);
	return 0;
}
