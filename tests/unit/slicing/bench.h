/* Slices of a model switch, made from the text of a configuration. */
#pragma once

#include "core/flow/packet.h"
#include "core/flow/text.h"
#include "slicing/seating.h"
#include "slicing/slicer.h"
#include "tests/unit/support/model.h"
#include "tests/unit/support/require.h"

#define BENCH_PORTS 5

/* Keeps what a client of 'datapath' has added, and what it has heard. */
struct user {
    struct datapath_client client;
    struct datapath *datapath;
    VECTOR(struct rule *) rules;
    number_vector groups;

    sent_frames heard;     /* Packet-ins, with their in_port. */
    struct packet_in last; /* Without its frame. */
    unsigned n_port_changes;
};

struct bench {
    struct config *config;
    VECTOR(struct share) shares;
    struct seating *seating;
    struct datapath *model;
    struct datapath *pipeline; /* NULL unless the model is a legacy one. */
    struct slicer *slicer;
    struct user *users; /* One for each slice. */
};

/* 'slices' is what stands in the braces of "slices", with ' for " and with the
 * backend "s". The first leaves the rest of the bench empty. */
void bench_read(struct bench *, const char *slices);
void bench_start(struct bench *, const char *slices);
void bench_start_on(struct bench *, const char *slices, struct datapath *model);
void bench_stop(struct bench *);

#define SLICE(NAME, DPID, MORE)                                                \
    "'" NAME "': {'switches': [{'backend': 's', 'dpid': " #DPID ", " MORE "}]" \
    "},"

struct datapath *bench_model(bool legacy);

/* The pipeline layer over a legacy model, and its end. */
struct datapath *flatten(struct datapath *model);
void unflatten(struct datapath *pipeline);

void user_init(struct user *, struct datapath *);
void user_uninit(struct user *);

/* These return the code of the refusal, or 0. The first takes the rule. */
int user_add(struct user *, struct rule *);
int user_rule(struct user *, const char *text);
int user_set_group(struct user *, const struct group *);
int user_group(struct user *, const char *text);
int user_configure(struct user *, uint32_t port, unsigned config,
                   unsigned mask);
int user_send(struct user *, const struct buffer *frame, const char *actions,
              bool flood);
void user_remove(struct user *, size_t index);

/* The reason for the last refusal. */
extern char last_reason[512];

/* A UDP frame after 'actions', valid until the next call. */
const struct buffer *frame_after(const char *actions);
#define TAG(VID) "push_vlan:0x8100,set_field:" #VID "->vlan_vid,"

/* What has left the model, as "PORT" or "PORT/VLAN/..." with "qQUEUE". */
const char *bench_sent(struct bench *);

/* Feeds in frame_after(actions), and returns bench_sent(). */
const char *bench_forward(struct bench *, uint32_t port, const char *actions);

#define EXPECT_FORWARD(BENCH, PORT, ACTIONS, SENT)                             \
    do {                                                                       \
        const char *sent_ = bench_forward(BENCH, PORT, ACTIONS);               \
        cr_assert_str_eq(sent_, SENT, "sent \"%s\"", sent_);                   \
    } while (0)

#define EXPECT_CODE(CALL, CODE)                                                \
    do {                                                                       \
        int code_ = (CALL);                                                    \
        cr_assert_eq(code_, CODE, "got %#x: %s", code_,                        \
                     code_ ? last_reason : "");                                \
    } while (0)
#define EXPECT_OK(CALL) EXPECT_CODE(CALL, 0)
