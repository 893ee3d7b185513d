/* A sound driver passes, and each fault fails the check that is meant for it.
 */
#include "backends/conformance/conformance.h"
#include "core/base/buffer.h"
#include "core/flow/packet.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/offload/chip.h"

enum fault {
    SOUND,
    CANNOT_OPEN,
    LACKS_A_CALL,
    MASKS_TOO_MUCH,
    ACCEPTS_NOTHING,
    CHANGES_ITS_MIND,
    GIVES_NO_REASON,
    DROPS_MISSES,
    IGNORES_A_FIELD,
    IGNORES_MASKS,
    SKIPS_A_REWRITE,
    FORGETS_TO_REMOVE,
    COUNTS_CHECK_SEQUENCES,
    CLEARS_COUNTS_ON_READ,
    READS_PORTS_IN_FRAGMENTS,
    INVERTS_PRIORITY,
    KEEPS_HALF_THE_PRIORITY,
    LISTS_TABLES_BACKWARDS,
    SKIPS_TRAPS,
    OVERFLOWS_SILENTLY,
    LEAKS_SLOTS,
    FORGETS_TO_CLEAR,
    CANNOT_DISABLE,
    SENDS_THROUGH_TABLES,
    LOSES_ENTRIES,
};

static enum fault fault;
static struct chip chip;
static struct hv_table sound; /* Has the chip's own calls. */
static struct hv_table *listed[2];
static const struct hv_host *host;
static struct conformance *current;
static bool disabled[N_PORTS + 1];

static enum hv_status
check(const struct hv_table *table, const struct hv_entry *entry,
      uint32_t *slots, struct hv_reason *reason)
{
    enum hv_status status = sound.check(table, entry, slots, reason);
    if (fault == ACCEPTS_NOTHING ||
        (fault == CHANGES_ITS_MIND && entry->id % 2)) {
        *reason = (struct hv_reason){.text = "no"};
        return HV_UNFIT_ACTIONS;
    }
    if (fault == GIVES_NO_REASON) {
        *reason = (struct hv_reason){0};
    }
    return status;
}

static void
distort(struct hv_entry *entry, struct hv_term *terms,
        struct hv_action *actions)
{
    size_t n_kept = 0;
    for (size_t i = 0; i < entry->n_terms; i++) {
        struct hv_term term = entry->terms[i];
        if (fault == IGNORES_MASKS && term.field == HV_IPV4_DST) {
            memset(term.mask, 0xff, term.size);
        }
        if (fault != IGNORES_A_FIELD || term.field != HV_IPV4_SRC) {
            terms[n_kept++] = term;
        }
    }
    entry->terms = terms;
    entry->n_terms = n_kept;

    n_kept = 0;
    for (size_t i = 0; i < entry->n_actions; i++) {
        if (fault != SKIPS_A_REWRITE ||
            entry->actions[i].type != HV_DEC_IP_TTL) {
            actions[n_kept++] = entry->actions[i];
        }
    }
    entry->actions = actions;
    entry->n_actions = n_kept;

    if (fault == INVERTS_PRIORITY) {
        entry->priority = ~entry->priority;
    } else if (fault == KEEPS_HALF_THE_PRIORITY) {
        entry->priority &= 0xffff;
    }
}

/* The entries that the driver only says it has. */
static VECTOR(uint64_t) phantoms;

static bool
is_phantom(uint64_t id)
{
    VECTOR_FOR_EACH (phantom, &phantoms) {
        if (*phantom == id) {
            return true;
        }
    }
    return false;
}

static enum hv_status
insert(struct hv_table *table, const struct hv_entry *given,
       struct hv_reason *reason)
{
    struct hv_term terms[N_FIELDS];
    struct hv_action actions[32];
    struct hv_entry entry = *given;
    distort(&entry, terms, actions);
    bool skips = fault == SKIPS_TRAPS && entry.traps;
    enum hv_status status = skips ? HV_OK : sound.insert(table, &entry, reason);
    if (skips || (status == HV_FULL && fault == OVERFLOWS_SILENTLY)) {
        VECTOR_PUSH(&phantoms, entry.id);
        return HV_OK;
    }
    if (fault == LOSES_ENTRIES && chip.n_inserts == 100) {
        host->entry_deleted(host, table, entry.id);
    }
    return status;
}

