/* Which rule takes a packet. It changes nothing but the packet's own fields and `flows`, so it can
 * be asked about a packet that is only imagined. */
#pragma once

#include "upfd/forward/burst.h"

/* Offers the packet to `first` and the classifiers behind it. The rule with the lowest precedence
 * value wins, and of equals the newest session's. Sets `rule` and `classifier`, or else `miss`.
 * `flows` has FRAGMENT_FLOWS entries. */
void match_packet(struct packet *packet, const struct classifier *first,
                  struct fragment_flow *flows, tick_t now);
