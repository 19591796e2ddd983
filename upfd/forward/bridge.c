/* Bridge: look frames up in a space. A learnt station comes first, then a PDR for that one station,
 * then one for the whole VLAN, then one for any frame. */
#include "upfd/forward/lan.h"
#include "upfd/forward/match.h"
#include "upfd/rules/index.h"
#include "upfd/rules/learner.h"
#include "upfd/rules/network.h"

struct batch {
    unsigned count;
    struct packet *packets[BURST_SIZE];
    struct key keys[BURST_SIZE];
};

static bool is_from_wire(const struct packet *packet)
{
    return network_space_is_n6(packet->origin.id) && (packet->origin.flags & ORIGIN_N6);
}

static void keep(struct batch *batch, unsigned from)
{
    batch->packets[batch->count] = batch->packets[from];
    batch->keys[batch->count++] = batch->keys[from];
}

/* A port learns only while some session shares its link. The link itself is last in that list. */
static void learn_from_wire(struct worker *worker, struct packet **packets, unsigned count)
{
    struct pupil pupils[BURST_SIZE];
    unsigned pupil_count = 0;
    const struct classifier *first = NULL;
    for (unsigned i = 0; i < count; i++) {
        uint32_t space = packets[i]->origin.id;
        struct key key = key_of_space(KEY_FLOOD, space);
        if (!is_from_wire(packets[i]))
            continue;
        first = first && first->key.space == space ? first : index_find(&key);
        if (first->next)
            pupils[pupil_count++] =
                (struct pupil){packets[i], learner_of_port(port_at(space)), .space = space};
    }
    if (pupil_count)
        learn_sources(worker, pupils, pupil_count);
    for (const struct pupil *pupil = pupils; pupil < pupils + pupil_count; pupil++) {
        if (pupil->packet->mbuf)
            proxy_frame(worker, pupil->packet, pupil->learner, PFCP_PROXY_ARP | PFCP_PROXY_NS);
    }
}

static __rte_noinline const struct rule *
match_station(struct worker *worker, const struct packet *packet, const struct classifier *egress)
{
    const struct rule *rule = NULL;
    struct probe probe;
    probe_open(&probe, packet, true, worker->fragment_flows, worker->tick);
    do
        rule = match_next(egress, &probe, rule);
    while (rule && !(rule->flags & RULE_BY_STATION));
    return rule;
}

static void go_to_station(struct worker *worker, struct packet *packet,
                          const struct classifier *egress)
{
    const struct rule *rule = egress->rules;
    if (unlikely(egress->admission != ADMITS_FRAMES || !(rule->shortcut.flags & RULE_BY_STATION)))
        rule = match_station(worker, packet, egress);
    packet->classifier = egress;
    packet->rule = rule;
    if (rule)
        rule_prefetch_accounts(rule);
    else
        packet_drop(packet, DROP_NO_MATCHING_PDR);
}

/* Each of these steps leaves in the batch the frames that it has not settled. */
static void find_stations(struct worker *worker, struct batch *batch)
{
    struct fact *stations[BURST_SIZE];
    const struct learner *owners[BURST_SIZE];
    const struct classifier *egresses[BURST_SIZE];
    size_t count = batch->count;
    facts_find_burst(batch->keys, count, stations);
    for (size_t i = 0; i < count; i++) {
        owners[i] = likely(stations[i]) ? fact_owner(stations[i]) : NULL;
        rte_prefetch0(owners[i]);
    }
    for (size_t i = 0; i < count; i++) {
        egresses[i] = likely(owners[i])
                          ? atomic_load_explicit(&owners[i]->egress, memory_order_acquire)
                          : NULL;
        prefetch_lines(egresses[i], CLASSIFIER_LINES);
    }
    batch->count = 0;
    for (size_t i = 0; i < count; i++) {
        const struct classifier *egress = egresses[i];
        uint32_t space = batch->keys[i].space;
        if (unlikely(!egress || egress->key.space != space) && owners[i]) {
            struct key key = key_of_member(space, owners[i]->serial);
            egress = index_find(&key);
        }
        if (likely(egress))
            go_to_station(worker, batch->packets[i], egress);
        else
            keep(batch, i);
    }
}

/* On N6, PDRs are for what comes from the link, and not for what other sessions send to it. */
static bool try_rules(struct worker *worker, struct packet *packet, const struct classifier *first)
{
    if (first && (!network_space_is_n6(packet->origin.id) || is_from_wire(packet)))
        match_packet(packet, first, worker->fragment_flows, worker->tick);
    return packet->rule;
}

static void find_routes(struct worker *worker, struct batch *batch)
{
    void *routes[BURST_SIZE];
    unsigned count = batch->count;
    for (unsigned i = 0; i < count; i++)
        batch->keys[i] = key_of_route(batch->keys[i]);
    keymap_find_burst(index_map(), batch->keys, count, CLASSIFIER_LINES, routes);
    batch->count = 0;
    for (unsigned i = 0; i < count; i++) {
        if (!try_rules(worker, batch->packets[i], routes[i]))
            keep(batch, i);
    }
}

static void find_the_rest(struct worker *worker, struct packet *packet)
{
    struct frame frame = {0};
    (void)frame_read(packet->bytes, packet->size, &frame);
    struct key vlan = key_of_vlan(packet->origin.id, frame.tags);
    struct key any = key_of_space(KEY_FRAMES, packet->origin.id);
    if (frame.tags && is_from_wire(packet) && try_rules(worker, packet, index_find(&vlan)))
        return;
    packet->floods = !try_rules(worker, packet, index_find(&any)) ||
                     mac_is_group(frame.destination) || (packet->rule->flags & RULE_FANS_OUT);
}

uint32_t bridge_classify(struct worker *worker, struct packet **packets, unsigned count)
{
    struct batch batch;
    size_t readable = 0;
    uint32_t wants = 0;
    learn_from_wire(worker, packets, count);
    for (size_t i = 0; i < count; i++) {
        struct packet *packet = packets[i];
        struct frame frame;
        if (unlikely(!packet->mbuf))
            continue;
        if (unlikely(!frame_read(packet->bytes, packet->size, &frame))) {
            packet_drop(packet, DROP_MALFORMED_FRAME);
            continue;
        }
        batch.keys[readable] = key_of_station(packet->origin.id, frame.destination, frame.tags);
        batch.packets[readable++] = packet;
    }
    batch.count = readable;
    if (batch.count)
        find_stations(worker, &batch);
    if (batch.count)
        find_routes(worker, &batch);
    for (size_t i = 0; i < batch.count; i++)
        find_the_rest(worker, batch.packets[i]);
    for (size_t i = 0; i < count; i++)
        wants |= (packets[i]->rule ? packets[i]->rule->shortcut.flags : 0) |
                 (packets[i]->floods ? RULE_MAY_FLOOD : 0);
    return wants;
}
