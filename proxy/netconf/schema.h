/* The YANG modules, which are built into the program. */
#pragma once

#include <libyang/libyang.h>

#include "core/base/error.h"

#define BASE_NAMESPACE "urn:ietf:params:xml:ns:netconf:base:1.0"

/* The caller calls ly_ctx_destroy(). */
struct error *schema_load(struct ly_ctx **) MUST_USE;

/* A module as YANG, for the caller to free. */
char *schema_text(const struct lys_module *);
