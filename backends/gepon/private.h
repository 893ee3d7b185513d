/* What the files of the OLT driver share. */
#pragma once

#include "backends/gepon/model.h"
#include "backends/gepon/olt.h"
#include "core/base/hmap.h"

struct onu {
    struct hmap_node by_index, by_line;
    struct olt_index index, line;
    bool has_line;

    uint8_t address[ETH_ADDRESS_SIZE];
    char name[PORT_NAME_SIZE];
    bool online;
    bool is_not_one;
    bool is_on, is_off; /* Whether any of its switches is. */
    VECTOR(struct uni) unis;

    struct port_counters counters;
    unsigned narrow;
};

/* A series of walks: a discovery, or a reading of counters. */
struct survey {
    size_t step;
    struct snmp_oid root;
    bool is_second_try;
    bool has_rows;
};

struct olt {
    struct head_end head_end;
    struct head_end_ops ops;
    const struct backend_config *config;
    struct snmp_client *snmp;

    const struct olt_model *model; /* NULL until it is known. */
    enum olt_driver driver;
    bool needs_identifying;

    /* As of the last discovery. */
    VECTOR(struct onu *) onus;
    struct hmap by_index, by_line;

    struct survey survey;
    struct olt_change *change; /* The one in progress, or NULL. */
};

/* olt.c */

/* The name in dotted 'text', and then 'ids'. */
struct snmp_oid olt_oid(const char *text, const uint32_t *ids, size_t n);

/* Gets the number of a value of any integer type. */
bool olt_number(const struct snmp_value *, int64_t *);

/* In binary, or as text. */
bool olt_address(const struct snmp_value *, uint8_t address[ETH_ADDRESS_SIZE]);

/* NULL if the model has none. */
const struct olt_column *olt_column(const struct olt_model *, enum olt_fact);

/* Sets 'ops' to what the device can do, and ends the call. */
void olt_discovery_done(struct olt *, const struct error *);

/* survey.c */

void survey_onus(struct olt *);
void survey_counters(struct head_end *);
struct onu *olt_find_onu(const struct olt *, const uint32_t *ids);
void olt_forget_onus(struct olt *);
