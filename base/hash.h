/* Hashes for tables, and a seeded random generator. Neither is cryptographic. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

static inline uint64_t hash_bytes(const void *bytes, size_t length)
{
	return XXH3_64bits(bytes, length);
}

static inline uint64_t hash_pair(uint64_t first, uint64_t second)
{
	return XXH3_64bits_withSeed(&second, sizeof second, first * 0x9e3779b97f4a7c15U);
}

/* Any value of *state is a valid seed. */
static inline uint64_t random_next(uint64_t *state)
{
	return hash_pair(1, ++*state);
}

/* Uniform on the open interval (0, 1). */
static inline double random_unit(uint64_t *state)
{
	return ((double)(random_next(state) >> 12) + 0.5) * 0x1p-52;
}
