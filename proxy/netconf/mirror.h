/* The module "halvisor", whose nodes mirror the keys of the JSON document.
 *
 * The schema drives both directions, so a new key needs only its YANG. A
 * container around a list or a leaf-list stands for the JSON object or array
 * that holds the entries. */
#pragma once

#include <jansson.h>

#include "proxy/netconf/tree.h"

#define DPID_TEXT_SIZE sizeof "00:00:00:00:00:00:00:00"

/* Fills a container from the JSON that it stands for, but for any state in it.
 */
void mirror_render(struct lyd_node *, json_t *);

/* Changes 'document' just where the two trees differ. 'old' is its rendering.
 */
struct error *mirror_apply(const struct lyd_node *old,
                           const struct lyd_node *new, json_t *document)
    MUST_USE;

/* An object that has each of a slice's switches under the key of its entry. The
 * caller calls json_decref(). */
json_t *mirror_name_switches(json_t *switches);

/* Appends a switch that will have this key, and lends it to the caller. */
struct error *mirror_add_switch(json_t *switches, const char *key, json_t **)
    MUST_USE;

/* Writes a datapath id with colons. Returns false if the JSON is none. */
bool mirror_dpid(json_t *, char text[DPID_TEXT_SIZE]);

/* An array of a slice's controllers in their usual spelling, in order. The
 * caller calls json_decref(). */
json_t *mirror_controllers(json_t *controllers);

/* Adds or removes one of them, unless that is so already. */
void mirror_set_controller(json_t *slice, const char *address, bool present);
