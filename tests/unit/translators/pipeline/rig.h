/* The pipeline layer over a simple device, beside a device with many tables
 * that gets the same rules and packets and must do the same. */
#pragma once

#include "tests/unit/support/generate.h"
#include "tests/unit/support/model.h"
#include "translators/pipeline/pipeline.h"

#define RIG_PORTS 4

enum side_id {
    SUBJECT,
    REFERENCE,
    N_SIDES
};

/* Numbered alike on both sides. */
struct numbered_origin {
    struct origin origin;
    size_t number;
};

struct side {
    struct datapath *device;
    struct datapath *top;
    struct datapath_client client;
    VECTOR(char *) packet_ins;
    VECTOR(struct numbered_origin *) origins;
    struct origin_owner owner;
};

struct twin {
    struct rule *rules[N_SIDES];
};

/* A tap between the layers and the subject's device. */
struct tap {
    struct datapath datapath;
    struct datapath_client client;
    void (*changed)(struct tap *); /* After each rule that comes or goes. */
};

struct rig {
    struct side sides[N_SIDES];
    struct tap tap;
    struct quota quota; /* Of the subject's origins. */
    struct transaction transaction;
    VECTOR(struct twin) twins;
    VECTOR(uint32_t) groups;
    bool ignores_ttl_reports;
};

/* Takes 'device', which has RIG_PORTS ports. 'config' may be NULL. */
void rig_init(struct rig *, struct datapath *device,
              const struct pipeline_config *config);
void rig_uninit(struct rig *);

struct datapath *rig_legacy_device(size_t max_rules);
struct datapath *rig_one_table_device(void);

/* These return the code of the subject's refusal, or 0. Only then does the
 * reference get the change. A rule is taken, and becomes the last twin. */
int rig_try_rule(struct rig *, struct rule *, bool with_origin);
int rig_try(struct rig *, const char *format, ...) PRINTF_FORMAT(2, 3);
int rig_try_group(struct rig *, const struct group *);

/* The same for changes that must succeed. */
#define rig_add(...) REQUIRE(!rig_try(__VA_ARGS__), "a rule was refused")
void rig_set_group(struct rig *, const char *text);

/* Later twins move up. */
void rig_remove(struct rig *, size_t index);

void rig_set_link(struct rig *, uint32_t port, bool up);

/* Requires the same frames and packet-ins on both sides, and returns how many
 * there were of the two together. */
size_t rig_send(struct rig *, uint32_t port, const struct buffer *frame);
void rig_check_counters(struct rig *);

/* A minimal IPv4 frame between addresses that end in these bytes. Each of
 * 'vlans', outermost first, is left out if it is 0. */
struct frame_spec {
    uint8_t source;
    uint8_t destination;
    uint16_t vlans[2];
};

void rig_make_frame(struct frame_spec, struct buffer *frame);
size_t rig_send_spec(struct rig *, uint32_t port, struct frame_spec);

struct pipeline_stats rig_stats(const struct rig *);

/* The subject's entries from the highest down, a line each; the caller's. */
char *rig_dump(const struct rig *, bool with_priorities);
