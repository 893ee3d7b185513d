/* Traps and informs. Agents that send to the same port share a socket, and each
 * datagram is read with the credentials of the agents at its source. */
#include "backends/snmp/private.h"

/* syslog.h, which net-snmp brings in, has these names too. */
#undef LOG_DEBUG
#undef LOG_INFO
#undef LOG_WARNING
#include "core/base/log.h"

#define MAX_TRAP_VALUES 128

struct trap_port {
    struct list node;
    uv_udp_t socket;
    struct sockaddr_storage address;
    struct list subscriptions;

    /* While a datagram is handed round: its source, and who gets it next. */
    const struct sockaddr *sender;
    struct list *next_turn;
    bool answered;
};

struct snmp_subscription {
    struct list node;
    struct trap_port *port;
    const char *name;
    const struct sockaddr *agent;
    struct snmp_channel channel;
    snmp_trap_function *notified;
    void *context;
};

static struct list trap_ports = {&trap_ports, &trap_ports};

static bool
is_same_host(const struct sockaddr *a, const struct sockaddr *b)
{
    if (a->sa_family != b->sa_family) {
        return false;
    }
    return a->sa_family == AF_INET
               ? ((const struct sockaddr_in *)a)->sin_addr.s_addr ==
                     ((const struct sockaddr_in *)b)->sin_addr.s_addr
               : IN6_ARE_ADDR_EQUAL(
                     &((const struct sockaddr_in6 *)a)->sin6_addr,
                     &((const struct sockaddr_in6 *)b)->sin6_addr);
}

/* The name that RFC 3584 gives to a trap of version 1. */
static void
name_old_trap(const netsnmp_pdu *pdu, struct snmp_oid *trap)
{
    if (pdu->trap_type != SNMP_TRAP_ENTERPRISESPECIFIC) {
        *trap =
            SNMP_OID(1, 3, 6, 1, 6, 3, 1, 1, 5, (uint32_t)pdu->trap_type + 1);
        return;
    }
    snmp_decode_oid(pdu->enterprise,
                    MIN(pdu->enterprise_length, SNMP_MAX_IDS - 2), trap);
    trap->ids[trap->n++] = 0;
    trap->ids[trap->n++] = pdu->specific_type;
}

static void
notify(const struct snmp_subscription *subscription, const netsnmp_pdu *pdu)
{
    const struct snmp_oid up_time = SNMP_OID(1, 3, 6, 1, 2, 1, 1, 3, 0);
    const struct snmp_oid trap_name = SNMP_OID(1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0);
    struct snmp_oid trap = {0};
    if (pdu->command == SNMP_MSG_TRAP) {
        name_old_trap(pdu, &trap);
    }

    struct snmp_decoded *decoded = xmalloc(MAX_TRAP_VALUES * sizeof *decoded);
    struct snmp_value values[MAX_TRAP_VALUES];
    size_t n = 0;
    for (const netsnmp_variable_list *variable = pdu->variables;
         variable && n < MAX_TRAP_VALUES; variable = variable->next_variable) {
        snmp_decode(variable, &decoded[n]);
        values[n] = decoded[n].value;
        if (values[n].object && !snmp_oid_order(values[n].name, &trap_name)) {
            trap = *values[n].object;
        } else if (snmp_oid_order(values[n].name, &up_time)) {
            n++;
        }
    }
    if (trap.n) {
        subscription->notified(subscription->context, &trap, values, n);
    }
    free(decoded);
}

/* Returns whether it was a trap for this subscription. */
static bool
offer(struct snmp_subscription *subscription, char *datagram, size_t size)
{
    struct snmp_channel *channel = &subscription->channel;
    snmp_channel_input(channel, datagram, size);
    netsnmp_pdu *pdu = channel->received;
    if (!pdu) {
        return false;
    }
    channel->received = NULL;
    log_write(LOG_DEBUG, "%s: a trap came", subscription->name);
    notify(subscription, pdu);
    snmp_free_pdu(pdu);
    return true;
}

