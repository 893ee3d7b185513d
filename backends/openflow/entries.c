#include "backends/openflow/entry.h"

#include "backends/openflow/dialect.h"
#include "core/base/pool.h"

/* A switch may send flow-removed after the barrier behind the delete, as Open
 * vSwitch does. */
#define FLOW_REMOVED_PATIENCE 500

#define KEPT_CAPACITY 4096

/* Past this share of the table, one dump is cheaper than a request for each. */
#define DUMP_SHARE 8
#define ALWAYS_SINGLY 16

static const struct of_filter no_filter = {0, PORT_ANY, GROUP_ANY};

void
device_entries_init(struct entries *entries)
{
    /* At random, so that an earlier run's cookies are not taken for ours. */
    *entries = (struct entries){.generation = random_u64(), .epoch = 1};
    list_init(&entries->retired);
}

void
device_entries_free(struct entries *entries)
{
    assert(!entries->by_key.n && list_is_empty(&entries->retired));
    VECTOR_FOR_EACH (missing, &entries->missing) {
        pool_free(missing->entry);
    }
    VECTOR_FREE(&entries->missing);
    strangers_free(&entries->strangers);
    idset_free(&entries->ended);
    hmap_free(&entries->adopted);
    hmap_free(&entries->handovers);
    hmap_free(&entries->by_key);
    VECTOR_FREE(&entries->by_slot);
    id_pool_free(&entries->slots);
    VECTOR_FREE(&entries->changed);
    VECTOR_FREE(&entries->to_read);
    VECTOR_FOR_EACH (catchers, &entries->catchers) {
        classifier_free(catchers);
    }
    VECTOR_FREE(&entries->catchers);
    VECTOR_FREE(&entries->scratch);
}

static uint32_t
hash_key(const struct rule *rule)
{
    return rule_hash_match(rule, rule->table << 16 | rule->priority);
}

static struct entry *
find_with_hash(const struct entries *entries, const struct rule *key,
               uint32_t hash)
{
    HMAP_SEARCH (entry, struct entry, node, hash, &entries->by_key) {
        if (entry->rule->table == key->table &&
            entry->rule->priority == key->priority &&
            rule_same_match(entry->rule, key)) {
            return entry;
        }
    }
    return NULL;
}

struct entry *
entry_find(const struct entries *entries, const struct rule *key)
{
    return find_with_hash(entries, key, hash_key(key));
}

static void
mark_changed(struct entries *entries, struct entry *entry)
{
    if (!entry->changed) {
        entry->changed = true;
        VECTOR_PUSH(&entries->changed, entry);
    }
}

struct error *
device_entries_add(struct device *device, struct rule *rule)
{
    struct entries *entries = &device->entries;
    enum of_version version = device->profile->version;

    RETURN_IF_ERROR(
        capabilities_check_rule(&device->datapath.capabilities, rule));
    struct rule_spec spec;
    rule_unpack(rule, &spec);
    RETURN_IF_ERROR(dialect_rule(version, &spec, &entries->scratch));
    RETURN_IF_ERROR(of_check_rule(version, &spec));
    if (!origin_add_entry(rule->origin)) {
        return error_new(E_FLOW_TABLE_FULL,
                         "the limit on device entries is reached");
    }

    uint32_t hash = hash_key(rule);
    struct entry *entry = find_with_hash(entries, rule, hash);
    if (!entry) {
        entry = pool_zalloc(sizeof *entry);
        hmap_insert(&entries->by_key, &entry->node, hash);
    } else if (entry->vacant) {
        rule_free(entry->rule);
        entry->vacant = false;
        entry->revived = true;
    } else {
        struct hidden_rule *hidden = pool_alloc(sizeof *hidden);
        *hidden = (struct hidden_rule){entry->rule, entry->hidden};
        entry->hidden = hidden;
    }
    rule->state = entry;
    entry->rule = rule;
    mark_changed(entries, entry);
    return NULL;
}

