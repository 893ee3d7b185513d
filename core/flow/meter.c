#include "core/flow/meter.h"

struct meter *
meter_clone(const struct meter *meter)
{
    origin_ref(meter->origin);
    for (size_t i = 0; i < meter->n_bands; i++) {
        origin_ref(meter->bands[i].origin);
    }
    return xmemdup(meter, sizeof *meter);
}

void
meter_free(struct meter *clone)
{
    if (clone) {
        for (size_t i = 0; i < clone->n_bands; i++) {
            origin_unref(clone->bands[i].origin);
        }
        origin_unref(clone->origin);
        free(clone);
    }
}

bool
meter_equal(const struct meter *a, const struct meter *b)
{
    if (a->flags != b->flags || a->n_bands != b->n_bands) {
        return false;
    }
    for (size_t i = 0; i < a->n_bands; i++) {
        const struct band *x = &a->bands[i];
        const struct band *y = &b->bands[i];
        if (x->type != y->type || x->precedence != y->precedence ||
            x->rate != y->rate ||
            (a->flags & METER_BURST && x->burst != y->burst)) {
            return false;
        }
    }
    return true;
}
