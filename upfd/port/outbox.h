/* One thread's way out: it adds link headers to IP packets, and gathers them into bursts.
 * Every function that takes a packet takes it for good. */
#pragma once

#include "upfd/port/neighbour.h"

#define OUTBOX_LINKS 4096

/* A prebuilt link header. */
struct link_copy {
    struct next_hop hop;
    uint32_t generation;
    uint8_t header[MAX_LINK_HEADER];
    uint8_t header_size;
    uint8_t device;
};

struct outbox {
    unsigned lane;    /* see device_transmit() */
    uint32_t pending; /* a bit for each device that has frames */
    uint32_t next_id; /* for IP headers */
    struct {
        unsigned count;
        struct rte_mbuf *frames[BURST_SIZE];
    } bursts[MAX_PORTS];
    struct link_copy links[OUTBOX_LINKS];
};

void outbox_init(struct outbox *outbox, unsigned lane);
void outbox_flush(struct outbox *outbox);

/* The packet must fit the port's MTU. */
void outbox_send(struct outbox *outbox, const struct next_hop *hop, struct rte_mbuf *packet);
/* For one that does not. An IPv6 packet must be upfd's own, with no extension headers. */
void outbox_send_fragments(struct outbox *outbox, const struct next_hop *hop,
                           struct rte_mbuf *packet);
/* Finds the next hop, and fragments if need be. */
void outbox_route(struct outbox *outbox, const struct port *port, struct rte_mbuf *packet);
/* Sends IP to its multicast MAC address, or else to all of the link. */
void outbox_send_to_link(struct outbox *outbox, const struct port *port, struct rte_mbuf *packet);
/* Sends a frame as it is. */
void outbox_send_frame(struct outbox *outbox, const struct port *port, struct rte_mbuf *frame);

/* Sends a GTP-U signalling message from the port's address. */
void outbox_send_gtpu(struct outbox *outbox, const struct port *port, const struct ip_addr *peer,
                      uint16_t peer_port, const uint8_t *message, size_t size);
