/* An example driver for halvisor-agent, with a port driver and one table.
 *
 * A thread plays the chip. Its table has eight rows, which match the ingress
 * port and the Ethernet addresses, and send to any set of ports. Each port is a
 * Unix datagram socket, FOLDER/NAME, and sends to FOLDER/NAME.far. */
#include <errno.h>
#include <halvisor/driver.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    MAX_PORTS = 8,
    N_ROWS = 8,
    MAC_SIZE = 6,
    KEY_SIZE = 2 * MAC_SIZE, /* The start of a frame. */
    MAX_FRAME = 2048,
};

struct row {
    uint64_t id; /* 0 if the row is free. */
    uint32_t priority;
    uint8_t key[KEY_SIZE], mask[KEY_SIZE];
    int ingress;      /* A port's index, or -1 for any. */
    unsigned outputs; /* A bit for each index. */
    bool traps;
    struct hv_counts counts;
};

struct port {
    int fd;
    struct sockaddr_un near, far;
    bool disabled;
    struct hv_port_counts counts;
};

struct chip {
    struct hv_table table; /* First, so that a table call can cast it. */
    struct hv_table *tables[1];
    const struct hv_host *host;
    pthread_t thread;
    int stop_fd;
    size_t n_ports;

    pthread_mutex_t lock; /* Guards the rest, and is never held for long. */
    struct port ports[MAX_PORTS];
    struct row rows[N_ROWS];
};

static enum hv_status
refuse(struct hv_reason *reason, enum hv_status status, const char *text)
{
    snprintf(reason->text, sizeof reason->text, "%s", text);
    return status;
}

static int
port_index(const struct chip *chip, uint32_t number)
{
    for (size_t i = 0; i < chip->n_ports; i++) {
        if (chip->host->ports[i].number == number) {
            return (int)i;
        }
    }
    return -1;
}

/* The chip. The first three need the lock. */

static bool
transmit(struct port *port, const uint8_t *frame, size_t size)
{
    if (port->disabled ||
        sendto(port->fd, frame, size, MSG_DONTWAIT,
               (struct sockaddr *)&port->far, sizeof port->far) < 0) {
        port->counts.tx_dropped++;
        return false;
    }
    port->counts.tx_packets++;
    port->counts.tx_bytes += size;
    return true;
}

static struct row *
look_up(struct chip *chip, int ingress, const uint8_t *frame)
{
    struct row *best = NULL;
    for (struct row *row = chip->rows; row < chip->rows + N_ROWS; row++) {
        bool hits = row->id && (row->ingress < 0 || row->ingress == ingress);
        for (size_t i = 0; i < KEY_SIZE; i++) {
            hits = hits && (frame[i] & row->mask[i]) == row->key[i];
        }
        if (hits && (!best || row->priority > best->priority)) {
            best = row;
        }
    }
    return best;
}

static void
forward(struct chip *chip, int ingress, const uint8_t *frame, size_t size)
{
    chip->ports[ingress].counts.rx_packets++;
    chip->ports[ingress].counts.rx_bytes += size;
    struct row *row = look_up(chip, ingress, frame);
    if (!row || row->traps) {
        chip->host->packet_in(chip->host, chip->host->ports[ingress].number,
                              frame, size);
        return;
    }
    row->counts.packets++;
    row->counts.bytes += size;
    for (int i = 0; i < (int)chip->n_ports; i++) {
        if (row->outputs & 1u << i && (i != ingress || row->ingress >= 0)) {
            transmit(&chip->ports[i], frame, size);
        }
    }
}

static void *
run_chip(void *device)
{
    struct chip *chip = device;
    struct pollfd polled[MAX_PORTS + 1] = {{chip->stop_fd, POLLIN, 0}};
    for (size_t i = 0; i < chip->n_ports; i++) {
        polled[i + 1] = (struct pollfd){chip->ports[i].fd, POLLIN, 0};
    }
    while (poll(polled, chip->n_ports + 1, -1) < 0 || !polled[0].revents) {
        for (int i = 0; i < (int)chip->n_ports; i++) {
            uint8_t frame[MAX_FRAME];
            ssize_t size =
                recv(chip->ports[i].fd, frame, sizeof frame, MSG_DONTWAIT);
            pthread_mutex_lock(&chip->lock);
            if (size >= KEY_SIZE + 2 && !chip->ports[i].disabled) {
                forward(chip, i, frame, size);
            }
            pthread_mutex_unlock(&chip->lock);
        }
    }
    return NULL;
}

