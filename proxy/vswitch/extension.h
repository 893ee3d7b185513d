/* What a virtual switch can do beyond standard OpenFlow, such as circuits.
 *
 * An extension keeps state of its own beside the switch's, and has the first
 * look at each request, those of unknown type or vendor included. */
#pragma once

#include "proxy/vswitch/controller.h"

/* Lives in the extension. */
struct extension {
    const struct extension_class *class;
    struct vswitch *vswitch;
    bool is_attached;
};

enum claim {
    CLAIM_NONE,
    CLAIM_READS,
    CLAIM_CHANGES, /* It waits its turn as a flow-mod does. */
};

struct extension_class {
    /* Returns NULL if the switch's configuration has no use for it, and is
     * then asked again when that changes. */
    struct extension *(*create)(struct vswitch *);
    void (*destroy)(struct extension *);

    /* A request that the codec does not know has the type OF_N_TYPES, and only
     * its 'head', 'data' and 'size' are set. */
    enum claim (*claim)(struct extension *, const struct of_message *);
    struct error *(*handle)(struct extension *, struct controller *,
                            struct of_message *);

    /* The rest are optional. */

    /* Puts its state in force on the switch's datapath before the switch does
     * its own, and takes it out after, as vswitch_attach() and vswitch_lift()
     * describe. See also changes_abandon(). */
    void (*attach)(struct extension *, struct transaction *);
    void (*detach)(struct extension *, struct transaction *);

    /* The switch is attached and has its rules back, or has been configured
     * anew. No transaction is open. */
    void (*configured)(struct extension *);

    /* For "when_away". The first forgets what controllers gave it, after the
     * switch has deleted its rules. The second is for when 'suspended' has
     * changed in the switch, which 'attach' must heed too. */
    void (*flush)(struct extension *, struct transaction *);
    void (*follow_suspension)(struct extension *, struct transaction *);

    /* Has the first look at a packet-in, and returns true to keep it. */
    bool (*packet_in)(struct extension *, const struct packet_in *);

    /* For packets that run in the proxy: the best of its own rules for table 0,
     * and a virtual port (see core/flow/labels.h). Each may return NULL. */
    const struct rule *(*lookup)(struct extension *, const struct flow *);
    const struct group *(*find_vport)(struct extension *, uint32_t number);
};

/* The switch's extension of that class, or NULL. */
struct extension *extension_find(const struct vswitch *,
                                 const struct extension_class *);

/* The rest are for the virtual switch. */

void extensions_create(struct vswitch *, const struct extension_class *const *);
void extensions_destroy(struct vswitch *);

/* Each calls the hook of that name, the first two where it is due. */
void extensions_attach(struct vswitch *, struct transaction *);
void extensions_detach(struct vswitch *, struct transaction *);
void extensions_configured(struct vswitch *);
void extensions_flush(struct vswitch *, struct transaction *);
void extensions_follow_suspension(struct vswitch *, struct transaction *);

/* Sets '*taker' unless nobody claims the request. */
enum claim extensions_claim(const struct vswitch *, const struct of_message *,
                            struct extension **taker);
