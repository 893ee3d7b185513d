#include "translators/pipeline/ledger.h"

static struct ledger *
ledger_of(struct datapath *datapath)
{
    return CONTAINER_OF(datapath, struct ledger, datapath);
}

static struct error *
add_rule(struct datapath *datapath, struct transaction *transaction,
         struct rule *rule)
{
    struct ledger *ledger = ledger_of(datapath);
    RETURN_IF_ERROR(ledger->check ? ledger->check(ledger, rule) : NULL);
    rule_set_add(&ledger->rules, rule);
    return NULL;
}

static void
remove_rule(struct datapath *datapath, struct transaction *transaction,
            struct rule *rule)
{
    rule_set_remove(&ledger_of(datapath)->rules, rule);
}

static struct error *
set_group(struct datapath *datapath, struct transaction *transaction,
          const struct group *group)
{
    return NULL;
}

static struct error *
set_meter(struct datapath *datapath, struct transaction *transaction,
          const struct meter *meter)
{
    return NULL;
}

static void
remove_object(struct datapath *datapath, struct transaction *transaction,
              uint32_t id)
{
}

void
ledger_init(struct ledger *ledger, const char *name,
            const struct capabilities *capabilities)
{
    static const struct datapath_ops ops = {
        .add_rule = add_rule,
        .remove_rule = remove_rule,
        .set_group = set_group,
        .remove_group = remove_object,
        .set_meter = set_meter,
        .remove_meter = remove_object,
    };
    *ledger = (struct ledger){0};
    datapath_init(&ledger->datapath, &ops, name, NULL);
    ledger->datapath.capabilities = *capabilities;
}

void
ledger_uninit(struct ledger *ledger)
{
    assert(!ledger->rules.n);
    VECTOR_FREE(&ledger->rules);
    datapath_uninit(&ledger->datapath);
}
