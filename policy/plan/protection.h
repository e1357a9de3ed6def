/* Keeps LACS's promise on a cluster, where whole items make neither loads nor memory even. */
#pragma once

#include "policy/plan/cluster.h"

/*
 * Sets the isolated latencies to what whole items allow. If the plan leaves someone slower than
 * that, as a few hot items can, searches for a placement, and then for throttles, that do not.
 */
int protect_tenants(struct cluster *cluster);
