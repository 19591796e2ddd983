/* Adapt: learn from packets, and take off the headers that the user's traffic is not charged for.
 */
#include "upfd/forward/lan.h"
#include "upfd/rules/fact.h"
#include "upfd/rules/index.h"
#include "upfd/rules/notice.h"

#define UNKNOWN_PAUSE_TICKS 10

/* A station that a PDR leads to lives on another UPF. */
static enum verdict learn_source(const struct worker *worker, const struct pupil *pupil,
                                 const struct lesson *lesson, bool is_known)
{
    struct key route = key_of_route(lesson->key);
    const struct classifier *elsewhere = is_known ? NULL : index_find(&route);
    if (elsewhere && (elsewhere->rules->serial != pupil->learner->serial || !elsewhere->serves_ue))
        return FACT_ELSEWHERE;
    return fact_learn(pupil->learner, lesson, worker->tick);
}

/* False unless it comes from one station. Stations are reported with the tags that the UE sees. */
static __rte_always_inline bool read_source(const struct pupil *pupil, struct key *key,
                                            tag_stack *tags)
{
    const struct detail *detail = pupil->detail;
    struct frame frame;
    *key = (struct key){0};
    if (!frame_read(pupil->packet->bytes, pupil->packet->size, &frame) || !frame.source ||
        mac_is_group(frame.source))
        return false;
    for (unsigned i = 0; unlikely(frame.tags) && detail && i < detail->pops; i++)
        frame.tags <<= 32;
    *tags = frame.tags & ~(0xf000ULL << 32 | 0xf000);
    *key = key_of_station(pupil->space, frame.source,
                          tags_join(detail ? detail->pushed : 0, frame.tags));
    return true;
}

static void refuse(struct packet *packet, enum drop_reason reason)
{
    packet_drop(packet, reason);
    packet->mbuf = NULL;
}

void learn_sources(struct worker *worker, const struct pupil *pupils, unsigned count)
{
    struct key keys[BURST_SIZE];
    tag_stack tags[BURST_SIZE];
    struct fact *known[BURST_SIZE];
    if (!count)
        return;
    keys[0] = (struct key){0}; /* for the compiler, which doubts that the loop will run */
    for (size_t i = 0; i < count; i++) {
        if (unlikely(!read_source(&pupils[i], &keys[i], &tags[i])))
            refuse(pupils[i].packet, DROP_MALFORMED_FRAME);
    }
    facts_find_burst(keys, count, known);
    for (unsigned i = 0; i < count; i++) {
        const struct pupil *pupil = &pupils[i];
        if (likely(known[i] && fact_owner(known[i]) == pupil->learner)) {
            fact_touch(known[i], worker->tick);
        } else if (pupil->packet->mbuf) {
            enum verdict verdict =
                learn_source(worker, pupil, &(struct lesson){keys[i], .tags = tags[i]}, known[i]);
            if (verdict == FACT_ELSEWHERE)
                refuse(pupil->packet, DROP_MAC_ELSEWHERE);
            else if (verdict == FACT_NO_ROOM && pupil->detail &&
                     (pupil->detail->adapts & ADAPT_INSIST))
                refuse(pupil->packet, DROP_MAC_LIMIT);
        }
    }
}

/* What came over N19 has been reported where it began. */
static void report_unknown(const struct worker *worker, const struct packet *packet,
                           const struct detail *detail)
{
    struct notice notice = {.kind = NOTICE_UNKNOWN,
                            .session = packet->classifier->session,
                            .urr_id = detail->unknown_urr};
    if (is_rehearsal() || (packet->origin.flags & ORIGIN_N19) ||
        worker->tick < detail->learner->quiet_until ||
        (packet->family ? ip_is_for_group(packet->bytes) : mac_is_group(mac_get(packet->bytes))))
        return;
    if (packet->family)
        notice.peer = ip_from_bytes(packet->family, ip_destination(packet->bytes));
    else
        memcpy(notice.peer.bytes, packet->bytes, MAC_SIZE);
    detail->learner->quiet_until = worker->tick + UNKNOWN_PAUSE_TICKS;
    (void)notice_post(&notice);
}

void stage_adapt(struct worker *worker, struct burst *burst)
{
    struct pupil pupils[BURST_SIZE];
    unsigned count = 0;
    /* The rest of the rule, and the detail of a classifier's only one. */
    BURST_FOREACH (burst, packet)
        prefetch_lines(RTE_PTR_ADD(packet->rule, sizeof(struct shortcut)), 2);
    BURST_FOREACH (burst, packet) {
        const struct rule *rule = packet->rule;
        if (!rule || !(rule->flags & RULE_ADAPTS) || (packet->origin.flags & ORIGIN_END_MARKER))
            continue;
        const struct detail *detail = detail_of(rule);
        if (detail->adapts & ADAPT_LEARN)
            pupils[count++] = (struct pupil){packet, detail->learner, detail, rule->space};
        else if (detail->adapts & ADAPT_REMEMBER)
            combo_receive(worker, packet);
        else if (detail->adapts & ADAPT_UNWRAP)
            unstructured_unwrap(worker, packet);
        else
            report_unknown(worker, packet, detail);
    }
    if (count)
        learn_sources(worker, pupils, count);
}
