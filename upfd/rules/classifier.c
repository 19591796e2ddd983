/* Lays drafts out as one block. */
#include "upfd/rules/draft.h"
#include "upfd/rules/heap.h"

struct totals {
    size_t filters, accounts, addresses;
    bool is_stateful, carries_on;
};

/* Where the next of each part goes. */
struct cursor {
    struct filter *filter;
    struct filter_target *target;
    union account *account;
    struct ip_prefix *address;
};

static struct totals add_up(const struct draft *const *drafts, size_t count)
{
    struct totals totals = {0};
    bool has_filters = false;
    for (size_t i = 0; i < count; i++) {
        const struct rule *rule = &drafts[i]->rule;
        size_t filters = drafts[i]->pdr->pdi->filter_count;
        has_filters |= filters > 0;
        totals.filters += filters ? filters : 1;
        totals.accounts += rule_account_count(rule);
        totals.addresses += rule->source_count + rule->destination_count;
        totals.is_stateful |= drafts[i]->is_stateful;
        totals.carries_on |= (rule->flags & RULE_CARRIES_ON) != 0;
    }
    if (!has_filters)
        totals.filters = 0;
    return totals;
}

static void place_filters(struct cursor *cursor, const struct rule *rule, const struct pdi *pdi)
{
    if (!pdi->filter_count) {
        *cursor->filter++ = (struct filter){.span = ~(lanes){0}};
        *cursor->target++ = (struct filter_target){.rule = rule};
    }
    for (size_t i = 0; i < pdi->filter_count; i++) {
        bool is_exact = sdf_to_lanes(&pdi->filters[i], cursor->filter++);
        *cursor->target++ = (struct filter_target){is_exact ? NULL : &pdi->filters[i], rule};
    }
}

static void place_rule(struct cursor *cursor, struct rule *rule, const struct rule *drafted)
{
    *rule = *drafted;
    rule->accounts = cursor->account;
    for (size_t i = 0; i < rule_account_count(rule); i++)
        *cursor->account++ = drafted->accounts[i];
    rule->addresses = cursor->address;
    for (size_t i = 0; i < (size_t)rule->source_count + rule->destination_count; i++)
        *cursor->address++ = drafted->addresses[i];
}

/* Only an Ethernet session has frames outside its tunnels. */
static enum payload payload_of(const struct rules_session *session, const struct key *key)
{
    return key->kind == KEY_TEID || session->payload == PAYLOAD_FRAMES ? session->payload
                                                                       : PAYLOAD_IP;
}

struct classifier *classifier_build(const struct change *change, const struct key *key,
                                    const struct draft *const *drafts, size_t count)
{
    struct rules_session *session = change->session;
    struct totals totals = add_up(drafts, count);
    size_t size = sizeof(struct classifier) + count * sizeof(struct rule) +
                  totals.filters * (sizeof(struct filter) + sizeof(struct filter_target)) +
                  totals.accounts * sizeof(union account) +
                  totals.addresses * sizeof(struct ip_prefix);
    struct classifier *classifier = heap_alloc(size);
    classifier->key = *key;
    classifier->session = session;
    classifier->hold = session->hold;
    classifier->generation = session->generation + 1;
    classifier->size = size;
    classifier->rule_count = count;
    classifier->filter_count = totals.filters;
    classifier->payload = payload_of(session, key);
    classifier->serves_ue = change->access_pdrs;
    classifier->carries_on = totals.carries_on;
    /* A group's session carries the traffic of many UEs, so any worker serves it where it can. */
    bool is_bound = change->access_pdrs || totals.is_stateful || session->hold;
    classifier->worker = is_bound ? session->worker : ANY_WORKER;

    struct cursor cursor = {
        .filter = (struct filter *)classifier_filters(classifier),
        .target = (struct filter_target *)classifier_targets(classifier),
    };
    cursor.account = (union account *)(cursor.target + totals.filters);
    cursor.address = (struct ip_prefix *)(cursor.account + totals.accounts);
    for (size_t i = 0; i < count; i++) {
        place_rule(&cursor, &classifier->rules[i], &drafts[i]->rule);
        if (totals.filters)
            place_filters(&cursor, &classifier->rules[i], drafts[i]->pdr->pdi);
    }
    return classifier;
}
