/* A report of the cache as the JSON of `fairfs status`, from which the metrics are drawn too. */
#pragma once

#include <jansson.h>

#include "cache/report.h"

struct fs;

/* Its "tenants" are in the report's order. NULL: no memory. */
json_t *status_describe(struct fs *fs, const struct cache_report *report);
