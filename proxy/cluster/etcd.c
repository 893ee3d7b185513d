#include "proxy/cluster/etcd.h"

#include <inttypes.h>
#include <openssl/evp.h>

#include "core/base/timer.h"
#include "proxy/cluster/transfers.h"

#define MAX_IN_TURN 12
#define IN_TURN_TIMEOUT (4 * MS_PER_SECOND)
#define LAST_TIMEOUT MS_PER_SECOND

struct etcd {
    struct transfers *transfers;
    struct tls_files tls;
    VECTOR(char *) members;
    size_t member; /* The one to ask. */
    char *prefix;

    struct list waiting;
    size_t n_in_turn;
};

static char *
copy_or_null(const char *text)
{
    return text ? xstrdup(text) : NULL;
}

struct etcd *
etcd_new(const struct cluster_config *config)
{
    struct etcd *etcd = xzalloc(sizeof *etcd);
    etcd->tls = (struct tls_files){copy_or_null(config->tls.key),
                                   copy_or_null(config->tls.certificate),
                                   copy_or_null(config->tls.authority)};
    VECTOR_FOR_EACH (endpoint, &config->endpoints) {
        VECTOR_PUSH(&etcd->members, xstrdup(*endpoint));
    }
    etcd->prefix = xasprintf("/halvisor/%s/", config->name);
    etcd->transfers = transfers_new(&etcd->tls);
    list_init(&etcd->waiting);
    return etcd;
}

void
etcd_free(struct etcd *etcd)
{
    assert(!etcd->n_in_turn);
    transfers_free(etcd->transfers);
    VECTOR_FOR_EACH (member, &etcd->members) {
        free(*member);
    }
    VECTOR_FREE(&etcd->members);
    free(etcd->tls.key);
    free(etcd->tls.certificate);
    free(etcd->tls.authority);
    free(etcd->prefix);
    free(etcd);
}

/* Calls. */

static char *
url_of(const struct etcd *etcd, const char *path)
{
    return xasprintf("%s/v3/%s", etcd->members.items[etcd->member], path);
}

/* Takes 'request'. */
static char *
body_of(json_t *request)
{
    char *body = json_dumps(request, JSON_COMPACT);
    json_decref(request);
    return body;
}

static transfer_done answered;

static void
send_request(struct etcd_call *call, int64_t timeout)
{
    struct etcd *etcd = call->etcd;
    char *url = url_of(etcd, call->path);
    call->member = etcd->member;
    call->transfer = transfer_post(etcd->transfers, url, body_of(call->request),
                                   timeout, answered, call);
    call->request = NULL;
    free(url);
}

static void
send_waiting(struct etcd *etcd)
{
    while (etcd->n_in_turn < MAX_IN_TURN && !list_is_empty(&etcd->waiting)) {
        etcd->n_in_turn++;
        send_request(CONTAINER_OF(list_pop_front(&etcd->waiting),
                                  struct etcd_call, node),
                     IN_TURN_TIMEOUT);
    }
}

static void
end_transfer(struct etcd_call *call)
{
    struct etcd *etcd = call->etcd;
    etcd->n_in_turn -= call->is_bulk;
    call->transfer = NULL;
    call->etcd = NULL;
    send_waiting(etcd);
}

/* A streamed call has its outcome one level down. */
static struct error *
check_reply(long status, const json_t **reply)
{
    const json_t *failure = json_object_get(*reply, "error");
    const char *text = json_string_value(
        json_object_get(json_is_object(failure) ? failure : *reply, "message"));
    if (status != 200 || failure) {
        return text ? error_new(0, "%.200s", text)
                    : error_new(0, "HTTP status %ld", status);
    }
    const json_t *result = json_object_get(*reply, "result");
    *reply = result ? result : *reply;
    return etcd_revision(*reply) > 0
               ? NULL
               : error_new(0, "the reply is not one of etcd's");
}

static void
answered(void *context, long status, struct buffer *body,
         const struct error *failure)
{
    struct etcd_call *call = context;
    struct etcd *etcd = call->etcd;
    json_t *json = json_loadb(buffer_string(body), body->size,
                              JSON_DISABLE_EOF_CHECK, NULL);
    const json_t *reply = json;
    struct error *error = error_prefix(
        failure ? error_clone(failure) : check_reply(status, &reply),
        "etcd at %s", etcd->members.items[call->member]);
    if (error && etcd->member == call->member) {
        etcd->member = (etcd->member + 1) % etcd->members.n;
    }
    end_transfer(call);
    call->done(call, error ? NULL : reply, error);
    error_free(error);
    json_decref(json);
}

void
etcd_ask(struct etcd *etcd, struct etcd_call *call, const char *path,
         json_t *request, int64_t timeout, etcd_done *done)
{
    assert(!etcd_is_busy(call));
    *call = (struct etcd_call){
        .done = done, .etcd = etcd, .path = path, .request = request};
    send_request(call, timeout);
}