/* The table driver. 'check' and 'insert' share this, so they cannot disagree.
 * The agent sends nothing that is beyond the table's sets. */

static enum hv_status
encode(const struct chip *chip, const struct hv_entry *entry, struct row *row,
       struct hv_reason *reason)
{
    *row = (struct row){.id = entry->id,
                        .priority = entry->priority,
                        .ingress = -1,
                        .traps = entry->traps};
    for (size_t i = 0; i < entry->n_terms; i++) {
        const struct hv_term *term = &entry->terms[i];
        const uint8_t *v = term->value;
        if (term->field != HV_IN_PORT) {
            size_t offset = term->field == HV_ETH_DST ? 0 : MAC_SIZE;
            memcpy(row->key + offset, term->value, MAC_SIZE);
            memcpy(row->mask + offset, term->mask, MAC_SIZE);
            continue;
        }
        row->ingress = port_index(chip, (uint32_t)v[0] << 24 | v[1] << 16 |
                                            v[2] << 8 | v[3]);
        if (row->ingress < 0) {
            return refuse(reason, HV_UNFIT_MATCH, "there is no such port");
        }
    }
    for (size_t i = 0; i < entry->n_actions; i++) {
        int index = port_index(chip, entry->actions[i].number);
        if (index < 0 || row->outputs & 1u << index) {
            return refuse(reason, HV_UNFIT_ACTIONS,
                          "it sends to its own ports, and to each just once");
        }
        row->outputs |= 1u << index;
    }
    return HV_OK;
}

static enum hv_status
table_check(const struct hv_table *table, const struct hv_entry *entry,
            uint32_t *slots, struct hv_reason *reason)
{
    struct row row;
    *slots = 1;
    return encode((const struct chip *)table, entry, &row, reason);
}

/* Yields the counts of the row with 'id', and overwrites it if 'next' is given.
 */
static bool
access_row(struct hv_table *table, uint64_t id, struct hv_counts *counts,
           const struct row *next)
{
    struct chip *chip = (struct chip *)table;
    bool found = false;
    pthread_mutex_lock(&chip->lock);
    for (size_t i = 0; i < N_ROWS && !found; i++) {
        found = chip->rows[i].id == id;
        if (found) {
            *counts = chip->rows[i].counts;
            chip->rows[i] = next ? *next : chip->rows[i];
        }
    }
    pthread_mutex_unlock(&chip->lock);
    return found;
}

static enum hv_status
table_insert(struct hv_table *table, const struct hv_entry *entry,
             struct hv_reason *reason)
{
    struct row row;
    struct hv_counts unused;
    enum hv_status status = encode((struct chip *)table, entry, &row, reason);
    if (status == HV_OK && !access_row(table, 0, &unused, &row)) {
        return refuse(reason, HV_FULL, "all rows are taken");
    }
    return status;
}

static enum hv_status
table_remove(struct hv_table *table, uint64_t id, struct hv_counts *counts,
             struct hv_reason *reason)
{
    (void)reason;
    access_row(table, id, counts, &(struct row){0});
    return HV_OK;
}

static enum hv_status
table_read(struct hv_table *table, const uint64_t *ids, size_t n,
           struct hv_counts *counts, struct hv_reason *reason)
{
    (void)reason;
    for (size_t i = 0; i < n; i++) {
        access_row(table, ids[i], &counts[i], NULL);
    }
    return HV_OK;
}

static enum hv_status
table_clear(struct hv_table *table, struct hv_reason *reason)
{
    struct chip *chip = (struct chip *)table;
    (void)reason;
    pthread_mutex_lock(&chip->lock);
    memset(chip->rows, 0, sizeof chip->rows);
    pthread_mutex_unlock(&chip->lock);
    return HV_OK;
}

/* The port driver. The agent names only ports that it gave to 'open'. */

static struct port *
lock_port(struct chip *chip, uint32_t number)
{
    pthread_mutex_lock(&chip->lock);
    return &chip->ports[port_index(chip, number)];
}

static enum hv_status
unlock(struct chip *chip, enum hv_status status)
{
    pthread_mutex_unlock(&chip->lock);
    return status;
}

static enum hv_status
port_send(void *chip, uint32_t number, const uint8_t *frame, size_t size)
{
    bool sent = transmit(lock_port(chip, number), frame, size);
    return unlock(chip, sent ? HV_OK : HV_FAILED);
}

