/* Arithmetic and pointer helpers. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <sys/param.h> /* MIN and MAX */

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

/* Has the processor start loading a record that will be needed soon. */
static inline void preload(const void *record, size_t size)
{
	enum { LINE = 64 };
	for (size_t offset = 0; offset < size; offset += LINE)
		__builtin_prefetch((const char *)record + offset);
	if (size > sizeof(void *))
		__builtin_prefetch((const char *)record + size - 1);
	/* Or GCC finds that the caller has no effect, and leaves it out. */
	__asm__ volatile("");
}

static inline uint64_t divide_up(uint64_t value, uint64_t unit)
{
	return value / unit + (value % unit != 0);
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
	return divide_up(value, unit) * unit;
}

static inline uint64_t round_down(uint64_t value, uint64_t unit)
{
	return value / unit * unit;
}
