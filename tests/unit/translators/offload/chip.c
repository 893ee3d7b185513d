#include "tests/unit/translators/offload/chip.h"

#include <stdio.h>

#include "core/flow/packet.h"
#include "tests/unit/support/require.h"

#define MAC_FIELDS (HV_BIT(HV_ETH_DST) | HV_BIT(HV_ETH_SRC))
#define IP_FIELDS                                                              \
    (HV_BIT(HV_IP_PROTO) | HV_BIT(HV_IPV4_SRC) | HV_BIT(HV_IPV4_DST) |         \
     HV_BIT(HV_TCP_SRC) | HV_BIT(HV_TCP_DST) | HV_BIT(HV_UDP_SRC) |            \
     HV_BIT(HV_UDP_DST))

struct chip_entry {
    uint64_t id;
    uint32_t priority;
    uint32_t slots;
    struct match match;
    bool traps;
    bool lost;
    action_vector actions;
    struct hv_counts counts;
};

static struct chip_table *
table_of(const struct hv_table *table)
{
    return CONTAINER_OF(table, struct chip_table, table);
}

static bool
fails(struct chip *chip, uint32_t faults, struct hv_reason *reason)
{
    snprintf(reason->text, sizeof reason->text, "the bus timed out");
    return faults && random_one_in(&chip->random, faults);
}

static struct match
read_match(const struct hv_table *table, const struct hv_entry *entry)
{
    struct match match = {0};
    for (size_t i = 0; i < entry->n_terms; i++) {
        const struct hv_term *term = &entry->terms[i];
        REQUIRE(!i || term->field > term[-1].field, "terms are out of order");
        REQUIRE(match_implies_field(&match, term->field),
                "%s lacks its prerequisite", fields[term->field].name);
        match_set_bytes(&match, term->field, term->value, term->mask);
        REQUIRE(table->match_fields & HV_BIT(term->field) &&
                    (table->maskable_fields & HV_BIT(term->field) ||
                     match_is_exact(&match, term->field)),
                "%s is beyond the table's sets", fields[term->field].name);
    }
    return match;
}

static enum hv_status
judge(const struct hv_table *table, const struct hv_entry *entry,
      uint32_t *slots, struct hv_reason *reason)
{
    const struct chip_table *own = table_of(table);
    struct match match = read_match(table, entry);
    uint64_t present = match_fields(&match);
    REQUIRE(!entry->traps || !entry->n_actions, "a trap has actions");

    if (own->required_fields & ~present) {
        snprintf(reason->text, sizeof reason->text, "it needs more fields");
        return HV_UNFIT_MATCH;
    }
    if (own->separates_layers && present & MAC_FIELDS && present & IP_FIELDS) {
        snprintf(reason->text, sizeof reason->text, "MAC and IP do not mix");
        reason->fields = IP_FIELDS;
        return HV_UNFIT_MATCH;
    }
    if (own->refuses_arp && match_implies_field(&match, FIELD_ARP_OP)) {
        snprintf(reason->text, sizeof reason->text, "it cannot match ARP");
        reason->fields = HV_BIT(HV_ETH_TYPE);
        return HV_UNFIT_MATCH;
    }
    if (table->kind == HV_TABLE_ACL && entry->n_actions > 1) {
        snprintf(reason->text, sizeof reason->text, "it has just one output");
        return HV_UNFIT_ACTIONS;
    }
    *slots = own->has_port_rows && !(present & HV_BIT(HV_IN_PORT)) ? 2 : 1;
    return HV_OK;
}

static enum hv_status
check(const struct hv_table *table, const struct hv_entry *entry,
      uint32_t *slots, struct hv_reason *reason)
{
    table_of(table)->chip->n_checks++;
    return judge(table, entry, slots, reason);
}

static struct action
read_action(const struct hv_table *table, const struct hv_action *action)
{
    static const enum action_type types[] = {
        ACTION_OUTPUT,     ACTION_SET_FIELD,    ACTION_PUSH_VLAN,
        ACTION_POP_VLAN,   ACTION_PUSH_MPLS,    ACTION_POP_MPLS,
        ACTION_DEC_IP_TTL, ACTION_DEC_MPLS_TTL,
    };
    REQUIRE(table->actions & HV_BIT(action->type), "an action is beyond it");
    struct action own = {.type = types[action->type]};
    if (action->type == HV_OUTPUT) {
        REQUIRE(action->number && action->number <= N_PORTS, "no such port");
        own.port = action->number;
    } else if (action->type == HV_SET_FIELD) {
        REQUIRE(table->set_fields & HV_BIT(action->number), "no such rewrite");
        own.field = action->number;
        memcpy(own.value, action->value, sizeof own.value);
    } else {
        own.eth_type = action->number;
    }
    return own;
}

