/* The queue of requests, and the way to the agent. One message is out at a
 * time, since agents are slow and some take writes only in order. */
#include "backends/snmp/private.h"
#include "core/base/timer.h"

/* Each failure to get through starts again from the first, because the name may
 * have another address by now, and the agent another engine. */
enum stage {
    FINDING_ADDRESS,
    FINDING_ENGINE,
    REQUESTING,
};

struct snmp_client {
    char *name;
    const struct snmp_config *config;
    struct snmp_login *login;
    struct snmp_subscription *subscription;

    enum stage stage;
    uv_getaddrinfo_t *lookup;
    unsigned n_silences; /* Chooses among the addresses of a name. */
    struct sockaddr_storage agent;
    uv_udp_t *socket;
    struct snmp_channel channel;

    struct list requests; /* The first is in progress. */
    struct timer timer;   /* To start it, or to repeat its message. */

    /* While a callback runs, closing leaves the freeing to its caller. */
    struct snmp_request *calling;
};

static void on_start(struct timer *);

static struct snmp_request *
first_request(struct snmp_client *client)
{
    return CONTAINER_OF(client->requests.next, struct snmp_request, node);
}

static void
free_handle(uv_handle_t *handle)
{
    free(handle);
}

static void
hang_up(struct snmp_client *client)
{
    snmp_channel_close(&client->channel);
    if (client->socket) {
        uv_close((uv_handle_t *)client->socket, free_handle);
        client->socket = NULL;
    }
    client->stage = FINDING_ADDRESS;
}

/* Takes the error. The client may be gone afterwards. */
static void
finish(struct snmp_client *client, struct error *error)
{
    struct snmp_request *request = first_request(client);
    list_remove(&request->node);
    timer_stop(&client->timer);
    if (!list_is_empty(&client->requests)) {
        timer_start(&client->timer, 0, on_start);
    }
    error = error_prefix(error, "%s port %u", client->config->host,
                         client->config->port);
    request->done(request->context, error);
    error_free(error);
    snmp_request_free(request);
}

static void
give_up(struct snmp_client *client, struct error *error)
{
    hang_up(client);
    finish(client, error);
}

static struct error *
silence(const struct snmp_client *client)
{
    /* An agent does not answer what it cannot read or does not admit. */
    const char *suspect = "";
    if (!client->config->user) {
        suspect = "; is the community right?";
    } else if (client->stage == REQUESTING) {
        suspect = "; are the privacy protocol and password right?";
    }
    return error_new(0, "no answer%s", suspect);
}

static void
on_expiry(struct timer *timer)
{
    struct snmp_client *client = CONTAINER_OF(timer, struct snmp_client, timer);
    snmp_channel_expire(&client->channel);
    if (client->channel.timed_out) {
        client->n_silences++;
        give_up(client, silence(client));
    } else {
        timer_start(timer, snmp_channel_delay(&client->channel), on_expiry);
    }
}

/* An empty request from nobody, which the agent refuses under its engine id. */
static netsnmp_pdu *
engine_probe(void)
{
    netsnmp_pdu *probe = snmp_pdu_create(SNMP_MSG_GET);
    probe->securityName = xstrdup("");
    return probe;
}

static void
ask(struct snmp_client *client)
{
    bool discovering = client->stage == FINDING_ENGINE;
    struct error *error = NULL;
    if (!client->channel.session) {
        error = snmp_channel_open(&client->channel, client->login,
                                  discovering ? SNMP_FOR_DISCOVERY
                                              : SNMP_FOR_REQUESTS);
    }
    if (!error) {
        error = snmp_channel_send(
            &client->channel,
            discovering ? engine_probe()
                        : snmp_request_next_message(first_request(client)));
    }
    if (error) {
        give_up(client, error);
    } else {
        timer_start(&client->timer, snmp_channel_delay(&client->channel),
                    on_expiry);
    }
}

static void
learn_engine(struct snmp_client *client, const netsnmp_pdu *report)
{
    if (!snmp_login_set_engine(client->login, report->securityEngineID,
                               report->securityEngineIDLen)) {
        give_up(client, error_new(0, "the agent has no usable engine id"));
        return;
    }
    snmp_channel_close(&client->channel);
    client->stage = REQUESTING;
    ask(client);
}

static void
take_response(struct snmp_client *client, const netsnmp_pdu *response)
{
    struct snmp_request *request = first_request(client);
    client->calling = request;
    struct error *error = snmp_request_absorb(request, response);
    if (request->cancelled) {
        snmp_request_free(request);
        error_free(error);
        return;
    }
    client->calling = NULL;
    if (error || request->finished) {
        finish(client, error);
    } else {
        ask(client);
    }
}

