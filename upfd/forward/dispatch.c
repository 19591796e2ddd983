/* Dispatch: police and act in one loop, for the packets that fit their rule's shortcut. Any other
 * goes through those two stages in its turn, so order is kept. */
#include "upfd/forward/act.h"
#include "upfd/forward/cpu.h"

#define OUTER_SIZE (IPV4_SIZE + UDP_SIZE)

/* Frames for one device that are not in the outbox yet. */
struct tray {
    size_t count;
    unsigned device;
    struct rte_mbuf **frames;
};

static __rte_always_inline void empty(struct worker *worker, struct tray *tray)
{
    if (!tray->count)
        return;
    outbox_send_frames(&worker->outbox, tray->device, tray->frames, tray->count);
    worker_count_forwarded(worker, tray->count);
    tray->count = 0;
}

static __rte_always_inline void put(struct worker *worker, struct tray *tray,
                                    const struct stamp *stamp, struct rte_mbuf *frame)
{
    if (unlikely(stamp->device != tray->device)) {
        empty(worker, tray);
        tray->device = stamp->device;
    }
    tray->frames[tray->count++] = frame;
}

static __rte_noinline bool may_be_syn(const struct packet *packet)
{
    if (!packet->family || ip_next_header(packet->bytes) == IPPROTO_UDP)
        return false;
    size_t at = ip_header_size(packet->bytes) + TCP_FLAGS;
    return ip_next_header(packet->bytes) != IPPROTO_TCP || at >= packet->size ||
           (packet->bytes[at] & TCP_SYN);
}

static __rte_always_inline bool fits(const struct shortcut *shortcut, const struct packet *packet)
{
    return likely(packet->size < shortcut->too_big) &&
           likely(!(packet->origin.flags & shortcut->refused_origins)) &&
           (likely(packet->origin.serial != shortcut->refused_sender) ||
            (packet->origin.flags & ORIGIN_COPY));
}

/* Returns false if the packet is dropped. Near any limit, police decides. */
static __rte_always_inline bool charge(struct worker *worker, const struct shortcut *shortcut,
                                       struct packet *packet, size_t size, struct burst *next)
{
    struct tally *tally = shortcut->accounts[1].tally;
    struct meter *meter = shortcut->accounts[0].meter;
    size_t direction = shortcut->direction;
    if (unlikely(shortcut->has_more_accounts) ||
        (likely(tally) && unlikely(!tally_has_room(tally, size))) ||
        (likely(meter) &&
         unlikely(!meter_take(&meter->ways[direction], worker->now, worker->burst_span, size))))
        return police_packet(worker, packet, next);
    if (likely(tally))
        tally_add(tally, direction, size, worker->tick);
    return true;
}

static __rte_always_inline void wrap(struct outbox *outbox, const struct shortcut *shortcut,
                                     const struct stamp *stamp, struct rte_mbuf *mbuf, size_t size)
{
    size_t gtpu_size = shortcut->gtpu_size;
    uint8_t *inner = mbuf_bytes(mbuf);
    uint8_t *gtpu = inner - gtpu_size;
    uint8_t *ip = gtpu - OUTER_SIZE;
    uint32_t total = OUTER_SIZE + gtpu_size + size;
    uint32_t id = outbox->next_id++ & UINT16_MAX;
    uint32_t tos = shortcut->tos;
    uint32_t sum = stamp->sum + tos + total + id;
    mbuf_push(mbuf, stamp->size + gtpu_size);
    memcpy(inner - SHORTCUT_GTPU_ROOM, shortcut->gtpu, SHORTCUT_GTPU_ROOM);
    memcpy(gtpu - STAMP_ROOM, stamp->bytes, STAMP_ROOM);
    ip[IPV4_TOS] = tos;
    bytes_put32(ip + IPV4_LENGTH, total << 16 | id);
    bytes_put16(ip + IPV4_CHECKSUM, ~(sum + (sum << 16 | sum >> 16)) >> 16);
    bytes_put16(ip + IPV4_SIZE + UDP_LENGTH, total - IPV4_SIZE);
    bytes_put16(gtpu + 2, total - OUTER_SIZE - GTPU_BASE_SIZE);
}

