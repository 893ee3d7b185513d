#include "proxy/cluster/transfers.h"

#include <curl/curl.h>
#include <uv.h>

#include "core/base/timer.h"

#define MAX_REPLY_SIZE ((size_t)64 << 20)

struct transfers {
    CURLM *multi;
    struct curl_slist *headers;
    const struct tls_files *tls;
    struct timer timer;
};

struct transfer {
    struct transfers *transfers;
    CURL *easy;
    char *request;
    struct buffer reply;
    char failure[CURL_ERROR_SIZE];
    transfer_done *done;
    void *context;
};

struct watched_socket {
    uv_poll_t poll;
    struct transfers *transfers;
    curl_socket_t fd;
};

static void
transfer_free(struct transfer *transfer)
{
    curl_easy_cleanup(transfer->easy);
    buffer_free(&transfer->reply);
    free(transfer->request);
    free(transfer);
}

void
transfer_cancel(struct transfer *transfer)
{
    curl_multi_remove_handle(transfer->transfers->multi, transfer->easy);
    transfer_free(transfer);
}

static void
finish(CURL *easy, CURLcode code)
{
    char *self;
    long status = 0;
    curl_easy_getinfo(easy, CURLINFO_PRIVATE, &self);
    curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &status);
    struct transfer *transfer = (struct transfer *)self;
    curl_multi_remove_handle(transfer->transfers->multi, easy);

    struct error *error =
        code ? error_new(0, "%s",
                         *transfer->failure ? transfer->failure
                                            : curl_easy_strerror(code))
             : NULL;
    transfer->done(transfer->context, status, &transfer->reply, error);
    error_free(error);
    transfer_free(transfer);
}

static void
act(struct transfers *transfers, curl_socket_t fd, int events)
{
    int n;
    curl_multi_socket_action(transfers->multi, fd, events, &n);
    for (CURLMsg *message;
         (message = curl_multi_info_read(transfers->multi, &n));) {
        if (message->msg == CURLMSG_DONE) {
            finish(message->easy_handle, message->data.result);
        }
    }
}

static void
on_ready(uv_poll_t *poll, int status, int events)
{
    struct watched_socket *socket =
        CONTAINER_OF(poll, struct watched_socket, poll);
    act(socket->transfers, socket->fd,
        (status < 0 ? CURL_CSELECT_ERR : 0) |
            (events & UV_READABLE ? CURL_CSELECT_IN : 0) |
            (events & UV_WRITABLE ? CURL_CSELECT_OUT : 0));
}

static void
on_closed(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct watched_socket, poll));
}

static int
watch_socket(CURL *easy, curl_socket_t fd, int what, void *owner, void *state)
{
    struct transfers *transfers = owner;
    struct watched_socket *socket = state;
    if (what == CURL_POLL_REMOVE) {
        if (socket) {
            uv_close((uv_handle_t *)&socket->poll, on_closed);
        }
        return 0;
    }
    if (!socket) {
        socket = xmalloc(sizeof *socket);
        *socket = (struct watched_socket){.transfers = transfers, .fd = fd};
        if (uv_poll_init_socket(uv_default_loop(), &socket->poll, fd)) {
            free(socket);
            return 0; /* The request will time out. */
        }
        curl_multi_assign(transfers->multi, fd, socket);
    }
    uv_poll_start(&socket->poll,
                  (what & CURL_POLL_IN ? UV_READABLE : 0) |
                      (what & CURL_POLL_OUT ? UV_WRITABLE : 0),
                  on_ready);
    return 0;
}

static void
on_timer(struct timer *timer)
{
    act(CONTAINER_OF(timer, struct transfers, timer), CURL_SOCKET_TIMEOUT, 0);
}

static int
set_timer(CURLM *multi, long ms, void *owner)
{
    struct transfers *transfers = owner;
    if (ms < 0) {
        timer_stop(&transfers->timer);
    } else {
        timer_start(&transfers->timer, ms, on_timer);
    }
    return 0;
}

static size_t
take_reply(char *data, size_t size, size_t n, void *reply)
{
    struct buffer *buffer = reply;
    if (buffer->size + size * n > MAX_REPLY_SIZE) {
        return 0;
    }
    buffer_put(buffer, data, size * n);
    return size * n;
}

static struct transfer *
transfer_new(struct transfers *transfers, const char *url, char *body,
             int64_t timeout)
{
    struct transfer *transfer = xzalloc(sizeof *transfer);
    CURL *easy = curl_easy_init();
    if (!easy) {
        abort(); /* Out of memory. */
    }
    transfer->transfers = transfers;
    transfer->easy = easy;
    transfer->request = body;
    curl_easy_setopt(easy, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_TIMEOUT_MS, (long)timeout);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, transfers->headers);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, body);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, take_reply);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &transfer->reply);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, transfer->failure);

    /* A small request must not wait in a stream behind a large one. */
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);

    /* Or giving up on a name would wait for the resolver's thread. */
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L);

    const struct tls_files *tls = transfers->tls;
    curl_easy_setopt(easy, CURLOPT_SSLKEY, tls->key);
    curl_easy_setopt(easy, CURLOPT_SSLCERT, tls->certificate);
    curl_easy_setopt(easy, CURLOPT_KEYPASSWD, "");
    if (tls->authority) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, tls->authority);
        curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    }
    return transfer;
}

struct transfer *
transfer_post(struct transfers *transfers, const char *url, char *body,
              int64_t timeout, transfer_done *done, void *context)
{
    struct transfer *transfer = transfer_new(transfers, url, body, timeout);
    transfer->done = done;
    transfer->context = context;
    curl_multi_add_handle(transfers->multi, transfer->easy);
    return transfer;
}

void
transfer_post_last(struct transfers *transfers, const char *url, char *body,
                   int64_t timeout)
{
    struct transfer *transfer = transfer_new(transfers, url, body, timeout);
    curl_easy_perform(transfer->easy);
    transfer_free(transfer);
}

struct transfers *
transfers_new(const struct tls_files *tls)
{
    curl_global_init(CURL_GLOBAL_DEFAULT);
    struct transfers *transfers = xzalloc(sizeof *transfers);
    transfers->tls = tls;
    transfers->multi = curl_multi_init();
    transfers->headers =
        curl_slist_append(NULL, "Content-Type: application/json");
    transfers->headers = curl_slist_append(transfers->headers, "Expect:");
    curl_multi_setopt(transfers->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(transfers->multi, CURLMOPT_SOCKETDATA, transfers);
    curl_multi_setopt(transfers->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(transfers->multi, CURLMOPT_TIMERDATA, transfers);
    curl_multi_setopt(transfers->multi, CURLMOPT_MAXCONNECTS, 32L);
    return transfers;
}

void
transfers_free(struct transfers *transfers)
{
    curl_multi_cleanup(transfers->multi);
    curl_slist_free_all(transfers->headers);
    timer_stop(&transfers->timer);
    free(transfers);
    curl_global_cleanup();
}