static void
on_datagram(uv_udp_t *socket, ssize_t size, const uv_buf_t *buffer,
            const struct sockaddr *sender, unsigned flags)
{
    struct snmp_client *client = socket->data;
    if (size <= 0 || !client->channel.session) {
        return;
    }
    snmp_channel_input(&client->channel, buffer->base, size);
    netsnmp_pdu *answer = client->channel.received;
    client->channel.received = NULL;
    if (!answer) {
        return;
    }

    if (client->stage == FINDING_ENGINE) {
        learn_engine(client, answer);
    } else if (answer->command == SNMP_MSG_RESPONSE) {
        take_response(client, answer);
    } else {
        give_up(client,
                error_new(0, "the agent does not let us in: %s",
                          snmp_api_errstring(snmpv3_get_report_type(answer))));
    }
    snmp_free_pdu(answer);
}

/* What cannot be sent is as good as lost, and is repeated in the same way. */
static void
transmit(struct snmp_channel *channel, const void *bytes, size_t size)
{
    struct snmp_client *client =
        CONTAINER_OF(channel, struct snmp_client, channel);
    uv_buf_t buffer = uv_buf_init((char *)bytes, size);
    uv_udp_try_send(client->socket, &buffer, 1, NULL);
}

/* A connected socket hears nobody else. */
static void
dial(struct snmp_client *client)
{
    client->socket = xmalloc(sizeof *client->socket);
    uv_udp_init(uv_default_loop(), client->socket);
    client->socket->data = client;
    int status =
        uv_udp_connect(client->socket, (struct sockaddr *)&client->agent);
    if (!status) {
        status =
            uv_udp_recv_start(client->socket, snmp_lend_buffer, on_datagram);
    }
    if (status) {
        client->n_silences++;
        give_up(client, error_new(0, "%s", uv_strerror(status)));
        return;
    }
    client->stage = client->config->user ? FINDING_ENGINE : REQUESTING;
    ask(client);
}

static void
choose_address(struct snmp_client *client, const struct addrinfo *first)
{
    unsigned n = 1;
    for (const struct addrinfo *more = first->ai_next; more;
         more = more->ai_next) {
        n++;
    }
    const struct addrinfo *chosen = first;
    for (unsigned skip = client->n_silences % n; skip && chosen->ai_next;
         skip--) {
        chosen = chosen->ai_next;
    }
    memcpy(&client->agent, chosen->ai_addr, chosen->ai_addrlen);
}

static void
on_lookup(uv_getaddrinfo_t *lookup, int status, struct addrinfo *addresses)
{
    struct snmp_client *client = lookup->data;
    free(lookup);
    if (client) {
        client->lookup = NULL;
        if (!status) {
            choose_address(client, addresses);
        }
        /* The last address serves while the name server is away. */
        if (client->agent.ss_family) {
            dial(client);
        } else {
            finish(client, error_new(0, "%s", uv_strerror(status)));
        }
    }
    uv_freeaddrinfo(addresses);
}

static void
look_up(struct snmp_client *client)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_DGRAM,
                                   .ai_flags = AI_NUMERICSERV};
    char *port = xasprintf("%u", client->config->port);
    client->lookup = xmalloc(sizeof *client->lookup);
    client->lookup->data = client;
    int status = uv_getaddrinfo(uv_default_loop(), client->lookup, on_lookup,
                                client->config->host, port, &hints);
    free(port);
    if (status) {
        on_lookup(client->lookup, status, NULL);
    }
}

static void
on_start(struct timer *timer)
{
    struct snmp_client *client = CONTAINER_OF(timer, struct snmp_client, timer);
    if (first_request(client)->finished) {
        finish(client, NULL);
    } else if (client->stage == FINDING_ADDRESS) {
        look_up(client);
    } else {
        ask(client);
    }
}

void
snmp_client_enqueue(struct snmp_client *client, struct snmp_request *request)
{
    if (list_is_empty(&client->requests)) {
        timer_start(&client->timer, 0, on_start);
    }
    list_push_back(&client->requests, &request->node);
}

struct error *
snmp_client_open(const char *name, const struct snmp_config *config,
                 struct snmp_client **result)
{
    struct snmp_login *login;
    RETURN_IF_ERROR(snmp_login_new(config, &login));
    struct snmp_client *client = xmalloc(sizeof *client);
    *client = (struct snmp_client){
        .name = xstrdup(name),
        .config = config,
        .login = login,
        .channel.transmit = transmit,
    };
    list_init(&client->requests);
    *result = client;
    return NULL;
}

void
snmp_client_close(struct snmp_client *client)
{
    if (!client) {
        return;
    }
    snmp_unsubscribe(client->subscription);
    hang_up(client);
    timer_stop(&client->timer);
    if (client->lookup) {
        client->lookup->data = NULL;
        uv_cancel((uv_req_t *)client->lookup);
    }
    LIST_FOR_EACH (request, struct snmp_request, node, &client->requests) {
        request->cancelled = true;
        if (request != client->calling) {
            snmp_request_free(request);
        }
    }
    snmp_login_free(client->login);
    free(client->name);
    free(client);
}

struct error *
snmp_client_listen(struct snmp_client *client, snmp_trap_function *notified,
                   void *context)
{
    assert(!client->subscription);
    return client->config->trap_host
               ? snmp_subscribe(client->name, client->config, client->login,
                                (struct sockaddr *)&client->agent, notified,
                                context, &client->subscription)
               : NULL;
}
