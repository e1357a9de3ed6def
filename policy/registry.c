#include <string.h>

#include "policy/policy.h"

static const struct policy *const policies[] = {
	&policy_opus,	&policy_fairride, &policy_maxmin,  &policy_isolated,
	&policy_global, &policy_lacs,	  &policy_targets, &policy_reserves,
};

static const struct order_type *const orders[] = {
	&order_s3fifo, &order_lru, &order_lfu, &order_life, &order_lfu_f,
};

static const char *policy_name(size_t index)
{
	return index < ARRAY_SIZE(policies) && policies[index] ? policies[index]->name : NULL;
}

static const char *order_name(size_t index)
{
	return index < ARRAY_SIZE(orders) && orders[index] ? orders[index]->name : NULL;
}

const struct config_choices policy_choices = { .policy = policy_name, .eviction = order_name };

const struct policy *policy_find(const char *name)
{
	for (size_t i = 0; policy_name(i); i++)
		if (!strcmp(policy_name(i), name))
			return policies[i];
	return NULL;
}

const struct order_type *order_find(const char *name)
{
	for (size_t i = 0; order_name(i); i++)
		if (!strcmp(order_name(i), name))
			return orders[i];
	return NULL;
}
