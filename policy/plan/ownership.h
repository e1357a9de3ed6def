/* The fluid steady state of owners who split the cost of each block. */
#pragma once

#include "policy/plan/market.h"

/*
 * Every tenant owns its best items, as many as gives all the same charge per weight beyond their
 * reserves, within their limits, in a cache of `size`, which may be infinite. Sets `owned`: for
 * each of the market's readers, the fraction of the item that it owns.
 */
int ownership_settle(const struct market *market, double size, double *owned);

/*
 * What limits allow a plan: for each item, the fraction that could find an owner if memory were no
 * object. The array belongs to the market.
 */
int ownership_ceilings(struct market *market, double **ceilings);
