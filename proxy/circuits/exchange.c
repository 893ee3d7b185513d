#include "proxy/circuits/exchange.h"

#include "translators/plain/plain.h"

struct exchange {
    struct splitter splitter;
    struct panel *operator_panel;
};

struct exchange *
exchange_new(struct datapath *device, const struct backend_config *config,
             struct store *store, struct transaction *transaction)
{
    struct exchange *exchange = xmalloc(sizeof *exchange);
    splitter_init(&exchange->splitter, device);
    exchange->operator_panel =
        panel_open(store, config->name, "operator circuits", "operator", true);
    panel_attach(exchange->operator_panel, device, transaction);
    return exchange;
}

void
exchange_destroy(struct exchange *exchange, struct transaction *transaction)
{
    if (exchange) {
        panel_detach(exchange->operator_panel, transaction);
        panel_close(exchange->operator_panel);
        splitter_uninit(&exchange->splitter);
        free(exchange);
    }
}

struct datapath *
exchange_add_share(struct exchange *exchange,
                   const struct switch_config *config)
{
    struct datapath *share = splitter_add(&exchange->splitter, config);
    return config->light.plain ? plain_new(share) : share;
}

void
exchange_remove_share(struct datapath *share, struct transaction *transaction)
{
    while (share && share->lower) {
        struct datapath *lower = share->lower;
        datapath_destroy(share, transaction);
        share = lower;
    }
}

struct panel *
exchange_operator_panel(const struct datapath *device)
{
    return device && !device->lower && device->circuit_client
               ? CONTAINER_OF(device->circuit_client, struct exchange,
                              splitter.circuit_client)
                     ->operator_panel
               : NULL;
}