void
device_entries_remove(struct device *device, struct rule *rule)
{
    struct entry *entry = rule->state;
    origin_remove_entry(rule->origin);

    struct hidden_rule **link = &entry->hidden;
    if (entry->rule == rule) {
        entry->vacant = !entry->hidden;
        entry->rule = entry->vacant ? rule_clone(rule) : entry->hidden->rule;
        entry->renewal = RENEW_NOTHING;
        mark_changed(&device->entries, entry);
    } else {
        while ((*link)->rule != rule) {
            link = &(*link)->next;
        }
    }
    struct hidden_rule *hidden = *link;
    if (hidden) {
        *link = hidden->next;
        pool_free(hidden);
    }
}

void
device_entries_renew(struct device *device, const struct rule *rule,
                     bool resets_counts)
{
    struct entry *entry = rule->state;
    if (entry->rule == rule) {
        entry->renewal =
            resets_counts ? RENEW_RESETTING_COUNTS : RENEW_KEEPING_COUNTS;
        mark_changed(&device->entries, entry);
    }
}

void
device_entries_want_counts(struct device *device, const struct rule *rule)
{
    struct entry *entry = rule->state;
    if (written_is_present(&device->entries, &entry->written) &&
        !entry->to_read) {
        entry->to_read = true;
        VECTOR_PUSH(&device->entries.to_read, entry);
    }
}

void
retired_free(struct retired *retired)
{
    struct transaction *transaction = retired->transaction;
    written_clear(&retired->device->entries, &retired->written);
    timer_stop(&retired->patience);
    list_remove(&retired->node);
    if (transaction) {
        transaction_release(transaction);
    }
    VECTOR_FOR_EACH (reader, &retired->readers) {
        transaction_release(*reader);
    }
    VECTOR_FREE(&retired->readers);
    pool_free(retired);
}

/* A switch reports them in order, so the last one stands for all. */
void
device_entries_await_retired(struct device *device,
                             struct transaction *transaction)
{
    struct list *all = &device->entries.retired;
    if (!list_is_empty(all)) {
        VECTOR_PUSH(&CONTAINER_OF(all->previous, struct retired, node)->readers,
                    transaction);
        transaction_hold(transaction);
    }
}

void
device_entries_drop_retired(struct device *device)
{
    for (struct list *node;
         (node = list_pop_front(&device->entries.retired));) {
        retired_free(CONTAINER_OF(node, struct retired, node));
    }
}

static void
patience_ran_out(struct timer *timer)
{
    retired_free(CONTAINER_OF(timer, struct retired, patience));
}

static void
await_final_counts(struct journal *journal, const struct note *note,
                   int64_t patience)
{
    struct written *written =
        written_find(&device_of_journal(journal)->entries, note->number);
    if (written && written->retired) {
        timer_start(&CONTAINER_OF(written, struct retired, written)->patience,
                    patience, patience_ran_out);
    }
}

static void
deletion_settled(struct journal *journal, const struct note *note,
                 bool confirmed)
{
    await_final_counts(journal, note, confirmed ? FLOW_REMOVED_PATIENCE : 0);
}

static void
last_reading_settled(struct journal *journal, const struct note *note,
                     bool confirmed)
{
    await_final_counts(journal, note, 0);
}

static bool
has_counts_to_come(const struct entries *entries, const struct written *written)
{
    return written_is_present(entries, written) && written->origin &&
           !written->origin->abandoned;
}

/* Ends the entry's present cookie, which lingers if its counts are wanted. */
static void
retire(struct device *device, struct entry *entry,
       struct transaction *transaction)
{
    struct written *written = &entry->written;
    if (written->origin && written->idle_timeout) {
        written->origin->timed_by_device = false;
    }
    if (device_audit_is_reading(device) && written->instructions) {
        idset_put(&device->entries.ended, written->slot, true);
    }
    if (!has_counts_to_come(&device->entries, written)) {
        written_clear(&device->entries, written);
        return;
    }

