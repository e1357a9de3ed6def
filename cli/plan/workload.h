/* A demand file: who reads which files, and how fast. */
#pragma once

#include "base/error.h"
#include "policy/plan.h"

enum { WORKLOAD_MOST_FILES = 1000000, WORKLOAD_MOST_ROWS = 10000000 };

/* Tenants and files are in the order in which the file first names them. */
struct workload {
	struct demand demand;
	char **tenant_names, **file_names;
};

/*
 * Tenants get their reserves and limits from `config`, and their weights too where the file gives
 * none. Rows for the same tenant and file add up. Leaves nothing to free on failure.
 */
int workload_read(struct workload *workload, const char *path, const struct config *config,
		  struct error *error);
void workload_finish(struct workload *workload);

/* The bytes per second that a tenant reads. */
double workload_rate(const struct workload *workload, size_t tenant);
