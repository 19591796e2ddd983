/* Receive: from frames to users' packets. */
#include "upfd/forward/local.h"
#include "upfd/port/reassembly.h"
#include "upfd/rules/network.h"
#include "upfd/services/stage.h"

#include <rte_ether.h>

/* Returns false, having done nothing, unless the packet is a G-PDU or an End Marker. */
static inline bool receive_tunnel(const struct port *port, struct rte_mbuf *mbuf, const uint8_t *ip,
                                  size_t size, struct burst *out)
{
    size_t at = ip_header_size(ip) + UDP_SIZE;
    struct gtpu_header header;
    if (unlikely(!local_is_gtpu(port, ip, size) ||
                 gtpu_parse(ip + at, size - at, &header) != GTPU_VALID ||
                 (header.type != GTPU_PDU && header.type != GTPU_END_MARKER)))
        return false;
    bool is_marker = header.type == GTPU_END_MARKER;
    struct origin origin = {
        .id = header.teid,
        .flags = ORIGIN_TUNNEL | (header.container.direction ? ORIGIN_CONTAINER : 0) |
                 (header.container.rqi ? ORIGIN_RQI : 0) | (is_marker ? ORIGIN_END_MARKER : 0),
        .qfi = header.container.qfi,
        .paging = header.container.paging,
    };
    mbuf_reframe(mbuf, ip + at + header.size - mbuf_bytes(mbuf),
                 is_marker ? 0 : header.payload_size);
    struct packet *packet = burst_add(out, mbuf, origin);
    packet->outer_size = at + header.size;
    packet->port = port->index;
    return true;
}

/* All for upfd's own address but whole G-PDUs. The mbuf starts at the frame. */
static __rte_noinline void receive_rare(struct worker *worker, const struct port *port,
                                        struct rte_mbuf *mbuf, size_t link_size, size_t size,
                                        struct burst *out)
{
    uint8_t source_mac[MAC_SIZE];
    bool is_unicast = !(mbuf_bytes(mbuf)[0] & 1);
    memcpy(source_mac, mbuf_bytes(mbuf) + ETHERNET_SOURCE, MAC_SIZE);
    if (ip_is_fragment(mbuf_reframe(mbuf, link_size, size)) && is_unicast) {
        mbuf = reassembly_add(worker->reassembly, mbuf);
        if (!mbuf || receive_tunnel(port, mbuf, mbuf_bytes(mbuf), mbuf->data_len, out))
            return;
    }
    if (is_unicast && local_is_gtpu(port, mbuf_bytes(mbuf), mbuf->data_len))
        local_gtpu(worker, port, mbuf);
    else if (!is_unicast || !stage_take_l2tp(port, mbuf, out))
        local_ip(worker, port, mbuf, source_mac);
}

static void receive_ip(struct worker *worker, const struct port *port, struct rte_mbuf *mbuf,
                       size_t link_size, struct burst *out)
{
    uint8_t *link = mbuf_bytes(mbuf);
    uint8_t *ip = link + link_size;
    size_t size = ip_packet_size(ip, mbuf->data_len - link_size);
    if (unlikely(!size)) {
        drop_packet(mbuf, DROP_MALFORMED_IP);
    } else if ((link[0] & 1) || port_has_address(port, ip_family_of(ip), ip_destination(ip))) {
        if (unlikely((link[0] & 1) || !receive_tunnel(port, mbuf, ip, size, out)))
            receive_rare(worker, port, mbuf, link_size, size, out);
    } else if (likely(port->carries & 1U << PORT_N6)) {
        if (port->device->from_kernel)
            ip_finish_checksum(ip, size);
        mbuf_reframe(mbuf, link_size, size);
        burst_add(out, mbuf, (struct origin){.id = network_n6_space(port)});
    } else {
        drop_packet(mbuf, DROP_NOT_FOR_US);
    }
}

static const struct port *port_of(const struct device *device, unsigned vlan)
{
    for (size_t i = 0; i < device->port_count; i++) {
        if (device->ports[i]->vlan == vlan)
            return device->ports[i];
    }
    return NULL;
}

static void receive_frame(struct worker *worker, const struct device *device, struct rte_mbuf *mbuf,
                          struct burst *out)
{
    const uint8_t *link = mbuf_bytes(mbuf);
    if (unlikely(mbuf->data_len < MAX_LINK_HEADER || mbuf->data_len != mbuf->pkt_len)) {
        drop_packet(mbuf, mbuf->nb_segs > 1 ? DROP_OVERSIZED_FRAME : DROP_UNSUPPORTED_PROTOCOL);
        return;
    }
    bool tagged = bytes_get16(link + ETHERNET_TYPE) == RTE_ETHER_TYPE_VLAN;
    size_t link_size = tagged ? MAX_LINK_HEADER : ETHERNET_SIZE;
    uint16_t type = bytes_get16(link + link_size - 2);
    const struct port *port =
        port_of(device, tagged ? bytes_get16(link + ETHERNET_SIZE) & RTE_ETHER_MAX_VLAN_ID : 0);

    if (unlikely(!port || (memcmp(link, device->mac, MAC_SIZE) != 0 && !(link[0] & 1))))
        drop_packet(mbuf, DROP_NOT_FOR_US);
    else if (likely(type == RTE_ETHER_TYPE_IPV4 || type == RTE_ETHER_TYPE_IPV6))
        receive_ip(worker, port, mbuf, link_size, out);
    else if (type == RTE_ETHER_TYPE_ARP)
        local_arp(port, mbuf, link_size);
    else
        drop_packet(mbuf, DROP_UNSUPPORTED_PROTOCOL);
}

void stage_receive(struct worker *worker, const struct device *device, struct rte_mbuf **frames,
                   unsigned count, struct burst *out)
{
    out->count = 0;
    for (unsigned i = 0; i < count; i++) {
        rte_prefetch0(mbuf_bytes(frames[i]));
        rte_prefetch0(mbuf_bytes(frames[i]) + RTE_CACHE_LINE_SIZE);
    }
    for (unsigned i = 0; i < count; i++)
        receive_frame(worker, device, frames[i], out);
}
