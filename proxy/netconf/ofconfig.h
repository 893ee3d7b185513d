/* The module "of-config": another view of the JSON document's slices and ports.
 */
#pragma once

#include "config/reader.h"
#include "proxy/netconf/mirror.h"

#define OFCONFIG_PORT_NAME_SIZE 160

/* Fills "capable-switch". */
void ofconfig_render(struct lyd_node *root, json_t *document);

/* Changes 'document' just where the two trees differ. 'old' is its rendering.
 */
struct error *ofconfig_apply(const struct lyd_node *old,
                             const struct lyd_node *new, json_t *document)
    MUST_USE;

/* Such as "edge/3". */
const char *ofconfig_port_name(const char *backend, uint32_t port,
                               char name[OFCONFIG_PORT_NAME_SIZE]);

/* Appends what 'read' finds in a list, or nothing if that fails. */
typedef struct error *number_reader(const struct node *, number_vector *);
void ofconfig_numbers(number_reader *read, json_t *list, number_vector *);

/* The one key of a flowspace entry that has its ports whole, or NULL. */
const char *ofconfig_ports_key(const json_t *entry);

/* Splits a logical switch's id. Returns the key of the switch, or NULL if the
 * id names no backend. Otherwise the caller frees '*slice'. */
const char *ofconfig_split_id(const json_t *document, const char *id,
                              char **slice);
