/* A make of OLT, as tables of where its MIB keeps things.
 *
 * To add one, write a file like bdcom.c, name it in config/backend_gepon.c, and
 * give it a row in olt.c. */
#pragma once

#include "backends/snmp/snmp.h"
#include "core/flow/port.h"

#define ONU_MAX_IDS 2
#define ONU_MAX_UNIS 32

/* A part of a row's index. The ids that a model does not use are 0. */
struct olt_index {
    uint32_t ids[ONU_MAX_IDS];
};

/* An ONU's user port. */
struct uni {
    struct olt_index index;
    bool tags; /* It puts all that it gets on 'pvid'. */
    uint16_t pvid;
};

enum olt_fact {
    /* In rows with an ONU's index. */
    ONU_ADDRESS,
    ONU_NAME,
    ONU_ONLINE,     /* If it is 'value'. */
    ONU_IS_NOT_ONE, /* If it is 'value'. */

    /* In rows with an ONU's line, and then a UNI's index. */
    UNI_TAGS, /* If it is 'value'. */
    UNI_PVID,

    /* The row's index is a line, and its value the index of that line's ONU. */
    LINE_OWNER,
};

/* A discovery walks these in order. The first makes the list of ONUs. */
struct olt_column {
    enum olt_fact fact;
    const char *oid;
    int64_t value;
    const char *otherwise; /* Walked in its place if it is empty. */
};

/* Those for the same counter are added up, and so are an ONU's UNIs. */
struct olt_counter {
    enum port_counter counter;
    const char *oid;
    const char *otherwise;
};

/* A column that turns an ONU, or each of its UNIs, on and off. */
struct olt_switch {
    const char *oid;
    bool per_uni;
    int64_t on, off;
};

struct onu;
struct olt_change;

/* How something is set. change.h has what these work with. */
struct olt_change_method {
    /* Adds to the change the variables that hold it. */
    void (*list)(struct olt_change *);

    /* Sets what each should be, now that they have been read. */
    struct error *(*decide)(struct olt_change *);

    /* Sends the messages that make them so. NULL to set them, all in one. */
    void (*write)(struct olt_change *);
};

struct olt_model {
    const char *enterprise; /* Its sysObjectID is under this. Or NULL. */
    size_t n_onu_ids, n_line_ids, n_uni_ids;

    /* The lists end with a NULL 'oid'. */
    const struct olt_column *columns;
    const struct olt_counter *counters;
    bool counts_per_uni;
    struct olt_switch admin;
    const struct olt_change_method *vlans; /* NULL if it cannot set them. */

    /* An ONU's line is its index in the VLAN tables. It is the ONU's own index,
     * unless a LINE_OWNER column or this function gives it. */
    bool (*line_from_name)(const char *name, struct olt_index *line);
};

extern const struct olt_model if_mib_model, dot3_epon_model, bdcom_model,
    nscrtv_model, vsol_model;

/* For a model with UNI_TAGS and UNI_PVID columns: puts each UNI in the mode
 * that tags, with the VLAN as its PVID. These are each UNI's variables. */
enum {
    UNI_MODE_VARIABLE,
    UNI_PVID_VARIABLE,
    N_UNI_VARIABLES
};
void uni_vlans_list(struct olt_change *);
struct error *uni_vlans_decide(struct olt_change *);
extern const struct olt_change_method uni_vlans;

/* IF-MIB, which several models draw on. */
#define IF_TABLE "1.3.6.1.2.1.2.2.1."
#define IF_X_TABLE "1.3.6.1.2.1.31.1.1.1."
#define IF_NAME_COLUMN                                                         \
    {                                                                          \
        ONU_NAME, IF_X_TABLE "1", .otherwise = IF_TABLE "2"                    \
    }
#define IF_ADMIN_SWITCH                                                        \
    {                                                                          \
        IF_TABLE "7", .on = 1, .off = 2                                        \
    }
extern const struct olt_counter if_mib_counters[];

/* Q-BRIDGE-MIB's VLAN for each bridge port, where an ONU's interface is one. */
#define Q_BRIDGE "1.3.6.1.2.1.17."
#define Q_BRIDGE_PVID Q_BRIDGE "7.1.4.5.1.1"
#define Q_BRIDGE_OWNER Q_BRIDGE "1.4.1.2"
extern const struct olt_change_method q_bridge_vlans;

/* An OLT that has rows here answers DOT3-EPON-MIB. */
#define DOT3_MPCP_TABLE "1.3.6.1.2.1.155.1.1.1.1."
