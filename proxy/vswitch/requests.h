/* The handlers of controllers' requests, and the choice among them. */
#pragma once

#include "proxy/vswitch/controller.h"

bool request_changes_switch(const struct vswitch *, const struct of_message *);
request_handler request_handle;

/* session.c and barrier.c */
request_handler handle_features, handle_get_config, handle_set_config,
    handle_description, handle_barrier, handle_role, handle_get_async,
    handle_set_async;

/* flow_mod.c and flow_stats.c */
request_handler handle_flow_mod, handle_flow_stats;

/* tables.c and table_features.c */
request_handler handle_table_mod, handle_table_stats, handle_table_features;

/* groups.c and group_stats.c */
request_handler handle_group_mod, handle_group_counters, handle_group_list,
    handle_group_features;

/* meters.c */
request_handler handle_meter_mod, handle_meter_stats, handle_meter_features;

/* ports.c */
request_handler handle_port_mod, handle_port_list, handle_port_counters,
    handle_queue_counters, handle_queue_config;

/* packets.c */
request_handler handle_packet_out;
