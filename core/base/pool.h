/* Memory for the small objects of which there is one for each rule or change.
 *
 * Objects of one size lie side by side with nothing in between, and in huge
 * pages once there are many, since a change spends most of its time waiting for
 * memory. Only the loop's thread may use the pool. Under AddressSanitizer it is
 * plain malloc(), so that every fault shows. */
#pragma once

#include "core/base/util.h"

#define POOL_MAX_SIZE 2048

/* These align to 8 bytes. */
void *pool_alloc(size_t size) NEVER_NULL;
void *pool_zalloc(size_t size) NEVER_NULL;

/* Accepts NULL. */
void pool_free(void *);

/* The bytes of its objects that malloc() does not know of. */
size_t pool_size(void);
