/* What the files of the HTTP server share. */
#pragma once

#include <microhttpd.h>

#include "core/base/list.h"
#include "core/base/timer.h"
#include "proxy/manage/verb.h"

#define HTTP_IDLE_SECONDS 20U

/* Lives as long as its listener. */
struct http_site {
    struct proxy *proxy;
    const char *token; /* Or NULL. */
    struct list exchanges;
    struct timer turn;
};

/* server.c. Has the library run soon, as a connection has been resumed. */
void http_site_wake(struct http_site *);

/* access.c. An error's code is the status to answer with. */
struct error *http_check_access(struct MHD_Connection *, const char *token,
                                bool is_page) MUST_USE;

/* deadline.c. The first is the library's callback. The others are for when a
 * request has arrived, and when it has been answered. */
void http_on_connection(void *site, struct MHD_Connection *, void **state,
                        enum MHD_ConnectionNotificationCode);
void http_deadline_met(struct MHD_Connection *);
void http_deadline_renew(struct MHD_Connection *);

/* exchange.c. The first two are the library's callbacks, given the site. */
enum MHD_Result http_on_request(void *site, struct MHD_Connection *,
                                const char *path, const char *method,
                                const char *version, const char *upload,
                                size_t *upload_size, void **state);
void http_on_completed(void *site, struct MHD_Connection *, void **state,
                       enum MHD_RequestTerminationCode);

/* Ends the calls and resumes the connections, so that the library can stop. */
void http_exchanges_abort(struct http_site *);

/* metrics.c. A scrape names verbs one after another, and is given their rows.
 */
struct scrape *scrape_new(bool of_ports);
void scrape_free(struct scrape *);
const char *scrape_next_verb(struct scrape *); /* NULL after the last. */
void scrape_take(struct scrape *, const json_t *rows);
void scrape_print(const struct scrape *, struct buffer *out);

/* page.c. Writes the page, and the policy that lets just its own script run. */
void page_render(struct buffer *page, struct buffer *policy);
