/* The verbs for a node of a cluster. */
#include "proxy/manage/verb.h"

#include "proxy/steward.h"

static struct error *
find_steward(const struct proxy *proxy, struct steward **steward)
{
    *steward = proxy_steward(proxy);
    return *steward ? NULL
                    : error_new(0, "the configuration has no \"cluster\"");
}

/* With a NULL 'part', all of it. */
static struct error *
show(struct call *call, const struct proxy *proxy, const char *part)
{
    struct steward *steward;
    RETURN_IF_ERROR(find_steward(proxy, &steward));
    json_t *all = steward->describe(steward);
    call_answer(call, json_incref(part ? json_object_get(all, part) : all));
    json_decref(all);
    return NULL;
}

static struct error *
show_cluster(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return show(call, proxy, NULL);
}

static struct error *
show_nodes(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return show(call, proxy, "nodes");
}

static struct error *
show_owners(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    return show(call, proxy, "units");
}

static void
drained(void *call, struct error *error)
{
    if (error) {
        call_fail(call, error);
    } else {
        call_answer(call, json_string("This node serves no device."));
    }
}

static struct error *
drain(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct steward *steward;
    RETURN_IF_ERROR(find_steward(proxy, &steward));
    steward->drain(steward, drained, call);
    return NULL;
}

static struct error *
resume(struct call *call, struct proxy *proxy, const json_t *arguments)
{
    struct steward *steward;
    RETURN_IF_ERROR(find_steward(proxy, &steward));
    steward->resume(steward);
    call_answer(call, json_string("This node takes its share of devices."));
    return NULL;
}

const struct verb cluster_verbs[] = {
    {.name = "show cluster",
     .synopsis = "",
     .summary = "this node's lease, and all that it knows of the others",
     .run = show_cluster},
    {.name = "show nodes",
     .synopsis = "",
     .summary = "the cluster's nodes",
     .columns = (const char *const[]){"name", "draining", "units", NULL},
     .run = show_nodes},
    {.name = "show owners",
     .synopsis = "",
     .summary = "which node serves which backends",
     .columns = (const char *const[]){"backends", "owner", "generation",
                                      "fenced", NULL},
     .run = show_owners},
    {.name = "cluster drain",
     .synopsis = "",
     .summary = "hand all of this node's devices to the others",
     .changes = true,
     .run = drain},
    {.name = "cluster resume",
     .synopsis = "",
     .summary = "end a drain",
     .changes = true,
     .run = resume},
    {0},
};
