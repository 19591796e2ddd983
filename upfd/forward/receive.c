/* Receive: from frames to users' packets. */
#include "upfd/forward/local.h"
#include "upfd/port/reassembly.h"
#include "upfd/rules/network.h"

#include <rte_ether.h>

static void receive_gtpu(struct worker *worker, const struct port *port, struct rte_mbuf *mbuf,
                         struct burst *out)
{
    uint8_t *ip = mbuf_bytes(mbuf);
    size_t at = ip_header_size(ip) + UDP_SIZE;
    struct gtpu_header header;
    enum gtpu_verdict verdict = gtpu_parse(ip + at, mbuf->data_len - at, &header);
    if (unlikely(verdict != GTPU_VALID ||
                 (header.type != GTPU_PDU && header.type != GTPU_END_MARKER))) {
        local_gtpu(worker, port, mbuf, verdict, &header);
        return;
    }
    bool is_marker = header.type == GTPU_END_MARKER;
    struct origin origin = {
        .id = header.teid,
        .flags = ORIGIN_TUNNEL | (header.container.direction ? ORIGIN_CONTAINER : 0) |
                 (header.container.rqi ? ORIGIN_RQI : 0) | (is_marker ? ORIGIN_END_MARKER : 0),
        .qfi = header.container.qfi,
        .paging = header.container.paging,
    };
    mbuf_reframe(mbuf, at + header.size, is_marker ? 0 : header.payload_size);
    struct packet *packet = burst_add(out, mbuf, origin);
    packet->outer_size = at + header.size;
    packet->port = port->index;
}

static bool is_gtpu(const struct port *port, const uint8_t *ip, size_t size)
{
    size_t at = ip_header_size(ip);
    return (port->carries & PORT_TUNNELS) && ip_next_header(ip) == IPPROTO_UDP &&
           size >= at + UDP_SIZE && bytes_get16(ip + at + UDP_DESTINATION) == GTPU_PORT;
}

static void receive_own(struct worker *worker, const struct port *port, struct rte_mbuf *mbuf,
                        const uint8_t *link, struct burst *out)
{
    uint8_t source_mac[MAC_SIZE];
    memcpy(source_mac, link + ETHERNET_SOURCE, MAC_SIZE);
    if (unlikely(ip_is_fragment(mbuf_bytes(mbuf))))
        mbuf = reassembly_add(worker->reassembly, mbuf);
    if (unlikely(!mbuf))
        return;
    if (likely(is_gtpu(port, mbuf_bytes(mbuf), mbuf->data_len)))
        receive_gtpu(worker, port, mbuf, out);
    else
        local_ip(worker, port, mbuf, source_mac);
}

static void receive_ip(struct worker *worker, const struct port *port, struct rte_mbuf *mbuf,
                       const uint8_t *link, struct burst *out)
{
    uint8_t *ip = mbuf_bytes(mbuf);
    size_t size = ip_packet_size(ip, mbuf->data_len);
    if (unlikely(!size)) {
        drop_packet(mbuf, DROP_MALFORMED_IP);
        return;
    }
    mbuf_reframe(mbuf, 0, size);
    if (unlikely(link[0] & 1)) {
        local_ip(worker, port, mbuf, link + ETHERNET_SOURCE);
    } else if (port_has_address(port, ip_family_of(ip), ip_destination(ip))) {
        receive_own(worker, port, mbuf, link, out);
    } else if (likely(port->carries & 1U << PORT_N6)) {
        if (port->device->from_kernel)
            ip_finish_checksum(ip, size);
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
    mbuf_reframe(mbuf, link_size, mbuf->data_len - link_size);

    if (unlikely(!port || (memcmp(link, device->mac, MAC_SIZE) != 0 && !(link[0] & 1))))
        drop_packet(mbuf, DROP_NOT_FOR_US);
    else if (likely(type == RTE_ETHER_TYPE_IPV4 || type == RTE_ETHER_TYPE_IPV6))
        receive_ip(worker, port, mbuf, link, out);
    else if (type == RTE_ETHER_TYPE_ARP)
        local_arp(port, mbuf);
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
