/* Messages about ports and their queues. Port numbers are always 32 bits here.
 * A writer leaves out a port that the version cannot number. */
#pragma once

#include "core/flow/port.h"
#include "core/openflow/message.h"

/* 1.0 has no real port above 0xff00. */
bool of_can_number_port(enum of_version, uint32_t port);

/* The 'enum port_config' bits that the version has. */
unsigned of_port_config_bits(enum of_version);

struct error *of_next_port(struct of_message *, struct port *) MUST_USE;
void of_reply_add_port(struct of_reply *, const struct port *);

struct error *of_get_port_status(const struct of_message *, struct port *,
                                 enum port_change *) MUST_USE;
void of_put_port_status(struct buffer *, struct of_head, const struct port *,
                        enum port_change);

struct of_port_mod {
    struct port_mod mod;
    uint8_t address[ETH_ADDRESS_SIZE];
};

struct error *of_get_port_mod(const struct of_message *, struct of_port_mod *)
    MUST_USE;
void of_put_port_mod(struct buffer *, struct of_head,
                     const struct of_port_mod *);

/* In all these requests, PORT_ANY stands for every port. */
struct error *of_get_port_counters_request(const struct of_message *,
                                           uint32_t *port) MUST_USE;
void of_put_port_counters_request(struct buffer *, struct of_head,
                                  uint32_t port);
struct error *of_next_port_counters(struct of_message *, uint32_t *port,
                                    struct port_counters *) MUST_USE;
void of_reply_add_port_counters(struct of_reply *, uint32_t port,
                                const struct port_counters *);

/* Statistics carry a queue's counters, and its configuration the rates. Readers
 * leave the other half unknown or unset. */
struct error *of_get_queue_request(const struct of_message *, uint32_t *port,
                                   uint32_t *queue) MUST_USE;
void of_put_queue_request(struct buffer *, struct of_head, uint32_t port,
                          uint32_t queue);
struct error *of_next_queue(struct of_message *, struct queue *) MUST_USE;
void of_reply_add_queue(struct of_reply *, const struct queue *);

/* In 1.0 this one cannot be for every port. */
struct error *of_get_queue_config_request(const struct of_message *,
                                          uint32_t *port) MUST_USE;
void of_put_queue_config_request(struct buffer *, struct of_head,
                                 uint32_t port);

/* The reader appends. The writer takes as many queues as fit. */
struct error *of_get_queue_config(const struct of_message *, queue_vector *)
    MUST_USE;
void of_put_queue_config(struct buffer *, struct of_head, uint32_t port,
                         const queue_vector *);