static enum hv_status
insert(struct hv_table *table, const struct hv_entry *entry,
       struct hv_reason *reason)
{
    struct chip_table *own = table_of(table);
    struct chip_entry new = {
        .id = entry->id,
        .priority = entry->priority,
        .match = read_match(table, entry),
        .traps = entry->traps,
    };
    own->chip->n_inserts++;
    REQUIRE(judge(table, entry, &new.slots, reason) == HV_OK, "it is unfit");
    REQUIRE(!own->chip->needs_clearing, "a failed removal was passed over");
    VECTOR_FOR_EACH (other, &own->entries) {
        REQUIRE((*other)->id != entry->id, "an id is used again");
        REQUIRE(own->chip->allows_disorder ||
                    !match_overlaps(&(*other)->match, &new.match) ||
                    (table->kind >= HV_TABLE_ACL &&
                     (*other)->priority != entry->priority),
                "two entries of %s have no order", table->name);
    }
    if (own->used + new.slots > own->room) {
        snprintf(reason->text, sizeof reason->text, "all rows are taken");
        return HV_FULL;
    }
    if (fails(own->chip, own->chip->insert_faults, reason)) {
        return HV_FAILED;
    }

    for (size_t i = 0; i < entry->n_actions; i++) {
        VECTOR_PUSH(&new.actions, read_action(table, &entry->actions[i]));
    }
    own->used += new.slots;
    VECTOR_PUSH(&own->entries, xmemdup(&new, sizeof new));
    return HV_OK;
}

static struct chip_entry **
find_entry(struct chip_table *table, uint64_t id)
{
    VECTOR_FOR_EACH (entry, &table->entries) {
        if ((*entry)->id == id) {
            return entry;
        }
    }
    REQUIRE(false, "%s has no entry %ju", table->table.name, (uintmax_t)id);
}

static void
drop_entry(struct chip_table *table, struct chip_entry **entry)
{
    table->used -= (*entry)->slots;
    VECTOR_FREE(&(*entry)->actions);
    free(*entry);
    *entry = table->entries.items[--table->entries.n];
}

static enum hv_status
remove_entry(struct hv_table *table, uint64_t id, struct hv_counts *counts,
             struct hv_reason *reason)
{
    struct chip_table *own = table_of(table);
    struct chip_entry **entry = find_entry(own, id);
    own->chip->n_removes++;
    if (fails(own->chip, own->chip->remove_faults, reason)) {
        own->chip->needs_clearing = true;
        return HV_FAILED;
    }
    *counts = (*entry)->counts;
    drop_entry(own, entry);
    return HV_OK;
}

/* The read before a clearing works, so that tests can expect exact counts. */
static enum hv_status
read_counts(struct hv_table *table, const uint64_t *ids, size_t n,
            struct hv_counts *counts, struct hv_reason *reason)
{
    struct chip *chip = table_of(table)->chip;
    chip->n_reads += n;
    if (!chip->needs_clearing && fails(chip, chip->read_faults, reason)) {
        return HV_FAILED;
    }
    for (size_t i = 0; i < n; i++) {
        counts[i] = (*find_entry(table_of(table), ids[i]))->counts;
    }
    return HV_OK;
}

static enum hv_status
clear(struct hv_table *table, struct hv_reason *reason)
{
    struct chip_table *own = table_of(table);
    own->chip->n_clears++;
    own->chip->needs_clearing =
        fails(own->chip, own->chip->clear_faults, reason);
    if (own->chip->needs_clearing) {
        return HV_FAILED;
    }
    while (own->entries.n) {
        drop_entry(own, own->entries.items);
    }
    return HV_OK;
}

/* Returns false if a TTL runs out. */
static bool
run_actions(const struct chip_entry *entry, struct packet *packet,
            sent_frames *sent)
{
    bool reflects = match_has(&entry->match, FIELD_IN_PORT);
    ACTIONS_FOR_EACH (action, &entry->actions) {
        const struct buffer *frame = &packet->frame;
        if (action->type != ACTION_OUTPUT) {
            if (packet_rewrite(packet, action) != REWRITE_DONE) {
                return false;
            }
        } else if (reflects || action->port != packet->in_port) {
            VECTOR_PUSH(sent, (struct sent_frame){
                                  .port = action->port,
                                  .data = xmemdup(frame->data, frame->size),
                                  .size = frame->size,
                              });
        }
    }
    return true;
}

