/* Whole items on equal servers. Equal loads minimise the mean M/M/1 delay, so that is the aim. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Exchanges to try for a placement: some tens of milliseconds' worth. */
enum { PLACEMENT_EFFORT = 2000000 };

struct parcel {
	double load, bytes;
	uint32_t item;
	uint32_t server; /* the result */
};

/*
 * Places the parcels, and reorders them. A server is given more than `capacity` bytes only where
 * no way round was found in `effort` trials of an exchange. Returns 0 or -ENOMEM.
 */
int place_parcels(struct parcel *parcels, size_t count, size_t server_count, double capacity,
		  long effort);