/* Each of the next three returns false, having done nothing, if the packet needs more. */
static __rte_always_inline bool to_tunnel(struct worker *worker, struct tray *tray, uint64_t era,
                                          struct packet *packet, struct burst *next)
{
    const struct rule *rule = packet->rule;
    const struct stamp *stamp = outbox_stamp(&worker->outbox, era, rule->shortcut.path);
    size_t size = packet->size;
    if (unlikely(!stamp) && !(stamp = path_make_stamp(rule->path, &worker->outbox)))
        return false;
    if (likely(charge(worker, &rule->shortcut, packet, size, next))) {
        struct rte_mbuf *mbuf = packet->mbuf;
        wrap(&worker->outbox, &rule->shortcut, stamp, mbuf, size);
        put(worker, tray, stamp, mbuf);
    }
    return true;
}

static __rte_always_inline const struct route *
gateway_for(const struct port *port, enum ip_family family, const uint8_t *destination)
{
    const struct route *route = port_find_route(port, family, destination);
    return likely(route && !route->on_link && is_routable(family, destination) &&
                  !port_has_address(port, family, destination))
               ? route
               : NULL;
}

static __rte_always_inline bool to_n6(struct worker *worker, struct tray *tray, uint64_t era,
                                      struct packet *packet, struct burst *next)
{
    const struct shortcut *shortcut = &packet->rule->shortcut;
    uint8_t *ip = packet->bytes;
    const struct route *route = NULL;
    if (likely(packet->family == IP_V4))
        route = gateway_for(shortcut->port, IP_V4, ip + IPV4_DESTINATION);
    else if (packet->family == IP_V6)
        route = gateway_for(shortcut->port, IP_V6, ip + IPV6_DESTINATION);
    if (unlikely(!route))
        return false;
    const struct stamp *stamp = outbox_stamp(&worker->outbox, era, route->serial);
    if (unlikely(!stamp) &&
        !(stamp = outbox_make_stamp(&worker->outbox, route->serial, &route->via)))
        return false;
    if (likely(charge(worker, shortcut, packet, packet->size, next))) {
        struct rte_mbuf *mbuf = packet->mbuf;
        mbuf_push(mbuf, stamp->size);
        memcpy(ip - MAX_LINK_HEADER, stamp->bytes + STAMP_ROOM - MAX_LINK_HEADER, MAX_LINK_HEADER);
        put(worker, tray, stamp, mbuf);
    }
    return true;
}

static __rte_always_inline bool to_space(struct worker *worker, struct packet *packet,
                                         struct burst *next)
{
    const struct shortcut *shortcut = &packet->rule->shortcut;
    bool is_frame = shortcut->lead == LEADS_TO_BRIDGE;
    if (unlikely(packet->origin.passes || is_frame == (packet->family != IP_NONE)) ||
        (is_frame && shortcut->proxies &&
         bytes_get16(packet->bytes + ETHERNET_TYPE) != RTE_ETHER_TYPE_IPV4))
        return false;
    if (likely(charge(worker, shortcut, packet, packet->size, next)))
        switch_locally(packet, is_frame ? ORIGIN_FRAME : 0, next);
    return true;
}

FOR_EACH_CPU(stage_dispatch, (struct worker * worker, struct burst *burst, struct burst *next),
             (worker, burst, next))
{
    struct rte_mbuf *frames[BURST_SIZE];
    struct tray tray = {.frames = frames};
    uint64_t era = outbox_era();
    bool clamps = worker->settings->tcp_mss;
    BURST_FOREACH (burst, packet) {
        if (unlikely(!packet->rule))
            continue;
        const struct shortcut *shortcut = &packet->rule->shortcut;
        if (likely(fits(shortcut, packet)) && (likely(!clamps) || !may_be_syn(packet)) &&
            likely(shortcut->lead == LEADS_TO_TUNNEL ? to_tunnel(worker, &tray, era, packet, next)
                   : shortcut->lead == LEADS_TO_N6   ? to_n6(worker, &tray, era, packet, next)
                                                     : to_space(worker, packet, next)))
            continue;
        empty(worker, &tray);
        if (police_packet(worker, packet, next))
            act_on_packet(worker, packet, next);
    }
    empty(worker, &tray);
}
