/* The access layer: shows a point-to-multipoint network as one switch, with a
 * port for each tail. Below, a tail is a VLAN on the head-end switch's trunk,
 * and that tag never shows above. */
#pragma once

#include "config/config.h"
#include "core/flow/datapath.h"

/* Becomes the client of 'lower', which needs several tables and metadata: put
 * the pipeline layer beneath if it lacks them. Borrows 'config'. */
struct error *access_new(const char *name, const struct access_config *config,
                         struct datapath *lower, struct transaction *,
                         struct datapath **) MUST_USE;
