/* What no public source shows of the node, as this driver has it. docs/adva.md
 * lists the same. */
#pragma once

/* Channel 1 of a card that numbers its channels, in GHz. */
#define FIRST_NUMBERED_CHANNEL 196000

/* The admin states to raise and to lower a row to. Each takes the first that
 * the row's capability allows, or just the first if it has none. */
#define RAISED_STATES ADMIN_IS, ADMIN_AINS
#define LOWERED_STATES ADMIN_DSBLD, ADMIN_MT, ADMIN_MGT

/* Either of these events ends an equalization that has worked. */
#define EQUALIZED_EVENTS (BIT(EVENT_COMPLETED) | BIT(EVENT_PASSED))

/* A jumper's end is named as its port is, but for what comes before the first
 * dash. These are tried in its place. */
#define JUMPERED_PREFIXES "OM", "CH", "OL", "ECH"

/* The alias that marks a cross-connect as ours, which is written before the row
 * is active. The number tells one halvisor from another. */
#define ALIAS_FORMAT "halvisor-%08" PRIx32

/* In the new tree, which otherwise takes the old one's order of steps: the free
 * channels of lines, and the table that makes them. Both follow from the order
 * of their neighbours in the MIB. */
#define NEW_FREE_LINE_CHANNELS 1, 13, 1, 6
#define NEW_LINE_CHANNEL_ENTRY 3, 10, 1, 1

/* There too, lines and multiplexed ports have their alarms among those of
 * facilities. */
#define NEW_ALARMS 4, 7, 1, 2
