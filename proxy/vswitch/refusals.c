#include "proxy/vswitch/refusals.h"

#include "core/base/hash.h"
#include "core/flow/text.h"
#include "core/openflow/error_codes.h"
#include "core/openflow/flow_messages.h"
#include "proxy/vswitch/state.h"

#define MAX_HISTORIES 4096
#define MAX_QUOTE 512

struct history {
    struct hmap_node node;
    struct list in_order;
    char *name;
    uint64_t count;
    struct past_refusal ring[REFUSALS_KEPT];
};

static struct hmap histories;
static struct list by_last_use = {&by_last_use, &by_last_use};

static uint32_t
hash_name(const struct vswitch *vswitch)
{
    return hash_bytes(vswitch->name, strlen(vswitch->name), 0);
}

static struct history *
find_history(const struct vswitch *vswitch)
{
    HMAP_SEARCH (history, struct history, node, hash_name(vswitch),
                 &histories) {
        if (!strcmp(history->name, vswitch->name)) {
            return history;
        }
    }
    return NULL;
}

static void
erase(struct past_refusal *refusal)
{
    free(refusal->controller);
    buffer_free(&refusal->request);
    error_free(refusal->error);
}

static struct history *
add_history(const struct vswitch *vswitch)
{
    if (histories.n >= MAX_HISTORIES) {
        struct history *stalest = CONTAINER_OF(list_pop_front(&by_last_use),
                                               struct history, in_order);
        hmap_remove(&histories, &stalest->node);
        for (size_t i = 0; i < REFUSALS_KEPT; i++) {
            erase(&stalest->ring[i]);
        }
        free(stalest->name);
        free(stalest);
    }
    struct history *history = xzalloc(sizeof *history);
    history->name = xstrdup(vswitch->name);
    list_init(&history->in_order);
    hmap_insert(&histories, &history->node, hash_name(vswitch));
    return history;
}

void
refusals_record(const struct vswitch *vswitch, const char *controller,
                const struct of_message *request, const struct error *error)
{
    static uint64_t serial;
    struct history *history = find_history(vswitch);
    history = history ? history : add_history(vswitch);
    list_remove(&history->in_order);
    list_push_back(&by_last_use, &history->in_order);

    struct past_refusal *refusal =
        &history->ring[history->count++ % REFUSALS_KEPT];
    erase(refusal);
    *refusal = (struct past_refusal){
        .serial = ++serial,
        .controller = controller ? xstrdup(controller) : NULL,
        .type = request->type,
        .head = request->head,
        .error = error_clone(error),
    };
    log_format_time(refusal->time);
    if (request->type == OF_FLOW_MOD && request->size <= MAX_QUOTE) {
        buffer_put(&refusal->request, request->data, request->size);
    }
}

uint64_t
refusals_count(const struct vswitch *vswitch)
{
    const struct history *history = find_history(vswitch);
    return history ? history->count : 0;
}

const struct past_refusal *
refusals_get(const struct vswitch *vswitch, size_t age)
{
    const struct history *history = find_history(vswitch);
    return history && age < MIN(history->count, REFUSALS_KEPT)
               ? &history->ring[(history->count - 1 - age) % REFUSALS_KEPT]
               : NULL;
}

static struct error *
print_flow_mod(const struct past_refusal *refusal, action_vector *scratch,
               struct buffer *out)
{
    struct of_message message;
    struct of_flow_mod mod;
    RETURN_IF_ERROR(of_open(&message, refusal->head.version,
                            refusal->request.data, refusal->request.size));
    RETURN_IF_ERROR(of_get_flow_mod(&message, &mod, scratch));
    rule_print(&mod.flow.spec, out);
    return NULL;
}

void
refusal_print_rule(const struct past_refusal *refusal, struct buffer *out)
{
    action_vector scratch = {0};
    if (refusal->request.size) {
        error_free(print_flow_mod(refusal, &scratch, out));
    }
    VECTOR_FREE(&scratch);
}

const char *
refusal_kind(const struct past_refusal *refusal)
{
    int code = refusal->error->code;
    return code > 0 ? error_code_type_name(code) : NULL;
}
