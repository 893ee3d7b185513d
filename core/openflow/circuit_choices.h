/* What no public source confirms of the circuit messages, as this codec has it.
 * docs/circuit-messages.md lists the same. Internal to the codec. */
#pragma once

/* The frequency of a bitmap's first channel, in GHz. Each later bit is 100 GHz
 * lower. A bitmap for 50 GHz has the channels halfway below those. */
#define C_BAND_TOP 196700
#define L_BAND_TOP 190700
#define OFFSET_FOR_50_GHZ 50

/* A constraints reply has the datapath id, the count, and this much padding. */
#define CONSTRAINTS_PADDING 4

/* The result in an equalization reply, by 'enum equalization'. */
#define EQUALIZATION_RESULTS                                                   \
    [EQUALIZATION_PASSED] = 0, [EQUALIZATION_NOT_NEEDED] = 0,                  \
    [EQUALIZATION_FAILED] = 1, [EQUALIZATION_DENIED] = 2,                      \
    [EQUALIZATION_TIMED_OUT] = 3

/* The addendum has codes for a wavelength that is in use or does not match, and
 * none for any other cause. Ours start here. */
#define FIRST_OWN_ERROR_CODE 0x100
