/* Which rule takes a packet. It changes nothing but the packet's own fields and `flows`, so it can
 * be asked about an IP packet that is only imagined. */
#pragma once

#include "upfd/forward/burst.h"

/* What SDF filters test. */
struct flow {
    lanes lanes;
    struct transport transport; /* of TCP and UDP, perhaps only the protocol */
    bool has_ports;
};

/* A packet that has been read once, to be offered to many rules. */
struct probe {
    struct packet inner; /* of a frame, the IP packet inside */
    struct frame frame;
    bool is_cut_short;
    bool has_flow;
    struct flow flow;
    struct fragment_flow *flows;
    tick_t now;
};

void probe_open(struct probe *probe, const struct packet *packet, bool is_frame,
                struct fragment_flow *flows, tick_t now);
/* The first rule that matches after `after`, which is NULL at the start. */
const struct rule *match_next(const struct classifier *classifier, struct probe *probe,
                              const struct rule *after);

/* Offers the packet to `first` and the classifiers behind it. The rule with the lowest precedence
 * value wins, and of equals the newest session's. Sets `rule` and `classifier`, or else `miss`.
 * `flows` has FRAGMENT_FLOWS entries. */
void match_packet(struct packet *packet, const struct classifier *first,
                  struct fragment_flow *flows, tick_t now);

static __rte_always_inline bool prefixes_cover(const struct ip_prefix *prefixes, size_t count,
                                               enum ip_family family, const uint8_t *address)
{
    for (size_t i = 0; i < count; i++) {
        if (likely(ip_prefix_covers(&prefixes[i], family, address)))
            return true;
    }
    return false;
}

static __rte_always_inline bool rule_allows_source(const struct rule *rule,
                                                   const struct packet *packet)
{
    if (likely(packet->family == IP_V4)) {
        uint32_t source;
        memcpy(&source, packet->bytes + IPV4_SOURCE, sizeof(source));
        if (likely((source & rule->shortcut.source_mask) == rule->shortcut.source))
            return true;
    }
    return !rule->source_count ||
           (packet->family && prefixes_cover(rule->addresses, rule->source_count, packet->family,
                                             ip_source(packet->bytes)));
}

static inline bool rule_allows_qfi(const struct rule *rule, const struct packet *packet)
{
    return !(rule->flags & RULE_TESTS_QFI) ||
           ((packet->origin.flags & ORIGIN_CONTAINER) && (rule->qfis >> packet->origin.qfi & 1));
}

/* True if match_packet() would choose the classifier's first rule, as far as that can be seen
 * without reading more of the packet than its source. Not for an End Marker. */
static __rte_always_inline bool match_at_once(const struct classifier *classifier,
                                              const struct packet *packet)
{
    const struct rule *rule = classifier->rules;
    enum admission admission = classifier->admission;
    if (unlikely(atomic_load_explicit(&classifier->next, memory_order_relaxed)))
        return false;
    if (admission == ADMITS_ALL)
        return true;
    if (admission == ADMITS_BY_SOURCE)
        return rule_allows_source(rule, packet);
    if (admission == ADMITS_FRAMES)
        return !packet->family && packet->size >= ETHERNET_SIZE;
    return admission == ADMITS_BY_SOURCE_AND_QFI && rule_allows_source(rule, packet) &&
           rule_allows_qfi(rule, packet);
}