static enum hv_status
remove_entry(struct hv_table *table, uint64_t id, struct hv_counts *counts,
             struct hv_reason *reason)
{
    struct chip_table *own = CONTAINER_OF(table, struct chip_table, table);
    if (fault == LEAKS_SLOTS && own->used == own->room) {
        own->room--;
    }
    if (fault == FORGETS_TO_REMOVE) {
        return sound.read(table, &id, 1, counts, reason);
    }
    return is_phantom(id) ? HV_OK : sound.remove(table, id, counts, reason);
}

static enum hv_status
read_counts(struct hv_table *table, const uint64_t *ids, size_t n,
            struct hv_counts *counts, struct hv_reason *reason)
{
    static uint64_t last_id;
    static struct hv_counts last;
    for (size_t i = 0; i < n; i++) {
        if (!is_phantom(ids[i])) {
            sound.read(table, &ids[i], 1, &counts[i], reason);
        }
        if (fault == COUNTS_CHECK_SEQUENCES) {
            counts[i].bytes += 4 * counts[i].packets;
        } else if (fault == CLEARS_COUNTS_ON_READ) {
            struct hv_counts total = counts[i];
            counts[i].packets -= ids[i] == last_id ? last.packets : 0;
            last = total;
            last_id = ids[i];
        }
    }
    return HV_OK;
}

static enum hv_status
clear(struct hv_table *table, struct hv_reason *reason)
{
    struct chip_table *own = CONTAINER_OF(table, struct chip_table, table);
    static bool has_forgotten;
    if (fault == FORGETS_TO_CLEAR && own->used == own->room && !has_forgotten) {
        has_forgotten = true;
        return HV_OK;
    }
    return sound.clear(table, reason);
}

static void
inject(struct conformance_wire *wire, struct conformance *run, uint32_t port,
       const uint8_t *frame, size_t size)
{
    current = run;
    uint8_t *seen = xmemdup(frame, size);
    bool is_disguised = fault == READS_PORTS_IN_FRAGMENTS &&
                        load_be(frame + 12, 2) == ETH_TYPE_IPV4 &&
                        packet_is_fragment(frame, size);
    if (is_disguised) {
        store_be(seen + ETH_HEADER_SIZE + 6, 2, 0);
    }

    sent_frames sent = {0};
    uint32_t counted;
    if (!chip.hardware.inject(&chip.hardware, port, seen, size, &sent,
                              &counted) &&
        fault != DROPS_MISSES) {
        host->packet_in(host, port, frame, size);
    }
    VECTOR_FOR_EACH (each, &sent) {
        conformance_see(run, each->port, false, each->data, each->size);
    }
    sent_frames_free(&sent);
    free(seen);
}

static enum hv_status
send_frame(void *device, uint32_t port, const uint8_t *frame, size_t size)
{
    if (fault == SENDS_THROUGH_TABLES && chip.tables[1].used) {
        inject(NULL, current, port, frame, size);
    } else {
        conformance_see(current, port, false, frame, size);
    }
    return HV_OK;
}

static enum hv_status
get_state(void *device, uint32_t port, struct hv_port_state *state,
          struct hv_reason *reason)
{
    state->enabled = state->link_up = !disabled[port];
    return HV_OK;
}

static enum hv_status
enable(void *device, uint32_t port, bool enabled, struct hv_reason *reason)
{
    disabled[port] = !enabled && fault != CANNOT_DISABLE;
    return HV_OK;
}

static enum hv_status
read_port(void *device, uint32_t port, struct hv_port_counts *counts,
          struct hv_reason *reason)
{
    memset(counts, 0xff, sizeof *counts);
    return HV_OK;
}

static enum hv_status
open_chip(const struct hv_host *given, struct hv_device *device,
          struct hv_reason *reason)
{
    static const struct hv_port_driver ports = {send_frame, get_state, enable,
                                                read_port};
    if (fault == CANNOT_OPEN) {
        return HV_FAILED;
    }
    host = given;
    chip_init(&chip, 1);
    chip.allows_disorder = fault != SOUND;
    for (size_t i = 0; i < 2; i++) {
        struct hv_table *table =
            &chip_add_table(&chip, i ? HV_TABLE_WILDCARD : HV_TABLE_EXACT, 20)
                 ->table;
        sound = *table;
        table->check = check;
        table->insert = insert;
        table->remove = remove_entry;
        table->read = read_counts;
        table->clear = fault == LACKS_A_CALL ? NULL : clear;
        table->set_fields &= table->match_fields & ~HV_BIT(HV_IN_PORT);
        table->maskable_fields |=
            fault == MASKS_TOO_MUCH ? HV_BIT(HV_ARP_SPA) : 0;
        listed[fault == LISTS_TABLES_BACKWARDS ? !i : i] = table;
    }
    *device = (struct hv_device){NULL, &ports, listed, 2};
    return HV_OK;
}

