/* The pipeline layer: shows a device that has few tables, or no groups, as one
 * with many tables, metadata, an action set and groups. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* Becomes the client of 'lower'. */
struct error *pipeline_new(struct datapath *lower, struct transaction *,
                           struct datapath **) MUST_USE;