void
etcd_ask_in_turn(struct etcd *etcd, struct etcd_call *call, const char *path,
                 json_t *request, etcd_done *done)
{
    assert(!etcd_is_busy(call));
    *call = (struct etcd_call){.done = done,
                               .etcd = etcd,
                               .path = path,
                               .request = request,
                               .is_bulk = true};
    list_push_back(&etcd->waiting, &call->node);
    send_waiting(etcd);
}

void
etcd_cancel(struct etcd_call *call)
{
    if (call->transfer) {
        transfer_cancel(call->transfer);
        end_transfer(call);
    } else if (call->etcd) {
        list_remove(&call->node);
        json_decref(call->request);
        call->etcd = NULL;
    }
}

void
etcd_ask_last(struct etcd *etcd, const char *path, json_t *request)
{
    char *url = url_of(etcd, path);
    transfer_post_last(etcd->transfers, url, body_of(request), LAST_TIMEOUT);
    free(url);
}

/* Requests. */

static json_t *
encode(const void *data, size_t size)
{
    unsigned char *text = xmalloc((size + 2) / 3 * 4 + 1);
    int length = EVP_EncodeBlock(text, data, (int)size);
    json_t *json = json_stringn_nocheck((char *)text, length);
    free(text);
    return json;
}

static json_t *
encode_key(const struct etcd *etcd, const char *key)
{
    char *whole = xasprintf("%s%s", etcd->prefix, key);
    json_t *json = encode(whole, strlen(whole));
    free(whole);
    return json;
}

json_t *
etcd_integer(int64_t number)
{
    return json_sprintf("%" PRId64, number);
}

json_t *
etcd_range(const struct etcd *etcd, const char *key, const char *end)
{
    return json_pack("{soso*}", "key", encode_key(etcd, key), "range_end",
                     end ? encode_key(etcd, end) : NULL);
}

json_t *
etcd_put(const struct etcd *etcd, const char *key, const void *value,
         size_t size, int64_t lease)
{
    return json_pack("{s{sososo}}", "request_put", "key", encode_key(etcd, key),
                     "value", encode(value, size), "lease",
                     etcd_integer(lease));
}

json_t *
etcd_delete(const struct etcd *etcd, const char *key, const char *end)
{
    return json_pack("{so}", "request_delete_range",
                     etcd_range(etcd, key, end));
}

json_t *
etcd_if_created(const struct etcd *etcd, const char *key, int64_t revision)
{
    return json_pack("{sossso}", "key", encode_key(etcd, key), "target",
                     "CREATE", "create_revision", etcd_integer(revision));
}

json_t *
etcd_if_modified(const struct etcd *etcd, const char *key, int64_t revision)
{
    return json_pack("{sossso}", "key", encode_key(etcd, key), "target", "MOD",
                     "mod_revision", etcd_integer(revision));
}

json_t *
etcd_if_leased(const struct etcd *etcd, const char *key, int64_t lease)
{
    return json_pack("{sossso}", "key", encode_key(etcd, key), "target",
                     "LEASE", "lease", etcd_integer(lease));
}

json_t *
etcd_transaction(json_t *conditions, json_t *operations)
{
    return json_pack("{soso}", "compare", conditions, "success", operations);
}

/* Replies. */

int64_t
etcd_number(const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);
    return json_is_string(value) ? strtoll(json_string_value(value), NULL, 10)
                                 : json_integer_value(value);
}

int64_t
etcd_revision(const json_t *reply)
{
    return etcd_number(json_object_get(reply, "header"), "revision");
}

bool
etcd_succeeded(const json_t *reply)
{
    return json_is_true(json_object_get(reply, "succeeded"));
}

static void
decode(const json_t *json, struct buffer *out)
{
    const char *text = json_string_value(json);
    size_t length = json_string_length(json);
    if (!length || length % 4) {
        return;
    }
    size_t start = out->size;
    int size = EVP_DecodeBlock(buffer_extend(out, length / 4 * 3),
                               (const unsigned char *)text, (int)length);
    size -= (text[length - 1] == '=') + (text[length - 2] == '=');
    out->size = start + MAX(size, 0);
}

char *
etcd_key(const struct etcd *etcd, const json_t *item)
{
    struct buffer whole = {0};
    decode(json_object_get(item, "key"), &whole);
    const char *text = buffer_string(&whole);
    size_t length = strlen(etcd->prefix);
    char *key =
        xstrdup(strncmp(text, etcd->prefix, length) ? "" : text + length);
    buffer_free(&whole);
    return key;
}

void
etcd_value(const json_t *item, struct buffer *value)
{
    decode(json_object_get(item, "value"), value);
}