static void
on_datagram(uv_udp_t *socket, ssize_t size, const uv_buf_t *buffer,
            const struct sockaddr *sender, unsigned flags)
{
    struct trap_port *port = CONTAINER_OF(socket, struct trap_port, socket);
    if (size <= 0) {
        return;
    }
    bool known = false;
    bool taken = false;
    port->sender = sender;
    port->answered = false;
    for (port->next_turn = port->subscriptions.next;
         port->next_turn != &port->subscriptions;) {
        struct snmp_subscription *subscription =
            CONTAINER_OF(port->next_turn, struct snmp_subscription, node);
        port->next_turn = port->next_turn->next;
        if (is_same_host(sender, subscription->agent)) {
            known = true;
            taken |= offer(subscription, buffer->base, size);
        }
    }

    /* One that net-snmp answered is part of the start of an inform. */
    if (!taken && !port->answered) {
        char host[INET6_ADDRSTRLEN] = "";
        uv_ip_name(sender, host, sizeof host);
        LOG_LIMITED(LOG_WARNING, "ignoring a trap from %s, %s", host,
                    known ? "which is malformed or has the wrong credentials"
                          : "which is not the address of an agent");
    }
}

static void
transmit(struct snmp_channel *channel, const void *bytes, size_t size)
{
    struct trap_port *port =
        CONTAINER_OF(channel, struct snmp_subscription, channel)->port;
    uv_buf_t buffer = uv_buf_init((char *)bytes, size);
    uv_udp_try_send(&port->socket, &buffer, 1, port->sender);
    port->answered = true;
}

static void
free_port(uv_handle_t *socket)
{
    free(CONTAINER_OF(socket, struct trap_port, socket));
}

static void
close_port(struct trap_port *port)
{
    list_remove(&port->node);
    uv_close((uv_handle_t *)&port->socket, free_port);
}

static int
open_port(const struct sockaddr_storage *address, struct trap_port **result)
{
    LIST_FOR_EACH (port, struct trap_port, node, &trap_ports) {
        if (!memcmp(&port->address, address, sizeof *address)) {
            *result = port;
            return 0;
        }
    }
    struct trap_port *port = xzalloc(sizeof *port);
    port->address = *address;
    list_init(&port->subscriptions);
    list_push_back(&trap_ports, &port->node);
    uv_udp_init(uv_default_loop(), &port->socket);
    int status =
        uv_udp_bind(&port->socket, (const struct sockaddr *)address,
                    address->ss_family == AF_INET6 ? UV_UDP_IPV6ONLY : 0);
    if (!status) {
        status =
            uv_udp_recv_start(&port->socket, snmp_lend_buffer, on_datagram);
    }
    if (status) {
        close_port(port);
    } else {
        *result = port;
    }
    return status;
}

struct error *
snmp_subscribe(const char *name, const struct snmp_config *config,
               struct snmp_login *login, const struct sockaddr *agent,
               snmp_trap_function *notified, void *context,
               struct snmp_subscription **result)
{
    const char *host = config->trap_host;
    struct sockaddr_storage address = {0};
    struct trap_port *port = NULL;
    int status = strchr(host, ':')
                     ? uv_ip6_addr(host, config->trap_port,
                                   (struct sockaddr_in6 *)&address)
                     : uv_ip4_addr(host, config->trap_port,
                                   (struct sockaddr_in *)&address);
    if (status || (status = open_port(&address, &port))) {
        return error_new(0, "cannot listen for traps on %s port %u: %s", host,
                         config->trap_port, uv_strerror(status));
    }

    struct snmp_subscription *subscription = xmalloc(sizeof *subscription);
    *subscription = (struct snmp_subscription){
        .port = port,
        .name = name,
        .agent = agent,
        .channel.transmit = transmit,
        .notified = notified,
        .context = context,
    };
    list_push_back(&port->subscriptions, &subscription->node);
    struct error *error =
        snmp_channel_open(&subscription->channel, login, SNMP_FOR_TRAPS);
    if (error) {
        snmp_unsubscribe(subscription);
        return error;
    }
    *result = subscription;
    return NULL;
}

void
snmp_unsubscribe(struct snmp_subscription *subscription)
{
    if (!subscription) {
        return;
    }
    struct trap_port *port = subscription->port;
    if (port->next_turn == &subscription->node) {
        port->next_turn = subscription->node.next;
    }
    list_remove(&subscription->node);
    if (list_is_empty(&port->subscriptions)) {
        close_port(port);
    }
    snmp_channel_close(&subscription->channel);
    free(subscription);
}
