/* Classify: look packets up by TEID or by destination, longest prefix first, and match them. */
#include "upfd/forward/local.h"
#include "upfd/forward/match.h"
#include "upfd/rules/index.h"

/* A classifier with one rule, and as much of a larger one as is worth fetching ahead. */
#define SMALL_SIZE (3 * RTE_CACHE_LINE_SIZE)
#define LARGE_SIZE (20 * RTE_CACHE_LINE_SIZE)

struct round {
    unsigned number;
    const struct index_lengths *v4, *v6;
    unsigned count;
    struct packet *packets[BURST_SIZE];
    struct key keys[BURST_SIZE];
};

static __rte_noinline void give_up(struct worker *worker, struct packet *packet)
{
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
        give_up(worker, packet);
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

static void prefetch_accounts(const struct rule *rule)
{
    for (size_t i = 0; i < (size_t)rule->meter_count + rule->tally_count; i++)
        rte_prefetch0(rule->accounts[i].meter);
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
        if (likely(packet->rule))
            prefetch_accounts(packet->rule);
        else
            enter(worker, round, packet);
    }
}

void stage_classify(struct worker *worker, struct burst *burst)
{
    struct round round;
    round.number = round.count = 0;
    round.v4 = index_lengths(IP_V4);
    round.v6 = index_lengths(IP_V6);
    for (struct packet *packet = burst->packets; packet < burst->packets + burst->count; packet++) {
        packet->rule = NULL;
        packet->miss =
            packet->origin.flags & ORIGIN_TUNNEL ? DROP_UNKNOWN_TEID : DROP_UNKNOWN_DESTINATION;
        enter(worker, &round, packet);
    }
    while (round.count)
        play(worker, &round);
}
