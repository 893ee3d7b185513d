/* One chip and the twins above it, for tests that are written by hand. A test
 * adds tables to the chip, and then starts the twins. */
#pragma once

#include "core/base/timer.h"
#include "tests/unit/support/require.h"
#include "tests/unit/translators/offload/chip.h"
#include "tests/unit/translators/offload/stepper.h"
#include "tests/unit/translators/offload/twins.h"
#include "translators/offload/report.h"

#define MAC(N) "eth_dst=00:00:00:00:00:0" #N

extern struct chip chip;
extern struct twins twins;

void scene_set_up(void);
void scene_tear_down(void);
void start_twins(void);

/* Starts them with rules for MAC(1) to MAC(4), from the highest. */
void add_four_rules(void);

/* These take what ovs-ofctl does. */
struct tally *add_flow(const char *format, ...) PRINTF_FORMAT(1, 2);
struct tally *add_timed_flow(bool has_idle_timeout, const char *text);
void add_group_text(const char *text);

/* Each lets the layer do all that it can. The first two commit before that. */
void finish_changes(void);
void refresh_all(void);
void pass_seconds(int seconds);

/* Sends 'n' frames to the MAC address 'destination'. Returns whether the
 * hardware forwards them. */
bool send_frames(uint32_t port, uint64_t destination, unsigned n);

/* The tables of the offloaded rules, from the highest, and then the causes of
 * the others with the tables of their traps. */
void expect_places(const char *expected);

struct offload_report current_report(void);
