/* The extension's state, for the files of this folder and for the verbs that
 * show it. */
#pragma once

#include "proxy/mpls/extension.h"
#include "proxy/mpls/routes.h"
#include "proxy/mpls/vports.h"
#include "translators/mpls/mpls.h"

struct label_switch {
    struct extension extension;
    struct mpls_client client;
    struct vports vports;
    struct routes routes;

    struct hmap ttl_drops; /* By the port that the packets came from. */

    struct rate software_rate;
    uint64_t software_packets;
    uint64_t software_drops;
};

static inline struct label_switch *
label_switch_of(struct extension *extension)
{
    return CONTAINER_OF(extension, struct label_switch, extension);
}

uint64_t label_switch_ttl_drops(const struct label_switch *, uint32_t port);

/* requests.c */
enum claim label_switch_claim(struct extension *, const struct of_message *);
struct error *label_switch_handle(struct extension *, struct controller *,
                                  struct of_message *) MUST_USE;
