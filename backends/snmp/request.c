#include "backends/snmp/private.h"

/* An answer with so many values mostly fits one Ethernet frame. */
#define GET_BATCH 20
#define WALK_BATCH 40

#define MAX_WALKED 200000

enum {
    ROOT,
    LATEST
};

static struct snmp_request *
make_request(int command, snmp_value_function *each, snmp_done_function *done,
             void *context)
{
    struct snmp_request *request = xmalloc(sizeof *request);
    *request = (struct snmp_request){
        .command = command, .each = each, .done = done, .context = context};
    return request;
}

void
snmp_request_free(struct snmp_request *request)
{
    snmp_free_pdu(request->message);
    free(request->names);
    free(request);
}

void
snmp_client_get(struct snmp_client *client, const struct snmp_oid *names,
                size_t n, snmp_value_function *each, snmp_done_function *done,
                void *context)
{
    struct snmp_request *request =
        make_request(SNMP_MSG_GET, each, done, context);
    request->batch = GET_BATCH;
    request->names = n ? xmemdup(names, n * sizeof *names) : NULL;
    request->n_names = n;
    request->finished = !n;
    snmp_client_enqueue(client, request);
}

void
snmp_client_walk(struct snmp_client *client, const struct snmp_oid *root,
                 snmp_value_function *each, snmp_done_function *done,
                 void *context)
{
    struct snmp_request *request =
        make_request(SNMP_MSG_GETBULK, each, done, context);
    request->batch = WALK_BATCH;
    request->names = xcalloc(LATEST + 1, sizeof *root);
    request->names[ROOT] = request->names[LATEST] = *root;
    snmp_client_enqueue(client, request);
}

void
snmp_client_set(struct snmp_client *client, const struct snmp_value *values,
                size_t n, snmp_done_function *done, void *context)
{
    struct snmp_request *request =
        make_request(SNMP_MSG_SET, NULL, done, context);
    request->message = snmp_pdu_create(SNMP_MSG_SET);
    for (size_t i = 0; i < n; i++) {
        snmp_encode(request->message, &values[i]);
    }
    snmp_client_enqueue(client, request);
}

static size_t
n_asked(const struct snmp_request *get)
{
    return MIN(get->batch, get->n_names - get->n_read);
}

netsnmp_pdu *
snmp_request_next_message(const struct snmp_request *request)
{
    if (request->command == SNMP_MSG_SET) {
        return snmp_clone_pdu(request->message);
    }
    netsnmp_pdu *pdu = snmp_pdu_create(request->command);
    if (request->command == SNMP_MSG_GETBULK) {
        pdu->non_repeaters = 0;
        pdu->max_repetitions = (long)request->batch;
        snmp_encode(pdu, &(struct snmp_value){.name = &request->names[LATEST]});
        return pdu;
    }
    for (size_t i = 0; i < n_asked(request); i++) {
        snmp_encode(pdu, &(struct snmp_value){
                             .name = &request->names[request->n_read + i]});
    }
    return pdu;
}

static struct error *
error_at(const struct snmp_oid *name, const char *cause)
{
    char *text = snmp_oid_text(name);
    struct error *error = error_new(0, "%s: %s", text, cause);
    free(text);
    return error;
}

static struct error *
refusal(const netsnmp_pdu *answer)
{
    const char *cause = snmp_errstring((int)answer->errstat);
    const netsnmp_variable_list *variable = answer->variables;
    for (long i = 1; variable && i < answer->errindex; i++) {
        variable = variable->next_variable;
    }
    if (!variable || answer->errindex < 1) {
        return error_new(0, "the agent refuses: %s", cause);
    }
    struct snmp_oid name;
    snmp_decode_oid(variable->name, variable->name_length, &name);
    return error_prefix(error_at(&name, cause), "the agent refuses");
}

static struct error *
absorb_get(struct snmp_request *get, const netsnmp_variable_list *variable)
{
    for (size_t left = n_asked(get); left && !get->cancelled; left--) {
        const struct snmp_oid *asked = &get->names[get->n_read++];
        struct snmp_decoded decoded;
        if (variable) {
            snmp_decode(variable, &decoded);
        }
        if (!variable || snmp_oid_order(&decoded.name, asked)) {
            return error_at(asked, "the agent's answer leaves this out");
        }
        get->each(get->context, &decoded.value);
        variable = variable->next_variable;
    }
    get->finished = get->n_read == get->n_names;
    return NULL;
}

static struct error *
absorb_walk(struct snmp_request *walk, const netsnmp_variable_list *variable)
{
    struct snmp_oid *latest = &walk->names[LATEST];
    if (!variable) {
        return error_at(latest, "the agent's answer is empty");
    }
    for (; variable && !walk->cancelled; variable = variable->next_variable) {
        struct snmp_decoded decoded;
        snmp_decode(variable, &decoded);
        bool at_end = variable->type == SNMP_ENDOFMIBVIEW;
        if (!at_end && snmp_oid_order(&decoded.name, latest) <= 0) {
            return error_at(latest, "the agent goes backward from here");
        }
        if (at_end ||
            !snmp_oid_starts_with(&decoded.name, &walk->names[ROOT])) {
            walk->finished = true;
            break;
        }
        if (++walk->n_read > MAX_WALKED) {
            return error_at(&walk->names[ROOT],
                            "the agent goes on without end");
        }
        *latest = decoded.name;
        walk->each(walk->context, &decoded.value);
    }
    return NULL;
}

struct error *
snmp_request_absorb(struct snmp_request *request, const netsnmp_pdu *answer)
{
    bool is_walk = request->command == SNMP_MSG_GETBULK;
    bool is_cut = answer->errstat == SNMP_ERR_TOOBIG ||
                  (is_walk && !answer->errstat && !answer->variables);
    if (is_cut && request->batch > 1) {
        request->batch /= 2;
        return NULL;
    }

    /* Some agents end a walk in the way of version 1. */
    if (answer->errstat &&
        !(is_walk && answer->errstat == SNMP_ERR_NOSUCHNAME)) {
        return refusal(answer);
    }
    if (answer->errstat || request->command == SNMP_MSG_SET) {
        request->finished = true;
        return NULL;
    }
    return is_walk ? absorb_walk(request, answer->variables)
                   : absorb_get(request, answer->variables);
}
