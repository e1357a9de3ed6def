/* A circular, doubly linked list whose links live inside its members. */
#pragma once

#include <stdbool.h>

#include "base/util.h"

struct list {
	struct list *prev, *next;
};

/* Visits each link from the first to the last. The body may remove the current one. */
#define list_for_each(link, head)                                                                  \
	for (struct list * (link) = (head)->next, *link##_next = (link)->next; (link) != (head);   \
	     (link) = link##_next, link##_next = (link)->next)

static inline void list_init(struct list *head)
{
	head->prev = head->next = head;
}

/* Also true of an initialised link that is in no list. */
static inline bool list_empty(const struct list *head)
{
	return head->next == head;
}

static inline void list_append(struct list *head, struct list *link)
{
	link->prev = head->prev;
	link->next = head;
	head->prev->next = link;
	head->prev = link;
}

static inline void list_prepend(struct list *head, struct list *link)
{
	list_append(head->next, link);
}

/* Leaves the link initialised, so removing it twice is harmless. */
static inline void list_remove(struct list *link)
{
	link->prev->next = link->next;
	link->next->prev = link->prev;
	list_init(link);
}

static inline void list_move_last(struct list *head, struct list *link)
{
	list_remove(link);
	list_append(head, link);
}
