#include "core/openflow/meter_messages.h"

#include "core/openflow/wire.h"

#define BAND_SIZE 16
#define CONFIG_SIZE 8
#define COUNTERS_SIZE 40
#define ALL_METER_FLAGS (2 * METER_STATS - 1)
#define ALL_BAND_TYPES (BIT(BAND_DROP) | BIT(BAND_DSCP_REMARK))

static struct error *
get_band(struct cursor *bands, struct band *band)
{
    struct cursor in = wire_split_item(bands, 2, BAND_SIZE);
    RETURN_IF_ERROR(wire_check_length(&in, "a band"));
    unsigned type = cursor_u16(&in);
    if (type != BAND_DROP && type != BAND_DSCP_REMARK) {
        return error_new(E_METER_BAD_BAND, "unknown band type %u", type);
    }
    if (cursor_u16(&in) != BAND_SIZE) {
        return error_new(E_REQUEST_BAD_LEN, "a band has a bad length");
    }
    band->type = type;
    band->rate = cursor_u32(&in);
    band->burst = cursor_u32(&in);
    band->precedence = type == BAND_DSCP_REMARK ? cursor_u8(&in) : 0;
    return NULL;
}

/* Sets the id even on failure. */
static struct error *
get_meter(struct cursor in, struct meter *meter)
{
    *meter = (struct meter){.flags = cursor_u16(&in)};
    meter->id = cursor_u32(&in);
    if (meter->flags & ~ALL_METER_FLAGS) {
        return error_new(E_METER_BAD_FLAGS, "unknown meter flags %#x",
                         meter->flags & ~ALL_METER_FLAGS);
    }
    while (in.left) {
        if (meter->n_bands == METER_MAX_BANDS) {
            return error_new(E_METER_OUT_OF_BANDS,
                             "a meter has more than %d bands", METER_MAX_BANDS);
        }
        RETURN_IF_ERROR(get_band(&in, &meter->bands[meter->n_bands++]));
    }
    return NULL;
}

static struct error *
check_request(const struct meter *meter)
{
    bool is_virtual =
        meter->id == METER_SLOW_PATH || meter->id == METER_CONTROLLER;
    if (!meter->id || (meter->id > METER_MAX && !is_virtual)) {
        return error_new(E_METER_INVALID, "meter id %#x is reserved",
                         meter->id);
    }
    if (!(meter->flags & METER_KBPS) == !(meter->flags & METER_PACKETS)) {
        return error_new(E_METER_BAD_FLAGS,
                         "a meter counts either kilobits or packets");
    }
    for (size_t i = 0; i < meter->n_bands; i++) {
        if (!meter->bands[i].rate) {
            return error_new(E_METER_BAD_RATE, "a band has a rate of zero");
        }
    }
    return NULL;
}

struct error *
of_get_meter_mod(const struct of_message *message,
                 enum of_meter_command *command, struct meter *meter)
{
    struct cursor in = message->body;
    unsigned number = cursor_u16(&in);
    if (number > OF_METER_DELETE) {
        return error_new(E_METER_BAD_COMMAND, "unknown meter-mod command %u",
                         number);
    }
    *command = number;
    if (*command == OF_METER_DELETE) {
        cursor_skip(&in, 2);
        *meter = (struct meter){.id = cursor_u32(&in)};
        return NULL;
    }
    RETURN_IF_ERROR(get_meter(in, meter));
    return check_request(meter);
}

static void
put_meter(struct buffer *out, const struct meter *meter)
{
    buffer_put_u16(out, meter->flags);
    buffer_put_u32(out, meter->id);
    for (size_t i = 0; i < meter->n_bands; i++) {
        const struct band *band = &meter->bands[i];
        buffer_put_u16(out, band->type);
        buffer_put_u16(out, BAND_SIZE);
        buffer_put_u32(out, band->rate);
        buffer_put_u32(out, band->burst);
        buffer_put_u8(out, band->precedence);
        buffer_put_zeros(out, 3);
    }
}

void
of_put_meter_mod(struct buffer *out, struct of_head head,
                 enum of_meter_command command, const struct meter *meter)
{
    size_t start = wire_start(out, head, OF_METER_MOD);
    buffer_put_u16(out, command);
    if (command == OF_METER_DELETE) {
        buffer_put_u16(out, 0);
        buffer_put_u32(out, meter->id);
    } else {
        put_meter(out, meter);
    }
    wire_finish(out, start);
}

struct error *
of_next_meter(struct of_message *message, struct meter *meter, bool *foreign)
{
    *foreign = false;
    struct cursor in = wire_split_item(&message->body, 0, CONFIG_SIZE);
    RETURN_IF_ERROR(wire_check_length(&in, "a meter's configuration"));
    cursor_skip(&in, 2);

    struct error *error = get_meter(in, meter);
    if (error) {
        *meter = (struct meter){.id = meter->id};
    }
    return wire_tolerate(error, foreign);
}

void
of_reply_add_meter(struct of_reply *reply, const struct meter *meter)
{
    size_t entry = reply->out->size;
    buffer_put_u16(reply->out, 0);
    put_meter(reply->out, meter);
    wire_set_length(reply->out, entry, entry);
    wire_end_entry(reply, entry);
}

struct error *
of_next_meter_counters(struct of_message *message,
                       struct of_meter_counters *counters)
{
    struct cursor in = wire_split_item(&message->body, 4, COUNTERS_SIZE);
    *counters = (struct of_meter_counters){.id = cursor_u32(&in)};
    cursor_skip(&in, 8);
    counters->n_users = cursor_u32(&in);
    counters->total = wire_get_count(&in);
    counters->age = wire_get_age(&in);

    /* A meter with more bands is none of ours. */
    while (in.left && counters->n_bands < METER_MAX_BANDS) {
        counters->bands[counters->n_bands++] = wire_get_count(&in);
    }
    return wire_check_length(&in, "a meter's statistics");
}

void
of_reply_add_meter_counters(struct of_reply *reply,
                            const struct of_meter_counters *counters)
{
    struct buffer *out = reply->out;
    size_t entry = out->size;
    buffer_put_u32(out, counters->id);
    buffer_put_zeros(out, 8);
    buffer_put_u32(out, counters->n_users);
    wire_put_count(out, counters->total);
    wire_put_age(out, counters->age);
    for (size_t i = 0; i < counters->n_bands; i++) {
        wire_put_count(out, counters->bands[i]);
    }
    wire_set_length(out, entry + 4, entry);
    wire_end_entry(reply, entry);
}

struct error *
of_get_meter_features(const struct of_message *message,
                      struct meter_capabilities *can)
{
    struct cursor in = message->body;
    uint32_t max_meters = cursor_u32(&in);
    *can =
        (struct meter_capabilities){.max_meters = MIN(max_meters, METER_MAX)};
    can->band_types = cursor_u32(&in) & ALL_BAND_TYPES;
    can->flags = cursor_u32(&in) & ALL_METER_FLAGS;
    uint8_t max_bands = cursor_u8(&in);
    can->max_bands = MIN(max_bands, METER_MAX_BANDS);
    can->max_color = cursor_u8(&in);
    return wire_check_length(&in, "the meter features");
}

void
of_reply_add_meter_features(struct of_reply *reply,
                            const struct meter_capabilities *can)
{
    buffer_put_u32(reply->out, can->max_meters);
    buffer_put_u32(reply->out, can->band_types);
    buffer_put_u32(reply->out, can->flags);
    buffer_put_u8(reply->out, can->max_bands);
    buffer_put_u8(reply->out, can->max_color);
    buffer_put_zeros(reply->out, 2);
}