static struct chip_entry *
look_up(const struct chip_table *table, const struct flow *flow)
{
    struct chip_entry *best = NULL;
    VECTOR_FOR_EACH (entry, &table->entries) {
        if (!(*entry)->lost && match_accepts(&(*entry)->match, flow) &&
            (!best || (*entry)->priority > best->priority)) {
            best = *entry;
        }
    }
    return best;
}

static bool
inject(struct hardware *hardware, uint32_t port, const uint8_t *frame,
       size_t size, sent_frames *sent, uint32_t *counted)
{
    struct chip *chip = CONTAINER_OF(hardware, struct chip, hardware);
    struct packet packet;
    struct flow flow;
    packet_init(&packet, frame, size, port);
    packet_get_flow(&packet, &flow);

    struct chip_entry *entry = NULL;
    for (size_t i = 0; i < hardware->n_tables && !entry; i++) {
        entry = look_up(&chip->tables[i], &flow);
        *counted = chip->tables[i].table.flags;
    }
    bool forwarded =
        entry && !entry->traps && run_actions(entry, &packet, sent);
    if (!forwarded) {
        sent_frames_free(sent);
    }
    if (entry && (forwarded || entry->traps)) {
        entry->counts.packets++;
        entry->counts.bytes += size;
    }
    packet_free(&packet);
    return forwarded;
}

static bool
lose(struct hardware *hardware, struct hv_table **table, uint64_t *id)
{
    struct chip *chip = CONTAINER_OF(hardware, struct chip, hardware);
    struct chip_table *own =
        &chip->tables[random_below(&chip->random, hardware->n_tables)];
    if (!own->entries.n) {
        return false;
    }
    *table = &own->table;
    *id = random_one_in(&chip->random, 3)
              ? 0
              : own->entries.items[random_below(&chip->random, own->entries.n)]
                    ->id;
    VECTOR_FOR_EACH (entry, &own->entries) {
        (*entry)->lost |= !*id || (*entry)->id == *id;
    }
    return true;
}

void
chip_init(struct chip *chip, uint64_t seed)
{
    *chip = (struct chip){
        .hardware = {chip->pointers, 0, inject, lose},
        .random = {seed},
    };
}

void
chip_uninit(struct chip *chip)
{
    for (size_t i = 0; i < chip->hardware.n_tables; i++) {
        REQUIRE(!chip->tables[i].entries.n, "entries are left behind");
        VECTOR_FREE(&chip->tables[i].entries);
    }
}

static void
describe(struct chip_table *own)
{
    struct hv_table *table = &own->table;
    uint64_t basics =
        HV_BIT(HV_IN_PORT) | HV_BIT(HV_ETH_TYPE) | MAC_FIELDS | IP_FIELDS;
    table->flags = HV_COUNTS_PACKETS | HV_COUNTS_BYTES;
    table->actions = low_bits(HV_DEC_MPLS_TTL + 1);
    table->set_fields = low_bits(HV_PBB_ISID + 1);
    switch (table->kind) {
    case HV_TABLE_MAC:
        table->flags = 0;
        table->read = NULL;
        table->match_fields = HV_BIT(HV_ETH_DST) | HV_BIT(HV_VLAN_VID);
        table->actions = HV_BIT(HV_OUTPUT);
        own->required_fields = HV_BIT(HV_ETH_DST);
        break;
    case HV_TABLE_EXACT:
        table->match_fields = basics | HV_BIT(HV_VLAN_VID);
        own->required_fields = HV_BIT(HV_IN_PORT);
        break;
    case HV_TABLE_ACL:
        table->flags = HV_COUNTS_PACKETS;
        table->match_fields = table->maskable_fields = basics;
        table->actions = HV_BIT(HV_OUTPUT);
        own->separates_layers = true;
        break;
    default:
        table->match_fields = table->maskable_fields =
            basics | HV_BIT(HV_VLAN_VID) | HV_BIT(HV_VLAN_PCP) |
            HV_BIT(HV_IP_DSCP) | HV_BIT(HV_MPLS_LABEL);
    }
}

struct chip_table *
chip_add_table(struct chip *chip, enum hv_table_kind kind, uint32_t capacity)
{
    static const char *const names[] = {"mac", "exact", "acl", "wildcard"};
    struct chip_table *table = &chip->tables[chip->hardware.n_tables];
    *table = (struct chip_table){
        .table = {.name = names[kind],
                  .kind = kind,
                  .capacity = capacity,
                  .check = check,
                  .insert = insert,
                  .remove = remove_entry,
                  .read = read_counts,
                  .clear = clear},
        .chip = chip,
        .room = capacity,
    };
    describe(table);
    chip->pointers[chip->hardware.n_tables++] = &table->table;
    return table;
}
