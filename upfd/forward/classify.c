/* Classify: look packets up by TEID or by destination, longest prefix first, and match them. */
#include "upfd/forward/detour.h"
#include "upfd/forward/lan.h"
#include "upfd/forward/local.h"
#include "upfd/forward/match.h"
#include "upfd/rules/index.h"
#include "upfd/rules/network.h"

/* A classifier with one rule, and as much of a larger one as is worth fetching ahead. */
#define SMALL_SIZE (3 * RTE_CACHE_LINE_SIZE)
#define LARGE_SIZE (20 * RTE_CACHE_LINE_SIZE)

struct round {
    unsigned number;
    uint32_t wants;
    const struct index_lengths *v4, *v6;
    unsigned count;
    struct packet *packets[BURST_SIZE];
    struct key keys[BURST_SIZE];
};

/* In a group, an address that nobody has may be one of its broadcast addresses. */
static __rte_noinline void give_up(struct worker *worker, struct round *round,
                                   struct packet *packet)
{
    packet->floods = !(packet->origin.flags & ORIGIN_TUNNEL) && packet->family &&
                     (!network_space_is_n6(packet->origin.id) || ip_is_for_group(packet->bytes));
    if (packet->floods) {
        round->wants |= RULE_MAY_FLOOD;
        return;
    }
    const struct detour *detour = worker->detour;
    if (detour && detour->unmatched)
        detour->unmatched(packet);
    if (packet->miss == DROP_UNKNOWN_TEID)
        local_unknown_teid(worker, packet);
    packet_drop(packet, packet->miss);
}

/* Enters the packet with its next key, or drops it if it has had them all. */
static __rte_always_inline void enter(struct worker *worker, struct round *round,
                                      struct packet *packet)
{
    const struct index_lengths *used = packet->family == IP_V4 ? round->v4 : round->v6;
    bool in_tunnel = packet->origin.flags & ORIGIN_TUNNEL;
    if (unlikely(round->number >= (in_tunnel ? 1 : used->count))) {
        give_up(worker, round, packet);
        return;
    }
    round->keys[round->count] =
        in_tunnel ? key_of_id(KEY_TEID, packet->origin.id)
                  : key_of_prefix(packet->origin.id, packet->family, ip_destination(packet->bytes),
                                  used->lengths[round->number]);
    round->packets[round->count++] = packet;
}

static void prefetch(const void *block, size_t from, size_t to)
{
    for (size_t at = from; at < to; at += RTE_CACHE_LINE_SIZE)
        rte_prefetch0((const char *)block + at);
}

static void play(struct worker *worker, struct round *round)
{
    const struct classifier *found[BURST_SIZE];
    unsigned count = round->count;
    index_find_burst(round->keys, count, found);
    for (unsigned i = 0; i < count; i++) {
        if (likely(found[i]))
            prefetch(found[i], 0, SMALL_SIZE);
    }
    for (unsigned i = 0; i < count; i++) {
        if (likely(found[i]))
            prefetch(found[i], SMALL_SIZE, RTE_MIN(found[i]->size, (uint32_t)LARGE_SIZE));
    }
    round->number++;
    round->count = 0;
    for (unsigned i = 0; i < count; i++) {
        struct packet *packet = round->packets[i];
        if (likely(found[i]))
            match_packet(packet, found[i], worker->fragment_flows, worker->tick);
        if (likely(packet->rule)) {
            rule_prefetch_accounts(packet->rule);
            round->wants |= packet->rule->flags;
        } else {
            enter(worker, round, packet);
        }
    }
}

/* A copy that was held or handed over goes back to the PDR that it was made for. */
static __rte_noinline uint32_t find_copys_rule(struct packet *packet)
{
    struct key key = key_of_member(packet->origin.id, packet->origin.serial);
    packet->classifier = index_find(&key);
    for (size_t i = 0; packet->classifier && i < packet->classifier->rule_count; i++) {
        if (packet->classifier->rules[i].pdr_id == packet->origin.pdr_id)
            packet->rule = &packet->classifier->rules[i];
    }
    if (!packet->rule)
        packet_drop(packet, DROP_NO_MATCHING_PDR);
    return packet->rule ? packet->rule->flags : 0;
}

/* A route to a pool is on every UPF of the link, and would have each of them take its broadcast. */
static __rte_noinline uint32_t find_link_groups_rule(struct worker *worker, struct packet *packet)
{
    struct key key =
        key_of_prefix(packet->origin.id, packet->family, ip_destination(packet->bytes), 0);
    match_packet(packet, index_find(&key), worker->fragment_flows, worker->tick);
    packet->miss = DROP_NOT_FOR_US;
    packet->floods = true;
    return RULE_MAY_FLOOD;
}

void stage_classify(struct worker *worker, struct burst *burst)
{
    struct round round;
    struct packet *frames[BURST_SIZE];
    unsigned frame_count = 0;
    round.number = round.count = round.wants = 0;
    round.v4 = index_lengths(IP_V4);
    round.v6 = index_lengths(IP_V6);
    for (struct packet *packet = burst->packets; packet < burst->packets + burst->count; packet++) {
        unsigned flags = packet->origin.flags;
        packet->rule = NULL;
        packet->floods = false;
        packet->miss = flags & ORIGIN_TUNNEL ? DROP_UNKNOWN_TEID : DROP_UNKNOWN_DESTINATION;
        if (likely(!(flags & (ORIGIN_COPY | ORIGIN_FRAME | ORIGIN_LINK_GROUP))))
            enter(worker, &round, packet);
        else if (flags & ORIGIN_COPY)
            round.wants |= find_copys_rule(packet);
        else if (flags & ORIGIN_FRAME)
            frames[frame_count++] = packet;
        else
            round.wants |= find_link_groups_rule(worker, packet);
    }
    while (round.count)
        play(worker, &round);
    burst->wants = round.wants | (frame_count ? bridge_classify(worker, frames, frame_count) : 0);
}