static enum hv_status
port_get_state(void *chip, uint32_t number, struct hv_port_state *state,
               struct hv_reason *reason)
{
    bool enabled = !lock_port(chip, number)->disabled;
    (void)reason;
    *state = (struct hv_port_state){
        .address = {2, 0, 0, 0, 1, (uint8_t)number},
        .enabled = enabled,
        .link_up = enabled,
    };
    return unlock(chip, HV_OK);
}

static enum hv_status
port_enable(void *chip, uint32_t number, bool enabled, struct hv_reason *reason)
{
    (void)reason;
    lock_port(chip, number)->disabled = !enabled;
    return unlock(chip, HV_OK);
}

static enum hv_status
port_read(void *chip, uint32_t number, struct hv_port_counts *counts,
          struct hv_reason *reason)
{
    (void)reason;
    *counts = lock_port(chip, number)->counts;
    return unlock(chip, HV_OK);
}

/* Opening and closing. */

static void
free_chip(struct chip *chip)
{
    for (size_t i = 0; i < chip->n_ports; i++) {
        close(chip->ports[i].fd);
        unlink(chip->ports[i].near.sun_path);
    }
    close(chip->stop_fd);
    pthread_mutex_destroy(&chip->lock);
    free(chip);
}

/* Returns 0 or an error number. */
static int
add_port(struct chip *chip, const char *folder, const char *name)
{
    struct port *port = &chip->ports[chip->n_ports];
    size_t room = sizeof port->far.sun_path;
    port->near.sun_family = port->far.sun_family = AF_UNIX;
    if (snprintf(port->near.sun_path, room, "%s/%s", folder, name) < 0 ||
        snprintf(port->far.sun_path, room, "%s/%s.far", folder, name) >=
            (int)room) {
        return ENAMETOOLONG;
    }
    port->fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (port->fd < 0) {
        return errno;
    }
    if (bind(port->fd, (struct sockaddr *)&port->near, sizeof port->near)) {
        int error = errno;
        close(port->fd);
        return error;
    }
    chip->n_ports++;
    return 0;
}

static const struct hv_table rows_table = {
    .name = "rows",
    .kind = HV_TABLE_WILDCARD,
    .flags = HV_COUNTS_PACKETS | HV_COUNTS_BYTES,
    .capacity = N_ROWS,
    .match_fields =
        HV_BIT(HV_IN_PORT) | HV_BIT(HV_ETH_DST) | HV_BIT(HV_ETH_SRC),
    .maskable_fields = HV_BIT(HV_ETH_DST) | HV_BIT(HV_ETH_SRC),
    .actions = HV_BIT(HV_OUTPUT),
    .check = table_check,
    .insert = table_insert,
    .remove = table_remove,
    .read = table_read,
    .clear = table_clear,
};

static const struct hv_port_driver port_driver = {
    .send = port_send,
    .get_state = port_get_state,
    .enable = port_enable,
    .read = port_read,
};

static enum hv_status
open_chip(const struct hv_host *host, struct hv_device *device,
          struct hv_reason *reason)
{
    const char *folder = host->option(host, "folder");
    if (!folder || host->n_ports > MAX_PORTS) {
        return refuse(reason, HV_FAILED,
                      "it needs the option 'folder', and at most 8 ports");
    }
    struct chip *chip = malloc(sizeof *chip);
    if (!chip) {
        return refuse(reason, HV_FAILED, strerror(errno));
    }
    *chip = (struct chip){
        .table = rows_table,
        .tables = {&chip->table},
        .host = host,
        .stop_fd = eventfd(0, EFD_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };

    int error = chip->stop_fd < 0 ? errno : 0;
    for (size_t i = 0; i < host->n_ports && !error; i++) {
        error = add_port(chip, folder, host->ports[i].name);
    }
    error = error ? error : pthread_create(&chip->thread, NULL, run_chip, chip);
    if (error) {
        free_chip(chip);
        snprintf(reason->text, sizeof reason->text,
                 "cannot make its ports in %s: %s", folder, strerror(error));
        return HV_FAILED;
    }
    *device = (struct hv_device){chip, &port_driver, chip->tables, 1};
    return HV_OK;
}

static void
close_chip(void *device)
{
    struct chip *chip = device;
    eventfd_write(chip->stop_fd, 1);
    pthread_join(chip->thread, NULL);
    free_chip(chip);
}

const struct hv_driver halvisor_driver = {
    .api_major = HV_API_MAJOR,
    .api_minor = HV_API_MINOR,
    .name = "example",
    .options = (const char *const[]){"folder", NULL},
    .open = open_chip,
    .close = close_chip,
};
