/* Which rule takes a packet. It changes nothing but the packet's own fields and `flows`, so it can
 * be asked about an IP packet that is only imagined. */
#pragma once

#include "upfd/forward/burst.h"

/* What SDF filters test. */
struct flow {
    lanes lanes;
    struct transport transport;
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