    struct retired *retired = pool_zalloc(sizeof *retired);
    retired->written = *written;
    retired->written.retired = true;
    retired->device = device;
    if (transaction && transaction->wants_final_counts) {
        retired->transaction = transaction;
        transaction_hold(transaction);
    }
    list_push_back(&device->entries.retired, &retired->node);
    written_moved(&device->entries, &retired->written);
    *written = (struct written){0};
}

static void
request_counts(struct device *device, const struct entry *entry,
               struct note note)
{
    struct of_flow_request request = {
        .table =
            device->journal.version == OF_10 ? TABLE_ALL : entry->rule->table,
        .cookie = written_cookie(&entry->written),
        .filter = {UINT64_MAX, PORT_ANY, GROUP_ANY},
    };
    rule_get_match(entry->rule, &request.match);
    struct of_head head = journal_note(&device->journal, note);
    of_put_flow_request(journal_output(&device->journal), head, OF_PART_FLOWS,
                        &request);
}

static void
send_flow_mod(struct device *device, const struct entry *entry,
              enum of_flow_command command, unsigned flags,
              const struct note_kind *kind, struct transaction *transaction)
{
    struct of_flow_mod mod;
    mod.command = command;
    mod.filter = no_filter;
    mod.buffer_id = OF_NO_BUFFER;
    mod.flow.cookie = written_cookie(&entry->written);
    mod.flow.idle_timeout = entry->written.idle_timeout;
    mod.flow.hard_timeout = 0;
    mod.flow.flags = OF_SEND_FLOW_REMOVED | flags;
    rule_unpack(entry->rule, &mod.flow.spec);
    if (command == OF_FLOW_DELETE_STRICT) {
        mod.flow.spec.instructions = (struct instructions){0};
    }
    struct error *error = dialect_rule(device->journal.version, &mod.flow.spec,
                                       &device->entries.scratch);
    assert(!error); /* device_entries_add() has tried it. */

    struct of_head head = journal_note(
        &device->journal,
        (struct note){kind, transaction, .number = mod.flow.cookie});
    of_put_flow_mod(journal_output(&device->journal), head, &mod);
}

/* Whoever made the change will undo it. An entry that was only being put back
 * gets another try, unless it has had one. Then its owner has to give the rule
 * up. */
static void
write_refused(struct journal *journal, struct note *note,
              const struct error *error)
{
    struct device *device = device_of_journal(journal);
    struct written *written = written_find(&device->entries, note->number);
    bool evicts = note->transaction && note->transaction->restores;
    if (written) {
        written_set_present(&device->entries, written, false);
    }
    if (!note->transaction) {
        if (device_repair_try_again(device)) {
            return;
        }
        evicts = true;
    }
    journal_report(journal, note, error);
    if (evicts && written && !written->retired) {
        origin_expire(written->origin, EXPIRY_EVICTED);
    }
}

/* A client that is being rebuilt has its second try at once. By then the
 * entries that it replaces have gone, and left their room. */
static void
first_write_refused(struct journal *journal, struct note *note,
                    const struct error *error)
{
    static const struct note_kind second_write = {.refused = write_refused};
    struct device *device = device_of_journal(journal);
    struct written *written = written_find(&device->entries, note->number);
    if (note->transaction && note->transaction->restores && written &&
        !written->retired) {
        send_flow_mod(device, CONTAINER_OF(written, struct entry, written),
                      OF_FLOW_ADD, 0, &second_write, note->transaction);
    } else {
        write_refused(journal, note, error);
    }
}

static const struct note_kind write_note = {.refused = first_write_refused};

void
entry_write(struct device *device, struct entry *entry,
            struct transaction *transaction, uint16_t idle_timeout)
{
    static const struct note_kind last_reading = {journal_ignore,
                                                  last_reading_settled};
    struct entries *entries = &device->entries;
    struct written *written = &entry->written;

