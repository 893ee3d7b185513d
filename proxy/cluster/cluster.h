/* A node of a cluster: the steward that shares the configuration through etcd,
 * and divides the devices among the nodes. docs/cluster.md has the keys that it
 * keeps there. */
#pragma once

#include "proxy/proxy.h"

/* Does nothing if the configuration has no cluster. Does not wait for etcd. */
struct error *cluster_start(struct proxy *) MUST_USE;

/* Lays its devices down, and lets the other nodes have them at once. The loop
 * must have stopped. Harmless if it has not started. */
void cluster_stop(void);
