/* Wavelengths. A frequency is a number of GHz, and a channel is a frequency on
 * the ITU's 50 GHz grid in the C or L band. */
#pragma once

#include "core/base/buffer.h"
#include "core/base/error.h"

#define CHANNEL_SPACING 50
#define N_CHANNELS 256
#define LOWEST_CHANNEL 185000
#define HIGHEST_CHANNEL (LOWEST_CHANNEL + (N_CHANNELS - 1) * CHANNEL_SPACING)

/* A set of channels. All zeros is empty. */
struct spectrum {
    uint64_t words[N_CHANNELS / 64];
};

#define WHOLE_SPECTRUM                                                         \
    ((struct spectrum){{UINT64_MAX, UINT64_MAX, UINT64_MAX, UINT64_MAX}})

/* To print a channel in THz: printf(THZ_FORMAT, THZ(frequency)). */
#define THZ_FORMAT "%.2f"
#define THZ(FREQUENCY) ((FREQUENCY) / 1000.0)

/* Declares 'FREQUENCY' as each channel of a set in turn, from the lowest. */
#define SPECTRUM_FOR_EACH(FREQUENCY, SPECTRUM)                                 \
    for (uint32_t FREQUENCY = spectrum_next(SPECTRUM, 0); FREQUENCY;           \
         (FREQUENCY) = spectrum_next(SPECTRUM, FREQUENCY))

bool frequency_is_channel(uint32_t frequency);

/* Reads a channel in THz, such as "193.1" or "193.10 THz". */
struct error *frequency_parse(const char *, uint32_t *frequency) MUST_USE;

/* These accept any frequency, and no set has one that is not a channel. */
void spectrum_add(struct spectrum *, uint32_t frequency);
bool spectrum_has(struct spectrum, uint32_t frequency);

/* The lowest channel above 'frequency', or 0. */
uint32_t spectrum_next(struct spectrum, uint32_t frequency);

bool spectrum_is_empty(struct spectrum);
bool spectrum_equal(struct spectrum, struct spectrum);
struct spectrum spectrum_and(struct spectrum, struct spectrum);
struct spectrum spectrum_or(struct spectrum, struct spectrum);

/* Such as "192.10-196.00/100,196.05": a run is at 50 GHz unless it says 100. */
void spectrum_print(struct spectrum, struct buffer *);
