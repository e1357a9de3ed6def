/* LFU-F: the least read file goes first, so that the most tasks find their job's input cached. */
#include "policy/order/whole_files.h"

static double lfu_f_worth(struct file_facts file)
{
	return file.rereads;
}

static struct order *lfu_f_create(void)
{
	return whole_files_create(&order_lfu_f, lfu_f_worth);
}

const struct order_type order_lfu_f = {
	.name = "lfu-f",
	.create = lfu_f_create,
	.destroy = whole_files_destroy,
	.insert = whole_files_insert,
	.touch = whole_files_touch,
	.victim = whole_files_victim,
	.remove = whole_files_remove,
};