    /* An entry that is overwritten sends no flow-removed. */
    if (has_counts_to_come(entries, written)) {
        request_counts(device, entry,
                       (struct note){&last_reading, transaction,
                                     .number = written_cookie(written)});
    }
    retire(device, entry, NULL);
    written_start(entries, entry, idle_timeout);
    send_flow_mod(device, entry, OF_FLOW_ADD, OF_RESET_COUNTS, &write_note,
                  transaction);
}

static void
take_instructions(const struct entries *entries, struct entry *entry)
{
    instructions_unref(entry->written.instructions);
    entry->written.instructions = instructions_ref(entry->rule->instructions);
    entry->written.round = entries->round;
}

void
entry_modify(struct device *device, struct entry *entry,
             struct transaction *transaction)
{
    bool is_asked = transaction && !transaction->restores;
    take_instructions(&device->entries, entry);
    send_flow_mod(device, entry, OF_FLOW_MODIFY_STRICT, 0,
                  is_asked ? NULL : &write_note, transaction);
}

static bool
may_reach_controller(const struct instructions *in)
{
    return instructions_output_to(in, PORT_CONTROLLER) ||
           actions_types(in->apply) & BIT(ACTION_GROUP);
}

static void
update_catcher(struct device *device, struct entry *entry)
{
    struct entries *entries = &device->entries;
    const struct rule *rule = entry->rule;
    bool catches = !entry->vacant && device->profile->version < OF_13 &&
                   may_reach_controller(rule->instructions);

    /* A catcher has its own copy of the rule. */
    if (entry->catches) {
        struct classifier *catchers = &entries->catchers.items[rule->table];
        struct classifier_item *catcher =
            classifier_find(catchers, rule, rule->priority);
        classifier_remove(catchers, catcher);
        rule_free(catcher->rule);
        free(catcher);
    }
    entry->catches = catches;
    if (catches) {
        while (entries->catchers.n <= rule->table) {
            VECTOR_PUSH(&entries->catchers, (struct classifier){0});
        }
        classifier_insert(&entries->catchers.items[rule->table],
                          xmalloc(sizeof(struct classifier_item)),
                          rule_clone(rule), rule->priority);
    }
}

/* Returns whether it wrote anything. */
static bool
update_entry(struct device *device, struct entry *entry,
             struct transaction *transaction)
{
    struct written *written = &entry->written;
    const struct rule *rule = entry->rule;
    uint16_t idle_timeout = entry_idle_timeout(entry);
    enum renewal renewal = entry->renewal;
    entry->renewal = RENEW_NOTHING;
    if (renewal == RENEW_RESETTING_COUNTS) {
        written_set_present(&device->entries, written, false);
    }
    bool same_terms =
        written->hidden_bytes == rule->hidden_bytes &&
        (!written->idle_timeout || written->idle_timeout == idle_timeout);

    /* A layer that was built anew has new origins for the same entries. */
    if (entry->revived && same_terms && written->origin != rule->origin &&
        written->instructions == rule->instructions &&
        written_hand_over(&device->entries, entry)) {
        device_entries_want_counts(device, rule);
    }
    entry->revived = false;
    bool same_account = written_is_present(&device->entries, written) &&
                        written->origin == rule->origin && same_terms;

    if (same_account && written->instructions == rule->instructions &&
        !renewal) {
        return false;
    }
    if (!device_takes_changes(device)) {
        written_set_present(&device->entries, written, false);
        return false;
    }

    /* In 1.0 an addition resets the counts. And the flow-removed of an entry
     * that has just timed out must not be taken for that of the new one. */
    if (!same_account ||
        (renewal && (device->journal.version == OF_10 || idle_timeout))) {
        entry_write(device, entry, transaction, idle_timeout);
    } else if (renewal) {
        take_instructions(&device->entries, entry);
        send_flow_mod(device, entry, OF_FLOW_ADD, 0, &write_note, transaction);
    } else {
        entry_modify(device, entry, transaction);
    }
    return true;
}

static void
delete_entry(struct device *device, struct entry *entry,
             struct transaction *transaction)
{
    static const struct note_kind deletion = {.settled = deletion_settled};

