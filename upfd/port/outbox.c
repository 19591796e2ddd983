#include "upfd/port/outbox.h"

#include "proto/gtpu/gtpu.h"
#include "upfd/port/drop.h"

#include <rte_ether.h>
#include <rte_random.h>

void outbox_init(struct outbox *outbox, unsigned lane)
{
    outbox->lane = lane;
    outbox->next_id = rte_rand();
}

static void flush_device(struct outbox *outbox, unsigned device)
{
    device_transmit(device_at(device), outbox->lane, outbox->bursts[device].frames,
                    outbox->bursts[device].count);
    outbox->bursts[device].count = 0;
    outbox->pending &= ~(1U << device);
}

void outbox_flush(struct outbox *outbox)
{
    while (outbox->pending)
        flush_device(outbox, __builtin_ctz(outbox->pending));
}

static __rte_noinline bool copy_link(struct outbox *outbox, struct link_copy *link,
                                     const struct next_hop *hop, struct rte_mbuf *packet)
{
    const struct port *port = port_at(hop->port);
    uint32_t generation = neighbour_generation;
    uint8_t mac[MAC_SIZE];
    if (!neighbour_resolve(hop, packet, outbox->lane, mac))
        return false;
    link->hop = *hop;
    link->generation = generation;
    link->device = port->device->index;
    link->header_size = port_write_link_header(
        port, mac, hop->family == IP_V4 ? RTE_ETHER_TYPE_IPV4 : RTE_ETHER_TYPE_IPV6, link->header);
    return true;
}

void outbox_send(struct outbox *outbox, const struct next_hop *hop, struct rte_mbuf *packet)
{
    struct link_copy *link = &outbox->links[hop->hash % OUTBOX_LINKS];
    uint32_t generation = atomic_load_explicit(&neighbour_generation, memory_order_relaxed);
    if (unlikely(link->generation != generation || memcmp(&link->hop, hop, sizeof(*hop)) != 0) &&
        !copy_link(outbox, link, hop, packet))
        return;
    if (likely(link->header_size == ETHERNET_SIZE))
        memcpy(mbuf_push(packet, ETHERNET_SIZE), link->header, ETHERNET_SIZE);
    else
        memcpy(mbuf_push(packet, MAX_LINK_HEADER), link->header, MAX_LINK_HEADER);

    unsigned device = link->device;
    outbox->pending |= 1U << device;
    outbox->bursts[device].frames[outbox->bursts[device].count++] = packet;
    if (outbox->bursts[device].count == BURST_SIZE)
        flush_device(outbox, device);
}

/* `out` has a copy of the original's header. The original may be a fragment itself. */
static void mark_v4_fragment(uint8_t *out, size_t offset, bool more)
{
    uint16_t field = bytes_get16(out + IPV4_FRAGMENT) + offset / 8;
    bytes_put16(out + IPV4_FRAGMENT, field | (more ? IPV4_MORE_FRAGMENTS : 0));
}

static void mark_v6_fragment(uint8_t *out, size_t offset, bool more, uint32_t id)
{
    uint8_t *header = out + IPV6_SIZE;
    bytes_put32(header, (uint32_t)out[IPV6_NEXT] << 24 | offset | more);
    bytes_put32(header + 4, id);
    out[IPV6_NEXT] = IPPROTO_FRAGMENT;
}

/* DPDK's fragmenters chain mbufs, which not every driver sends, and give IPv6 fragments no ID. */
void outbox_send_fragments(struct outbox *outbox, const struct next_hop *hop,
                           struct rte_mbuf *packet)
{
    const uint8_t *ip = mbuf_bytes(packet);
    size_t copied = ip_header_size(ip);
    size_t headers = copied + (ip_is_v4(ip) ? 0 : IPV6_FRAGMENT_SIZE);
    size_t payload = packet->data_len - copied;
    size_t step = (port_at(hop->port)->mtu - headers) & ~7U;
    uint32_t id = outbox->next_id++;

    for (size_t offset = 0; offset < payload; offset += step) {
        size_t length = RTE_MIN(step, payload - offset);
        struct rte_mbuf *fragment = pool_packet(headers + length);
        if (!fragment)
            break;
        uint8_t *out = memcpy(mbuf_bytes(fragment), ip, copied);
        memcpy(out + headers, ip + copied + offset, length);
        if (ip_is_v4(ip))
            mark_v4_fragment(out, offset, offset + length < payload);
        else
            mark_v6_fragment(out, offset, offset + length < payload, id);
        ip_seal(out, headers + length);
        outbox_send(outbox, hop, fragment);
    }
    rte_pktmbuf_free(packet);
}

void outbox_route(struct outbox *outbox, const struct port *port, struct rte_mbuf *packet)
{
    const uint8_t *ip = mbuf_bytes(packet);
    struct next_hop hop;
    if (unlikely(!port_next_hop(port, ip_family_of(ip), ip_destination(ip), &hop)))
        drop_packet(packet, DROP_NO_ROUTE);
    else if (unlikely(packet->data_len > port->mtu))
        outbox_send_fragments(outbox, &hop, packet);
    else
        outbox_send(outbox, &hop, packet);
}

void outbox_send_gtpu(struct outbox *outbox, const struct port *port, const struct ip_addr *peer,
                      uint16_t peer_port, const uint8_t *message, size_t size)
{
    const struct ip_addr *source = port_address(port, peer->family);
    size_t total = ip_bare_header_size(peer->family) + UDP_SIZE + size;
    struct rte_mbuf *packet = source->family ? pool_packet(total) : NULL;
    if (!packet)
        return;
    uint8_t *ip = mbuf_bytes(packet);
    uint8_t *udp = ip + ip_write_header(ip, source, peer, IPPROTO_UDP, total);
    bytes_put16(udp, GTPU_PORT);
    bytes_put16(udp + UDP_DESTINATION, peer_port);
    bytes_put16(udp + UDP_LENGTH, UDP_SIZE + size);
    memcpy(udp + UDP_SIZE, message, size);
    ip_seal_transport(ip, total);
    outbox_route(outbox, port, packet);
}
