#include "policy/offline/offline.h"

#include <stdlib.h>
#include <string.h>

#include "base/util.h"

const struct offline_policy *offline_at(size_t index)
{
	static const struct offline_policy *const all[] = { &offline_belady, &offline_fractional,
							    &offline_bound };
	return index < ARRAY_SIZE(all) ? all[index] : NULL;
}

const struct offline_policy *offline_find(const char *name)
{
	const struct offline_policy *policy;
	for (size_t i = 0; (policy = offline_at(i)); i++)
		if (!strcmp(policy->name, name))
			break;
	return policy;
}

void offline_served(const struct offline_problem *problem, size_t request, const double *held)
{
	if (problem->progress && request % 4096 == 0)
		problem->progress(problem->context, request, problem->request_count);
	if (problem->watch)
		problem->watch(problem, request, held);
}

uint32_t *offline_next_requests(const struct offline_problem *problem)
{
	uint32_t *next = calloc(problem->request_count + 1, sizeof *next);
	uint32_t *coming = calloc(problem->block_count + 1, sizeof *coming);
	if (!next || !coming) {
		free(next);
		free(coming);
		return NULL;
	}
	for (size_t i = 0; i < problem->block_count; i++)
		coming[i] = problem->request_count;
	for (size_t i = problem->request_count; i-- > 0;) {
		next[i] = coming[problem->requests[i]];
		coming[problem->requests[i]] = i;
	}
	free(coming);
	return next;
}
