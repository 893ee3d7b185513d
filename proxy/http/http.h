/* The read-only HTTP server: the page, metrics, health, and the verbs that
 * change nothing. There is one, and it follows the "http" section through
 * reloads.
 *
 *     server.c    the listener, on libuv's default loop
 *     access.c    who may ask
 *     exchange.c  one request, from its route to the last byte
 *     metrics.c   results of verbs as Prometheus text
 *     page.c      the page, from page.html, page.css and page.js */
#pragma once

#include "proxy/proxy.h"

/* Without the section it opens nothing, until a reload brings one. */
struct error *http_start(struct proxy *) MUST_USE;

/* Before the proxy stops. Harmless if it did not start. */
void http_stop(void);