    /* Even if it is not present: the switch may have kept an earlier self. */
    if (device->phase >= PHASE_DUMPING &&
        (entry->written.instructions || device->phase != PHASE_UP)) {
        send_flow_mod(device, entry, OF_FLOW_DELETE_STRICT, 0, &deletion,
                      transaction);
    }
    retire(device, entry, transaction);
    hmap_remove(&device->entries.by_key, &entry->node);
    rule_free(entry->rule);
    entry->rule = NULL;
    if (!entry->missing) {
        pool_free(entry);
    }
}

void
device_entries_request_dump(struct device *device, struct of_head head,
                            uint64_t cookie, uint64_t mask)
{
    struct of_flow_request request = {
        .table = TABLE_ALL,
        .cookie = cookie,
        .filter = {mask, PORT_ANY, GROUP_ANY},
    };
    of_put_flow_request(journal_output(&device->journal), head, OF_PART_FLOWS,
                        &request);
}

static void
request_wanted_counts(struct device *device, struct transaction *transaction)
{
    struct entries *entries = &device->entries;
    struct note note = {.kind = &journal_inquiry, .transaction = transaction};
    bool can_ask = device_takes_changes(device);
    size_t n_wanted = MAX(entries->to_read.n, transaction->n_rules_to_refresh);
    bool dump =
        n_wanted > ALWAYS_SINGLY && n_wanted > entries->by_key.n / DUMP_SHARE;

    if (can_ask && dump) {
        transaction->refreshed_all_rules = true;
        device_entries_request_dump(device,
                                    journal_note(&device->journal, note), 0, 0);
    }
    VECTOR_FOR_EACH (entry, &entries->to_read) {
        (*entry)->to_read = false;
        if (can_ask && !dump) {
            request_counts(device, *entry, note);
        }
    }
    entries->to_read.n = 0;
}

static int
compare_ranks(const void *a, const void *b)
{
    const struct rule *x = (*(struct entry *const *)a)->rule;
    const struct rule *y = (*(struct entry *const *)b)->rule;
    return (y->table << 16 | y->priority) - (x->table << 16 | x->priority);
}

/* Later tables and higher priorities are written first and deleted last, so
 * that no packet takes a path that is half there, or falls to a hidden entry.
 */
void
device_entries_commit(struct device *device, struct transaction *transaction)
{
    entry_vector *changed = &device->entries.changed;
    if (device->entries.to_read.n) {
        request_wanted_counts(device, transaction);
    }

    /* Nothing is written before then, and a restart adds a whole table. */
    if (changed->n > 1 && device->phase >= PHASE_DUMPING) {
        qsort(changed->items, changed->n, sizeof(struct entry *),
              compare_ranks);
    }

    bool needs_fence = false;
    VECTOR_FOR_EACH (entry, changed) {
        (*entry)->changed = false;
        update_catcher(device, *entry);
        if (!(*entry)->vacant) {
            needs_fence |= update_entry(device, *entry, transaction);
        }
    }
    if (device->entries.to_read.n) {
        request_wanted_counts(device, transaction); /* For handovers. */
    }
    while (changed->n) {
        struct entry *entry = changed->items[--changed->n];
        if (entry->vacant) {
            if (needs_fence && entry->written.instructions) {
                journal_fence(&device->journal);
                needs_fence = false;
            }
            delete_entry(device, entry, transaction);
        }
    }
    if (changed->capacity > KEPT_CAPACITY) {
        VECTOR_FREE(changed);
    }
}

void
device_entries_wipe(struct device *device)
{
    struct of_flow_mod mod = {
        .command = OF_FLOW_DELETE,
        .flow.spec.table = TABLE_ALL,
        .filter = no_filter,
        .buffer_id = OF_NO_BUFFER,
    };
    struct of_head head = journal_note(&device->journal, (struct note){0});
    of_put_flow_mod(journal_output(&device->journal), head, &mod);
    device_entries_forget(device);
}
