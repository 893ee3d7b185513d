/* JSON as people save it: with comments and trailing commas, in UTF-8, UTF-16
 * or UTF-32, with any line ends, and with any bytes at all in comments. */
#pragma once

#include <jansson.h>

#include "core/base/buffer.h"
#include "core/base/error.h"

#define DOCUMENT_MAX_SIZE ((size_t)64 << 20)
#define DOCUMENT_MAX_DEPTH 32
#define DOCUMENT_MAX_VALUES 2000000

/* An error starts with "PATH:LINE" or "PATH". The caller calls json_decref() on
 * the result. A whole number that needs all 64 bits, which jansson cannot hold,
 * becomes a string such as "0xffffffffffffffff". */
struct error *document_read(const char *path, json_t **) MUST_USE;
struct error *document_parse(const char *path, const void *data, size_t size,
                             json_t **) MUST_USE;

/* Appends any file. Of one that is over DOCUMENT_MAX_SIZE, it reads no more
 * than shows that. */
struct error *document_read_bytes(const char *path, struct buffer *) MUST_USE;
