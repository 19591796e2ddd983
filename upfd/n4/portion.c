#include "upfd/n4/portion.h"

#include "common/log.h"
#include "common/memory.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <utlist.h>

enum { MAX_NETWORK_NAME = 100 };

static uint32_t portion_size(const struct pool *pool)
{
    return pool->settings->portion_size;
}

static enum ip_family family_of(const struct pool *pool)
{
    return pool->settings->prefix.addr.family;
}

static struct ip_prefix prefix_of(const struct portion *portion)
{
    return pool_prefix(portion->pool, portion->number, portion_size(portion->pool));
}

struct portion *portion_at(const struct pool *pool, uint32_t number)
{
    return pool->portions[number / portion_size(pool)];
}

static void note_change(const struct portion *portion, const char *verb)
{
    struct ip_prefix prefix = prefix_of(portion);
    log_info("%s %s portion %s", portion->owner->name, verb, ip_prefix_format(&prefix).text);
    struct smf *smf;
    DL_FOREACH (portion->owner->n4->smfs, smf)
        smf->portions_changed |= smf->owner == portion->owner;
}

/* The addresses are already taken from the pool. */
static void lend(struct owner *owner, struct pool *pool, uint32_t number, const char *network)
{
    struct portion *portion = memory_zalloc(sizeof(*portion) + strlen(network) + 1);
    portion->owner = owner;
    portion->pool = pool;
    portion->number = number;
    memcpy(portion->network, network, strlen(network) + 1);
    pool->portions[number / portion_size(pool)] = portion;
    DL_APPEND(owner->portions, portion);
    note_change(portion, "holds");
}

static void dissolve_if_unused(struct portion *portion)
{
    struct pool *pool = portion->pool;
    if (portion->owner || portion->used)
        return;
    pool->portions[portion->number / portion_size(pool)] = NULL;
    pool_give_back(pool, portion->number, portion_size(pool));
    free(portion);
}

static void take_back(struct portion *portion)
{
    note_change(portion, "no longer holds");
    DL_DELETE(portion->owner->portions, portion);
    portion->owner = NULL;
    dissolve_if_unused(portion);
}

void portion_end_use(struct portion *portion)
{
    portion->used--;
    dissolve_if_unused(portion);
}

void portion_take_back_all(struct owner *owner)
{
    struct portion *portion, *next;
    DL_FOREACH_SAFE (owner->portions, portion, next)
        take_back(portion);
}

struct holding {
    uint32_t all_portions;
    uint32_t portions, size, used; /* of one network and family */
};

static struct holding holding_of(const struct owner *owner, const char *network,
                                 enum ip_family family)
{
    struct holding holding = {0};
    const struct portion *portion;
    DL_FOREACH (owner->portions, portion) {
        holding.all_portions++;
        if (family_of(portion->pool) != family || strcasecmp(portion->network, network) != 0)
            continue;
        holding.portions++;
        holding.size += portion_size(portion->pool);
        holding.used += portion->used;
    }
    return holding;
}

static bool may_hold_more(const struct owner *owner, const char *network)
{
    return strlen(network) <= MAX_NETWORK_NAME &&
           holding_of(owner, network, IP_NONE).all_portions < N4_MAX_PORTIONS;
}

static bool lend_any(struct owner *owner, const char *network, enum ip_family family)
{
    struct n4 *n4 = owner->n4;
    for (size_t i = 0; i < n4->settings->pools_count; i++) {
        struct pool *pool = &n4->pools[i];
        uint32_t number;
        if (family_of(pool) == family && !pool->settings->slice && pool_serves(pool, network) &&
            may_hold_more(owner, network) && pool_take_any(pool, portion_size(pool), &number)) {
            lend(owner, pool, number, network);
            return true;
        }
    }
    return false;
}

