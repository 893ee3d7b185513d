/* A change to one ONU, which is all or nothing.
 *
 * Its variables are read, with the ONU's address, since an OLT gives the index
 * of one that has left to the next. Then they are written and read back, and
 * put as they were if that does not show the change. */
#pragma once

#include "backends/gepon/private.h"
#include "core/base/buffer.h"
#include "core/base/timer.h"

struct olt_content {
    enum snmp_type type; /* SNMP_ABSENT, a number's, or SNMP_OCTETS. */
    int64_t number;
    struct buffer bitmap;
};

struct olt_variable {
    struct snmp_oid name;
    struct olt_content before, now, wanted; /* The last starts as 'before'. */
};

struct olt_change {
    struct olt *olt;
    const struct onu *onu;
    uint16_t old_vlan, vlan; /* As for set_vlan(). */
    bool enabled;
    const struct olt_change_method *method;
    VECTOR(struct olt_variable) variables;

    size_t n_read;
    bool is_another_onu;
    unsigned n_writes; /* That have not been answered. */
    unsigned n_checks;
    bool is_undoing;
    struct timer timer;
    struct error *error; /* The first. */
};

void olt_set_vlan(struct head_end *, const struct tail_place *,
                  uint16_t old_vlan, uint16_t vlan);
void olt_set_enabled(struct head_end *, const struct tail_place *,
                     bool enabled);

/* Abandons it. Accepts NULL. */
void olt_change_free(struct olt_change *);

/* For the methods. */

void olt_change_add(struct olt_change *, struct snmp_oid name);
void olt_change_add_uni(struct olt_change *, const char *column,
                        const struct uni *);
void olt_change_send(struct olt_change *, const struct snmp_value *, size_t n);

/* Fails unless it holds a number. */
struct error *olt_variable_want(struct olt_variable *, int64_t number) MUST_USE;

bool olt_change_must_write(const struct olt_change *,
                           const struct olt_variable *);
