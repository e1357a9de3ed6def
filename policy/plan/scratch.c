#include "policy/plan/scratch.h"

#include <stdint.h>
#include <stdlib.h>

struct scratch_array {
	struct scratch_array *next;
	max_align_t elements[];
};

void *scratch_take(struct scratch *scratch, size_t count, size_t size)
{
	struct scratch_array *array = NULL;

	if (count <= (SIZE_MAX - sizeof *array) / size)
		array = calloc(1, sizeof *array + count * size);
	if (!array) {
		scratch->failed = true;
		return NULL;
	}
	array->next = scratch->arrays;
	scratch->arrays = array;
	return array->elements;
}

void scratch_finish(struct scratch *scratch)
{
	while (scratch->arrays) {
		struct scratch_array *array = scratch->arrays;

		scratch->arrays = array->next;
		free(array);
	}
	scratch->failed = false;
}
