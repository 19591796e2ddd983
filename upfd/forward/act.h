/* What dispatch shares with police and act. Private to upfd/forward. */
#pragma once

#include "upfd/forward/burst.h"
#include "upfd/rules/path.h"

/* Those stages for one packet that has a rule. The first returns false if it drops the packet. */
bool police_packet(struct worker *worker, struct packet *packet, struct burst *next);
void act_on_packet(struct worker *worker, struct packet *packet, struct burst *next);

static inline void worker_count_forwarded(struct worker *worker, size_t packets)
{
    TALLY_WRITE(worker->forwarded, TALLY_READ(worker->forwarded) + packets);
}

/* Multicast, broadcast, loopback and link-local addresses mean nothing beyond the UE's own link. */
static inline bool is_routable(enum ip_family family, const uint8_t *address)
{
    if (family == IP_V4)
        return address[0] < 224 && address[0] != 127 && address[0] != 0;
    return address[0] < 0xfe;
}

/* Enters the packet in its rule's space, with `flags`. What comes over N19 may go on to N6, though
 * one session serves both. */
static __rte_always_inline struct packet *switch_locally(const struct packet *packet,
                                                         unsigned flags, struct burst *next)
{
    const struct shortcut *shortcut = &packet->rule->shortcut;
    struct packet *again = &next->packets[next->count++];
    uint32_t serial = shortcut->serial;
    uint8_t passes = packet->origin.passes + 1;
    if (unlikely((packet->origin.flags & ORIGIN_N19) |
                 (shortcut->flags & (RULE_FROM_N19 | RULE_FROM_N6)))) {
        bool from_n19 = (packet->origin.flags & ORIGIN_N19) || (shortcut->flags & RULE_FROM_N19);
        flags |= (from_n19 ? ORIGIN_N19 : 0) | (shortcut->flags & RULE_FROM_N6 ? ORIGIN_N6 : 0);
        serial = from_n19 ? 0 : serial;
    }
    *again = *packet;
    again->origin = (struct origin){shortcut->space, serial, .flags = flags, .passes = passes};
    return again;
}
