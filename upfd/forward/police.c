/* Police: drop what must not pass, then meter and count the rest. Every refusal comes before any
 * charge, so a dropped packet costs no meter or quota anything. */
#include "upfd/forward/act.h"
#include "upfd/forward/local.h"
#include "upfd/rules/network.h"
#include "upfd/services/stage.h"

/* A packet can pass the internal interface twice only if the rules are wrong. */
#define MAX_PASSES 2
#define PASS       DROP_REASON_COUNT

static bool may_fragment(const struct packet *packet)
{
    if (packet->family == IP_V4)
        return !(bytes_get16(packet->bytes + IPV4_FRAGMENT) & IPV4_DONT_FRAGMENT);
    /* No IPv6 sender goes below its least MTU, so then the tunnel has to give way. */
    return packet->rule->verb == VERB_TUNNEL && packet->rule->max_size < IPV6_LEAST_MTU;
}

/* The answer goes back the way that traffic for the sender goes. */
static void answer_too_big(struct worker *worker, const struct packet *packet, struct burst *next)
{
    bool in_tunnel = packet->origin.flags & ORIGIN_TUNNEL;
    uint32_t space = in_tunnel ? packet->rule->space : packet->origin.id;
    const struct port *port = network_space_is_n6(space) ? port_at(space) : NULL;
    struct rte_mbuf *answer = local_too_big(worker, packet, port);
    if (answer && port && !in_tunnel)
        outbox_route(&worker->outbox, port, answer);
    else if (answer)
        burst_add(next, answer, (struct origin){.id = space});
}

static enum drop_reason check_verb(const struct packet *packet)
{
    const struct rule *rule = packet->rule;
    if (unlikely(rule->verb == VERB_DROP))
        return rule->drop_reason;
    if (unlikely(!packet->family && rule->verb != VERB_TUNNEL) &&
        packet->classifier->payload == PAYLOAD_IP)
        return DROP_MALFORMED_IP;
    if (unlikely(rule->flags & (RULE_TO_N19 | RULE_SKIPS_N6 | RULE_SKIPS_SENDER)) &&
        packet_skips(packet) != PASS)
        return packet_skips(packet);
    if (unlikely(packet->origin.passes == MAX_PASSES && rule->verb == VERB_INTERNAL))
        return DROP_INTERNAL_LOOP;
    return unlikely(packet->size > rule->max_size) && !may_fragment(packet) ? DROP_TOO_BIG : PASS;
}

static enum drop_reason charge(const struct worker *worker, const struct packet *packet)
{
    const struct rule *rule = packet->rule;
    const union account *meters = rule->accounts;
    const union account *tallies = meters + rule->meter_count;
    const union account *end = tallies + rule->tally_count;
    struct rules_session *session = packet->classifier->session;
    unsigned direction = rule->direction;
    unsigned size = packet->size;
    for (const union account *at = meters; at < tallies; at++) {
        if (unlikely(!meter_allows(at->meter, direction, worker->now, worker->burst_span)))
            return DROP_RATE_EXCEEDED;
    }
    for (const union account *at = tallies; at < end; at++) {
        if (unlikely(!tally_allows(at->tally, session, direction, size)))
            return DROP_QUOTA_EXHAUSTED;
    }
    if (unlikely(rule->flags & RULE_SERVED) &&
        !slice_charge(duty_of(rule)->slice, worker->index, direction, size, worker->now))
        return DROP_SLICE_RATE_EXCEEDED;
    for (const union account *at = meters; at < tallies; at++)
        meter_charge(at->meter, direction, worker->now, size);
    for (const union account *at = tallies; at < end; at++)
        tally_add(at->tally, direction, size, worker->tick);
    /* Only now, since a report of one URR reads those that are linked to it. */
    for (const union account *at = tallies; at < end; at++) {
        if (unlikely(!tally_has_room(at->tally, 0)))
            tally_check_limits(at->tally, session);
    }
    return PASS;
}

bool police_packet(struct worker *worker, struct packet *packet, struct burst *next)
{
    if (packet->origin.flags & ORIGIN_END_MARKER)
        return true;
    enum drop_reason reason = check_verb(packet);
    if (likely(reason == PASS))
        reason = charge(worker, packet);
    if (likely(reason == PASS))
        return true;
    if (reason == DROP_TOO_BIG && !(packet->origin.flags & ORIGIN_COPY))
        answer_too_big(worker, packet, next);
    /* Where a flood ends, nothing is lost. */
    if (!(packet->origin.flags & ORIGIN_FLOODED) ||
        (reason != DROP_FAR_DROP && reason != DROP_SPLIT_HORIZON))
        drop_count(reason, 1);
    rte_pktmbuf_free(packet->mbuf);
    packet->rule = NULL;
    return false;
}

void stage_police(struct worker *worker, struct burst *burst, struct burst *next)
{
    BURST_FOREACH (burst, packet) {
        if (packet->rule)
            police_packet(worker, packet, next);
    }
}
