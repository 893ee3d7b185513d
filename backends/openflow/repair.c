#include "backends/openflow/device.h"

static void advance(struct device *);

static void
batch_settled(struct journal *journal, const struct note *note, bool confirmed)
{
    if (confirmed) {
        advance(device_of_journal(journal));
    }
}

static void
start_pass(struct device *device)
{
    device->repair.stage = REPAIR_FILLING;
    device->repair.refused = false;
    device_objects_write(device, NULL);
    device_entries_find_missing(device);
    advance(device);
}

static void
end_pass(struct device *device)
{
    struct repair *repair = &device->repair;
    if (repair->refused && !repair->last_try) {
        repair->last_try = true;
        device_objects_retry(device);
        start_pass(device);
    } else {
        repair->stage = REPAIR_IDLE;
        repair->done(device);
    }
}

/* A batch at a time, which keeps the loop turning and the backlog small. */
static void
advance(struct device *device)
{
    static const struct note_kind batch = {.settled = batch_settled};
    struct repair *repair = &device->repair;

    if (repair->stage == REPAIR_CONFIRMING) {
        end_pass(device);
        return;
    }
    if (repair->stage == REPAIR_FILLING && device_entries_fill(device)) {
        repair->stage = REPAIR_PURGING;
        if (device->entries.strangers.all.n) {
            journal_fence(&device->journal);
        }
    }
    if (repair->stage == REPAIR_PURGING && strangers_purge(device)) {
        /* Only now can no entry on the switch still use them. */
        device->entries_complete = true;
        device_objects_delete(device, NULL);
        repair->stage = REPAIR_CONFIRMING;
    }
    journal_barrier(&device->journal, (struct note){.kind = &batch});
}

void
device_repair_start(struct device *device, void (*done)(struct device *))
{
    device->repair.done = done;
    device->repair.last_try = false;
    start_pass(device);
}

void
device_repair_stop(struct device *device)
{
    device->repair = (struct repair){0};
}

bool
device_repair_try_again(struct device *device)
{
    struct repair *repair = &device->repair;
    if (repair->stage == REPAIR_IDLE) {
        device_audit_soon(device);
        return true;
    }
    /* An audit is wanted if somebody is at work on the switch, who may have
     * taken a group away since we looked. */
    repair->refused = true;
    return !repair->last_try || device->audit.wanted;
}
