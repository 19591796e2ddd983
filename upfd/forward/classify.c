/* Classify: look packets up by TEID or by destination, longest prefix first, and match them. */
#include "upfd/forward/cpu.h"
#include "upfd/forward/detour.h"
#include "upfd/forward/lan.h"
#include "upfd/forward/local.h"
#include "upfd/forward/match.h"
#include "upfd/rules/index.h"
#include "upfd/rules/network.h"

/* As much of a large classifier as is worth fetching ahead. */
#define MOST_LINES 16

#define KEYLESS (ORIGIN_COPY | ORIGIN_FRAME | ORIGIN_LINK_GROUP)

/* A packet that was not simply taken by the first rule that its first key led to. */
struct doubt {
    struct packet *packet;
    const struct classifier *classifier; /* of its latest key, or NULL */
};

/* The packets that are still without a rule, after `number` keys each. */
struct round {
    unsigned number;
    uint32_t wants;
    const struct index_lengths *v4, *v6;
    size_t count;
    struct doubt doubts[BURST_SIZE];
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

static __rte_always_inline struct key key_of(const struct packet *packet, enum ip_family family,
                                             unsigned length)
{
    return key_of_prefix(packet->origin.id, family,
                         packet->bytes + (family == IP_V4 ? IPV4_DESTINATION : IPV6_DESTINATION),
                         length);
}

/* Of the filters only the last, which is the default rule's, is likely to be read. */
static __rte_always_inline void prefetch_rest(const struct classifier *classifier)
{
    const char *start = (const char *)classifier;
    size_t head = RTE_MIN(RTE_PTR_DIFF(classifier_filters(classifier), start),
                          (size_t)MOST_LINES * RTE_CACHE_LINE_SIZE);
    for (size_t at = (size_t)CLASSIFIER_LINES * RTE_CACHE_LINE_SIZE; at < head;
         at += RTE_CACHE_LINE_SIZE)
        rte_prefetch0(start + at);
    rte_prefetch0(start + classifier->size - 1);
}

/* Matches each packet in full, and looks up the next key of those that no rule takes. */
static __rte_noinline void play(struct worker *worker, struct round *round)
{
    struct key keys[BURST_SIZE];
    void *found[BURST_SIZE];
    size_t left = 0;
    uint32_t wants = 0;
    round->number++;
    for (size_t i = 0, count = round->count; i < count; i++) {
        struct packet *packet = round->doubts[i].packet;
        if (likely(round->doubts[i].classifier))
            match_packet(packet, round->doubts[i].classifier, worker->fragment_flows, worker->tick);
        if (likely(packet->rule)) {
            rule_prefetch_accounts(packet->rule);
            wants |= packet->rule->shortcut.flags;
            continue;
        }
        const struct index_lengths *used = packet->family == IP_V4 ? round->v4 : round->v6;
        if ((packet->origin.flags & ORIGIN_TUNNEL) || round->number >= used->count) {
            give_up(worker, round, packet);
        } else {
            keys[left] = key_of(packet, packet->family, used->lengths[round->number]);
            round->doubts[left++].packet = packet;
        }
    }
    round->wants |= wants;
    round->count = left;
    keymap_find_burst(index_map(), keys, left, CLASSIFIER_LINES + 1, found);
    for (size_t i = 0; i < left; i++)
        round->doubts[i].classifier = found[i];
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

static __rte_always_inline void reset(struct packet *packet)
{
    packet->rule = NULL;
    packet->floods = false;
    packet->miss =
        packet->origin.flags & ORIGIN_TUNNEL ? DROP_UNKNOWN_TEID : DROP_UNKNOWN_DESTINATION;
}

static __rte_always_inline struct keymap_place aim(struct keymap map, struct key *kept,
                                                   struct key key)
{
    /* As two words, which is how it is read. */
    uint64_t words[] = {key.value, key_tag(&key)};
    memcpy(kept, words, sizeof(words));
    return keymap_aim(map, &key);
}

/* Looks each packet up by its first key, and gives most their rules. Those that are not looked
 * up by a key of their own go in `keyless`, and it returns how many they are. */
static __rte_always_inline size_t open_round(struct round *round, struct burst *burst,
                                             struct packet **keyless)
{
    size_t count = burst->count;
    size_t keyless_count = 0;
    const struct keymap map = *index_map();
    struct key keys[BURST_SIZE];
    struct keymap_place places[BURST_SIZE];
    void *guesses[BURST_SIZE];
    /* With no prefix of its family in the index, a packet misses with length 0. */
    unsigned v4_length = round->v4->lengths[0];
    unsigned v6_length = round->v6->lengths[0];
    struct doubt *doubt = round->doubts;
    uint32_t wants = 0;
    for (size_t i = 0; i < count; i++) {
        const struct packet *packet = &burst->packets[i];
        if (packet->origin.flags & ORIGIN_TUNNEL)
            places[i] = aim(map, &keys[i], key_of_id(KEY_TEID, packet->origin.id));
        else if (likely(packet->family == IP_V4))
            places[i] = aim(map, &keys[i], key_of(packet, IP_V4, v4_length));
        else
            places[i] = aim(map, &keys[i], key_of(packet, IP_V6, v6_length));
    }
    keymap_guess(places, count, CLASSIFIER_LINES, guesses);
    for (size_t i = 0; i < count; i++) {
        const struct classifier *classifier = guesses[i];
        struct packet *packet = &burst->packets[i];
        unsigned flags = packet->origin.flags;
        if (likely(!(flags & (KEYLESS | ORIGIN_END_MARKER)) &&
                   keymap_is_right(classifier, &keys[i]) && match_at_once(classifier, packet))) {
            rule_prefetch_accounts(classifier->rules);
            wants |= classifier->rules->shortcut.flags;
            packet->classifier = classifier;
            packet->rule = classifier->rules;
            packet->floods = false;
            continue;
        }
        reset(packet);
        if (unlikely(flags & KEYLESS)) {
            keyless[keyless_count++] = packet;
            continue;
        }
        *doubt = (struct doubt){packet, keymap_confirm(index_map(), &keys[i], guesses[i])};
        if (doubt++->classifier)
            prefetch_rest(doubt[-1].classifier);
    }
    round->count = doubt - round->doubts;
    round->wants = wants;
    return keyless_count;
}

/* As in the second pass of an Ethernet group. */
static bool has_only_frames(struct burst *burst, struct packet **frames)
{
    BURST_FOREACH (burst, packet) {
        if ((packet->origin.flags & KEYLESS) != ORIGIN_FRAME)
            return false;
        reset(packet);
        *frames++ = packet;
    }
    return true;
}

FOR_EACH_CPU(stage_classify, (struct worker * worker, struct burst *burst), (worker, burst))
{
    struct round round;
    struct packet *keyless[BURST_SIZE];
    unsigned frame_count = 0;
    if (burst->count && has_only_frames(burst, keyless)) {
        burst->wants = bridge_classify(worker, keyless, burst->count);
        return;
    }
    round.number = 0;
    round.v4 = index_lengths(IP_V4);
    round.v6 = index_lengths(IP_V6);
    size_t keyless_count = open_round(&round, burst, keyless);
    for (size_t i = 0; i < keyless_count; i++) {
        struct packet *packet = keyless[i];
        if (packet->origin.flags & ORIGIN_COPY)
            round.wants |= find_copys_rule(packet);
        else if (packet->origin.flags & ORIGIN_FRAME)
            keyless[frame_count++] = packet;
        else
            round.wants |= find_link_groups_rule(worker, packet);
    }
    while (round.count)
        play(worker, &round);
    burst->wants = round.wants | (frame_count ? bridge_classify(worker, keyless, frame_count) : 0);
}
