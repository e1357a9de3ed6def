/*
 * Sizes, rates, times and percentages, as people write and read them.
 *
 * KB is 1000 bytes and KiB 1024; K, M, G and T alone are binary. A plain number is bytes or
 * seconds. Letter case and spaces around the unit do not matter. No quantity is negative.
 */
#pragma once

#include <stdint.h>

/* Each gives -EINVAL for what is no such quantity, or -ERANGE, and then leaves the output alone. */
int parse_number(const char *text, double *number);	    /* 2, 0.5, 1e6 */
int parse_size(const char *text, uint64_t *bytes);	    /* 4096, 1.5 GiB; under 2^63 */
int parse_rate(const char *text, double *bytes_per_second); /* 200MB/s, 200MB, 10Gbit/s */
int parse_time(const char *text, double *seconds);	    /* 1.5, 5ms, 20min, 1h 30min */
int parse_ratio(const char *text, double *ratio);	    /* 0.3, 30%; from 0 to 1 */

/* Returned by value, so that `printf("%s", format_size(n).text)` needs no buffer. */
struct quantity {
	char text[32];
};

/* Rounded to three digits or so. */
struct quantity format_size(uint64_t bytes);	      /* 512 B, 1.5 GiB */
struct quantity format_rate(double bytes_per_second); /* 60 MB/s */
struct quantity format_time(double seconds);	      /* 250 us, 1.5 s, 20 min */
struct quantity format_percent(double ratio);	      /* 0.905 gives 90.5% */

/* In the largest unit that the parsers above read back as the very same value. */
struct quantity format_exact_number(double number);
struct quantity format_exact_size(uint64_t bytes);
struct quantity format_exact_rate(double bytes_per_second);
struct quantity format_exact_time(double seconds);