static void
close_chip(void *device)
{
    for (size_t i = 0; i < 2; i++) {
        sound.clear(chip.pointers[i], &(struct hv_reason){0});
    }
    chip_uninit(&chip);
    VECTOR_FREE(&phantoms);
    current = NULL;
}

struct findings {
    char *first_failure;
    size_t n_passed;
};

static void
note(void *findings_, const char *name, const char *table,
     enum conformance_verdict verdict, const char *detail)
{
    struct findings *findings = findings_;
    findings->n_passed += verdict == CONFORMANCE_PASSED;
    if (verdict == CONFORMANCE_FAILED && !findings->first_failure) {
        findings->first_failure = xasprintf("%s: %s", name, detail);
    }
}

static struct findings
run_with(enum fault which, bool has_wire)
{
    static const struct hv_driver driver = {
        HV_API_MAJOR, HV_API_MINOR, "chip", NULL, open_chip, close_chip};
    static const struct hv_port ports[] = {
        {1, "a"}, {2, "b"}, {3, "c"}, {4, "d"}};
    struct findings findings = {0};
    fault = which;
    size_t n_failed = conformance_run(
        &driver,
        &(struct conformance_setup){
            .ports = ports,
            .n_ports = N_PORTS,
            .wire =
                has_wire ? &(struct conformance_wire){.inject = inject} : NULL,
            .report = note,
            .aux = &findings,
        });
    cr_assert_eq(n_failed > 0, findings.first_failure != NULL);
    return findings;
}

Test(conformance, a_sound_driver_passes)
{
    struct findings findings = run_with(SOUND, true);
    cr_assert_null(findings.first_failure, "%s", findings.first_failure);

    /* All but the exact table's priority and the last table's precedence. */
    cr_assert_eq(findings.n_passed, 18);
}

Test(conformance, without_a_wire_what_needs_frames_is_skipped)
{
    struct findings findings = run_with(IGNORES_A_FIELD, false);
    cr_assert_null(findings.first_failure, "%s", findings.first_failure);
    cr_assert_eq(findings.n_passed, 11);
}

Test(conformance, each_fault_is_found)
{
    static const struct {
        enum fault fault;
        const char *check, *words;
    } cases[] = {
        {CANNOT_OPEN, "open", "no reason"},
        {LACKS_A_CALL, "open", "lacks"},
        {MASKS_TOO_MUCH, "description", "masks a field"},
        {ACCEPTS_NOTHING, "check", "accepts no entry"},
        {CHANGES_ITS_MIND, "check", "second time"},
        {GIVES_NO_REASON, "check", "without a reason"},
        {DROPS_MISSES, "misses", "reaches nowhere"},
        {IGNORES_A_FIELD, "entries", "should reach the CPU"},
        {IGNORES_MASKS, "entries", "but reaches the CPU"},
        {SKIPS_A_REWRITE, "entries", "other bytes"},
        {FORGETS_TO_REMOVE, "entries", "after 'remove'"},
        {COUNTS_CHECK_SEQUENCES, "entries", "'read' yields"},
        {CLEARS_COUNTS_ON_READ, "entries", "'read' yields"},
        {READS_PORTS_IN_FRAGMENTS, "odd-frames", "should reach"},
        {INVERTS_PRIORITY, "priority", "above"},
        {KEEPS_HALF_THE_PRIORITY, "priority", "above"},
        {LISTS_TABLES_BACKWARDS, "precedence", "above"},
        {SKIPS_TRAPS, "traps", "should reach the CPU"},
        {OVERFLOWS_SILENTLY, "filling", "with 24 entries"},
        {LEAKS_SLOTS, "filling", "entries fit, where 20 did"},
        {FORGETS_TO_CLEAR, "filling", "after 'clear'"},
        {CANNOT_DISABLE, "ports", "does not follow"},
        {SENDS_THROUGH_TABLES, "ports", "'send'"},
        {LOSES_ENTRIES, "stability", "lost"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char *failure = run_with(cases[i].fault, true).first_failure;
        cr_expect(
            failure &&
                !strncmp(failure, cases[i].check, strlen(cases[i].check)) &&
                strstr(failure, cases[i].words),
            "fault %d: %s", cases[i].fault, failure ? failure : "passes");
        free(failure);
    }
}
