/* An endpoint's UDP socket: datagrams in and out by the batch, and bundling on the way out. */
#pragma once

#include "common/error.h"
#include "proto/pfcp/transaction.h"

#define PFCP_SOCKET_BATCH 32
#define PFCP_MAX_BUNDLE   1400 /* so that a bundle is not fragmented */

struct pfcp_datagram {
    struct pfcp_peer peer;
    const uint8_t *bytes;
    size_t size;
};

struct pfcp_socket;

int pfcp_socket_open(const struct pfcp_peer *local, struct pfcp_socket **out, struct error *error);
void pfcp_socket_close(struct pfcp_socket *udp);
int pfcp_socket_fd(const struct pfcp_socket *udp);

/* Never blocks. The bytes are valid until the next call. */
size_t pfcp_socket_receive(struct pfcp_socket *udp, struct pfcp_datagram out[PFCP_SOCKET_BATCH]);

/* Copies one message into the queue, which is sent when full or flushed. With `bundle` it may
 * join the datagram of the message before it. */
void pfcp_socket_queue(struct pfcp_socket *udp, const struct pfcp_datagram *message, bool bundle);
/* Returns how many datagrams the kernel has refused since the last flush. */
size_t pfcp_socket_flush(struct pfcp_socket *udp);