void portion_use(struct portion *portion)
{
    portion->used++;
    enum ip_family family = family_of(portion->pool);
    struct holding holding = holding_of(portion->owner, portion->network, family);
    if (holding.used * 5 >= holding.size * 4)
        lend_any(portion->owner, portion->network, family);
}

/* The pool of which `named` is exactly one portion, or NULL. */
static struct pool *locate(struct n4 *n4, const struct pfcp_portion *named, uint32_t *number)
{
    for (size_t i = 0; i < n4->settings->pools_count; i++) {
        struct pool *pool = &n4->pools[i];
        if (!pool->settings->slice && pool_serves(pool, named->network_instance) &&
            pool_locate(pool, &named->prefix.addr, number) && *number % portion_size(pool) == 0 &&
            pool_prefix(pool, *number, portion_size(pool)).length == named->prefix.length)
            return pool;
    }
    return NULL;
}

static void serve_claim(struct owner *owner, const struct pfcp_portion *claim)
{
    uint32_t number;
    struct pool *pool = locate(owner->n4, claim, &number);
    if (pool && may_hold_more(owner, claim->network_instance) &&
        pool_take(pool, number, portion_size(pool)))
        lend(owner, pool, number, claim->network_instance);
}

static void serve_return(struct owner *owner, const struct pfcp_portion *returned)
{
    uint32_t number;
    struct pool *pool = locate(owner->n4, returned, &number);
    struct portion *portion = pool ? portion_at(pool, number) : NULL;
    if (portion && portion->owner == owner && !portion->used)
        take_back(portion);
}

static void serve_request(struct owner *owner, const struct pfcp_portion_request *request)
{
    enum ip_family family = request->ip_version == PFCP_IP_VERSION_6 ? IP_V6 : IP_V4;
    uint32_t held = holding_of(owner, request->network_instance, family).portions;
    while (held < request->count && lend_any(owner, request->network_instance, family))
        held++;
}

static void list_portions(struct smf *smf, struct pfcp_message *message)
{
    size_t count = holding_of(smf->owner, "", IP_NONE).all_portions;
    struct pfcp_portion *items = arena_array(&smf->n4->arena, count, sizeof(*items));
    message->portions.items = items;
    message->portions.count = count;
    const struct portion *portion;
    DL_FOREACH (smf->owner->portions, portion)
        *items++ = (struct pfcp_portion){portion->network, prefix_of(portion)};
    smf->portions_changed = false;
}

void portion_negotiate(struct smf *smf, const struct pfcp_message *request,
                       struct pfcp_message *response)
{
    if (!(smf->weft_features & PFCP_WEFT_PORTIONS))
        return;
    for (size_t i = 0; i < request->portion_returns.count; i++)
        serve_return(smf->owner, &request->portion_returns.items[i]);
    for (size_t i = 0; i < request->portions.count; i++)
        serve_claim(smf->owner, &request->portions.items[i]);
    for (size_t i = 0; i < request->portion_requests.count; i++)
        serve_request(smf->owner, &request->portion_requests.items[i]);
    /* An older list that is still being retransmitted must not overtake this one. */
    n4_call_cancel(smf->n4, &smf->portion_update);
    list_portions(smf, response);
}

static void on_announced(void *context, const struct pfcp_message *response)
{
    struct smf *smf = context;
    smf->portion_update.pending = false;
    smf->portions_changed |= !response;
}

void portion_announce(struct smf *smf)
{
    if (!smf->portions_changed || smf->silent || !(smf->weft_features & PFCP_WEFT_PORTIONS))
        return;
    struct pfcp_message update = {.type = PFCP_ASSOCIATION_UPDATE_REQUEST,
                                  .node_id = &smf->n4->node_id};
    list_portions(smf, &update);
    struct pfcp_send send = {.peer.address = smf->source.address,
                             .encoding = &smf->encoding,
                             .on_response = on_announced,
                             .context = smf};
    smf->portions_changed = !n4_call_start(smf->n4, &smf->portion_update, &update, &send);
}
