#include "core/flow/spectrum.h"

#include <ctype.h>
#include <strings.h>

#define THZ_DIGITS 3

static unsigned
place_of(uint32_t channel)
{
    return (channel - LOWEST_CHANNEL) / CHANNEL_SPACING;
}

bool
frequency_is_channel(uint32_t frequency)
{
    return frequency >= LOWEST_CHANNEL && frequency <= HIGHEST_CHANNEL &&
           frequency % CHANNEL_SPACING == 0;
}

struct error *
frequency_parse(const char *text, uint32_t *frequency)
{
    const char *next = text;
    uint32_t value = 0;
    while (isdigit((unsigned char)*next) && next - text < THZ_DIGITS) {
        value = 10 * value + 1000 * (*next++ - '0');
    }
    bool finer = false;
    if (*next == '.') {
        for (uint32_t unit = 100; isdigit((unsigned char)*++next); unit /= 10) {
            value += unit * (*next - '0');
            finer |= !unit && *next != '0';
        }
    }
    next += *next == ' ';
    if ((*next && strcasecmp(next, "THz") != 0) || value < LOWEST_CHANNEL ||
        value > HIGHEST_CHANNEL) {
        return error_new(0,
                         "\"%s\" is not a frequency in THz, from " THZ_FORMAT
                         " to " THZ_FORMAT,
                         text, THZ(LOWEST_CHANNEL), THZ(HIGHEST_CHANNEL));
    }
    if (finer || !frequency_is_channel(value)) {
        return error_new(0, "\"%s\" is not on the %d GHz grid", text,
                         CHANNEL_SPACING);
    }
    *frequency = value;
    return NULL;
}

void
spectrum_add(struct spectrum *spectrum, uint32_t frequency)
{
    if (frequency_is_channel(frequency)) {
        unsigned place = place_of(frequency);
        spectrum->words[place / 64] |= BIT(place % 64);
    }
}

bool
spectrum_has(struct spectrum spectrum, uint32_t frequency)
{
    unsigned place = place_of(frequency);
    return frequency_is_channel(frequency) &&
           spectrum.words[place / 64] & BIT(place % 64);
}

uint32_t
spectrum_next(struct spectrum spectrum, uint32_t frequency)
{
    unsigned place = frequency < LOWEST_CHANNEL ? 0 : place_of(frequency) + 1;
    for (; place < N_CHANNELS; place++) {
        if (spectrum.words[place / 64] & BIT(place % 64)) {
            return LOWEST_CHANNEL + place * CHANNEL_SPACING;
        }
    }
    return 0;
}

bool
spectrum_is_empty(struct spectrum spectrum)
{
    return spectrum_equal(spectrum, (struct spectrum){0});
}

bool
spectrum_equal(struct spectrum a, struct spectrum b)
{
    return !memcmp(a.words, b.words, sizeof a.words);
}

struct spectrum
spectrum_and(struct spectrum a, struct spectrum b)
{
    for (size_t i = 0; i < ARRAY_SIZE(a.words); i++) {
        a.words[i] &= b.words[i];
    }
    return a;
}

struct spectrum
spectrum_or(struct spectrum a, struct spectrum b)
{
    for (size_t i = 0; i < ARRAY_SIZE(a.words); i++) {
        a.words[i] |= b.words[i];
    }
    return a;
}

void
spectrum_print(struct spectrum spectrum, struct buffer *out)
{
    const char *separator = "";
    uint32_t first = spectrum_next(spectrum, 0);
    while (first) {
        uint32_t step = spectrum_has(spectrum, first + CHANNEL_SPACING)
                            ? CHANNEL_SPACING
                            : 2 * CHANNEL_SPACING;
        uint32_t last = first;
        while (spectrum_next(spectrum, last) == last + step) {
            last += step;
        }
        buffer_printf(out, "%s" THZ_FORMAT, separator, THZ(first));
        if (last != first) {
            buffer_printf(out, "-" THZ_FORMAT "%s", THZ(last),
                          step == CHANNEL_SPACING ? "" : "/100");
        }
        separator = ",";
        first = spectrum_next(spectrum, last);
    }
}
