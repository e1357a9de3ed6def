#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/units.h"
#include "base/util.h"

struct reading {
	const char *text;
	double value; /* negative: the errno */
};

static void expect_readings(int (*parse)(const char *, double *), const struct reading *reading)
{
	for (; reading->text; reading++) {
		double value = -0.5;
		int result = parse(reading->text, &value);
		if ((result ?: value) != reading->value || (result && value != -0.5))
			fail_msg("\"%s\" gives %d and %.17g", reading->text, result, value);
	}
}

static int parse_size_as_real(const char *text, double *value)
{
	uint64_t bytes;
	int result = parse_size(text, &bytes);
	if (!result)
		*value = (double)bytes;
	return result;
}

static void sizes(void **state)
{
	static const struct reading readings[] = {
		{ "4294967296", 0x1p32 },
		{ "4 gib", 0x1p32 },
		{ " 4G ", 0x1p32 },
		{ "4\u00a0GiB", 0x1p32 },
		{ "4GB", 4e9 },
		{ "1.5KiB", 1536 },
		{ "4096.0", 4096 },
		{ "1e8", 1e8 },
		{ "1.00E+08", 1e8 },
		{ "1EiB", 0x1p60 },
		{ "0", 0 },
		{ "", -EINVAL },
		{ "GiB", -EINVAL },
		{ "-1", -EINVAL },
		{ "1.5", -EINVAL },
		{ "4 gigs", -EINVAL },
		{ "4GiB 2", -EINVAL },
		{ "1,5GiB", -EINVAL },
		{ "4GiB/s", -EINVAL },
		{ "nan", -EINVAL },
		{ "inf", -EINVAL },
		{ "0x10", -EINVAL },
		{ "8EiB", -ERANGE },
		{ "18446744073709551617", -ERANGE },
		{ "1e999", -ERANGE },
		{},
	};
	expect_readings(parse_size_as_real, readings);

	uint64_t bytes;
	assert_int_equal(parse_size("9223372036854775807", &bytes), 0);
	assert_int_equal(bytes, INT64_MAX);
}

static void rates(void **state)
{
	static const struct reading readings[] = {
		{ "200MB/s", 2e8 },
		{ "200 mb / sec", 2e8 },
		{ "200MB", 2e8 },
		{ "1MiB/s", 0x1p20 },
		{ "10Gbit/s", 1.25e9 },
		{ "0.25", 0.25 },
		{ "10Gb/s", -EINVAL },
		{ "1MB/min", -EINVAL },
		{ "1MB/", -EINVAL },
		{ "1e308GB/s", -ERANGE },
		{},
	};
	expect_readings(parse_rate, readings);
}

static void times_of_all_lengths(void **state)
{
	static const struct reading readings[] = {
		{ "2", 2 },
		{ "2.0", 2 },
		{ ".5", 0.5 },
		{ "5ms", 0.005 },
		{ "20 MIN", 1200 },
		{ "20m", 1200 },
		{ "1h30min", 5400 },
		{ "250\u00b5s", 0.00025 },
		{ "1700000000.123456", 1700000000.123456 },
		{ "1h 30", -EINVAL },
		{ "1s 1h", -EINVAL },
		{ "soon", -EINVAL },
		{ "-1s", -EINVAL },
		{},
	};
	expect_readings(parse_time, readings);
}

static void ratios(void **state)
{
	static const struct reading readings[] = {
		{ "0.3", 0.3 },	     { "30 %", 0.3 },  { "1", 1 }, { "30", -ERANGE },
		{ "101%", -ERANGE }, { "%", -EINVAL }, {},
	};
	expect_readings(parse_ratio, readings);
}

static void rounded_forms(void **state)
{
	assert_string_equal(format_size(0).text, "0 B");
	assert_string_equal(format_size(1023).text, "1023 B");
	assert_string_equal(format_size(MIB - 1).text, "1 MiB");
	assert_string_equal(format_size(1000 * KIB).text, "1000 KiB");
	assert_string_equal(format_size(3 * GIB / 2).text, "1.5 GiB");
	assert_string_equal(format_size(UINT64_MAX).text, "16 EiB");
	assert_string_equal(format_rate(59.96e6).text, "60 MB/s");
	assert_string_equal(format_time(0).text, "0 s");
	assert_string_equal(format_time(250e-6).text, "250 us");
	assert_string_equal(format_time(1200).text, "20 min");
	assert_string_equal(format_percent(0.905).text, "90.5%");
	assert_string_equal(format_percent(-1e-12).text, "0.0%");
}

static void exact_forms(void **state)
{
	assert_string_equal(format_exact_size(4 * GIB).text, "4GiB");
	assert_string_equal(format_exact_size(4000000000).text, "4GB");
	assert_string_equal(format_exact_size(4097).text, "4097B");
	assert_string_equal(format_exact_rate(2e8).text, "200MB/s");
	assert_string_equal(format_exact_time(0.005).text, "5ms");
	assert_string_equal(format_exact_time(5400).text, "90min");
	assert_string_equal(format_exact_number(0.1).text, "0.1");
	assert_string_equal(format_exact_number(0.1 + 0.2).text, "0.30000000000000004");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sizes),
		cmocka_unit_test(rates),
		cmocka_unit_test(times_of_all_lengths),
		cmocka_unit_test(ratios),
		cmocka_unit_test(rounded_forms),
		cmocka_unit_test(exact_forms),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
