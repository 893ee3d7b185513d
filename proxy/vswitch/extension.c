#include "proxy/vswitch/extension.h"

struct extension *
extension_find(const struct vswitch *vswitch,
               const struct extension_class *class)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        if ((*extension)->class == class) {
            return *extension;
        }
    }
    return NULL;
}

void
extensions_create(struct vswitch *vswitch,
                  const struct extension_class *const *classes)
{
    for (; classes && *classes; classes++) {
        struct extension *extension = extension_find(vswitch, *classes)
                                          ? NULL
                                          : (*classes)->create(vswitch);
        if (extension) {
            extension->class = *classes;
            extension->vswitch = vswitch;
            extension->is_attached = false;
            VECTOR_PUSH(&vswitch->extensions, extension);
        }
    }
}

void
extensions_destroy(struct vswitch *vswitch)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        (*extension)->class->destroy(*extension);
    }
    VECTOR_FREE(&vswitch->extensions);
}

void
extensions_attach(struct vswitch *vswitch, struct transaction *transaction)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        bool was_attached = (*extension)->is_attached;
        (*extension)->is_attached = true;
        if (!was_attached && (*extension)->class->attach) {
            (*extension)->class->attach(*extension, transaction);
        }
    }
}

void
extensions_detach(struct vswitch *vswitch, struct transaction *transaction)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        bool was_attached = (*extension)->is_attached;
        (*extension)->is_attached = false;
        if (was_attached && (*extension)->class->detach) {
            (*extension)->class->detach(*extension, transaction);
        }
    }
}

void
extensions_configured(struct vswitch *vswitch)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        if ((*extension)->class->configured) {
            (*extension)->class->configured(*extension);
        }
    }
}

void
extensions_flush(struct vswitch *vswitch, struct transaction *transaction)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        if ((*extension)->class->flush) {
            (*extension)->class->flush(*extension, transaction);
        }
    }
}

void
extensions_follow_suspension(struct vswitch *vswitch,
                             struct transaction *transaction)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        if ((*extension)->class->follow_suspension) {
            (*extension)->class->follow_suspension(*extension, transaction);
        }
    }
}

enum claim
extensions_claim(const struct vswitch *vswitch,
                 const struct of_message *message, struct extension **taker)
{
    VECTOR_FOR_EACH (extension, &vswitch->extensions) {
        enum claim claim = (*extension)->class->claim(*extension, message);
        if (claim != CLAIM_NONE) {
            *taker = *extension;
            return claim;
        }
    }
    return CLAIM_NONE;
}
