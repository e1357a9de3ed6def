/* LIFE: the largest file goes first, so that the most jobs find their whole input cached. */
#include "base/config.h"
#include "policy/order/whole_files.h"

static double life_worth(struct file_facts file)
{
	return -(double)divide_up(file.size, CONFIG_PAGE);
}

static struct order *life_create(void)
{
	return whole_files_create(&order_life, life_worth);
}

const struct order_type order_life = {
	.name = "life",
	.create = life_create,
	.destroy = whole_files_destroy,
	.insert = whole_files_insert,
	.touch = whole_files_touch,
	.victim = whole_files_victim,
	.remove = whole_files_remove,
};
