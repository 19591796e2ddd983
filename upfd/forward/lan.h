/* The parts of the stages that only frames, multicast and Unstructured data go through. Private to
 * upfd/forward. */
#pragma once

#include "upfd/forward/burst.h"

/* Classifies frames that are in a space. Returns what the burst `wants` for them. */
uint32_t bridge_classify(struct worker *worker, struct packet **packets, unsigned count);

/* A frame whose source is to be learnt. */
struct pupil {
    struct packet *packet;
    struct learner *learner;
    const struct detail *detail; /* of the rule that will change its tags, or NULL */
    uint32_t space;
};
/* Drops the frames that may not pass, and clears their `mbuf`. */
void learn_sources(struct worker *worker, const struct pupil *pupils, unsigned count);

/* Learns from the ARP or ND in a frame that has just entered a space. A question whose answer is
 * known becomes that answer. `protocols` is PFCP_PROXY_*. */
void proxy_frame(const struct worker *worker, struct packet *packet, struct learner *learner,
                 unsigned protocols);

/* Whether an IP packet is an IGMP or MLD report. `family` may be IP_NONE, for either. */
bool joins_is_report(const struct packet *packet, enum ip_family family);
/* Whether the rule's session has joined the packet's group. */
bool joins_allow(const struct rule *rule, const struct packet *packet);
/* Takes a report for good. */
void joins_take(const struct worker *worker, struct packet *packet);

/* Each may drop the packet. */
void combo_receive(const struct worker *worker, struct packet *packet);
void combo_add_header(struct packet *packet);
void combo_answer_arp(struct packet *packet, struct burst *next);
void unstructured_unwrap(struct worker *worker, struct packet *packet);
void unstructured_wrap(struct packet *packet);
