#include "smfctl/vn/group.h"

#include "common/memory.h"
#include "common/text.h"

#include <errno.h>
#include <utlist.h>

static struct ip_addr address_of(const char *text)
{
    struct ip_addr address = {0};
    return ip_parse(text, &address) == 0 ? address : (struct ip_addr){0};
}

static int damaged(const struct group *group, struct error *error)
{
    return error_set(error, EIO, "the records of group \"%s\" in the store are damaged",
                     group->name);
}

static int load_site(struct group *group, const redisReply *name, const redisReply *record,
                     struct error *error)
{
    struct arena arena = {0};
    const Rec__Site *stored =
        store_unpack(&rec__site__descriptor, record->str, record->len, &arena);
    struct site *site =
        stored && stored->install ? mesh_add_site(&group->mesh, name->str, stored->number) : NULL;
    if (site) {
        site->install = *stored->install;
        site->install.base = (ProtobufCMessage)PROTOBUF_C_MESSAGE_INIT(&rec__install__descriptor);
        site->install.upf = site->upf;
        site->install.address = arena_string(&site->text, stored->install->address);
    }
    arena_free(&arena);
    if (!site)
        return damaged(group, error);

    redisReply *ledger = NULL;
    int result = store_call(group->smf->store, STORE_READ, "groups.ledger", &ledger, error, "ss",
                            group->name, site->upf);
    for (size_t i = 0; ledger && i + 1 < ledger->elements; i += 2)
        ledger_put(&site->ledger, (uint32_t)store_number(ledger->element[i]),
                   (uint32_t)store_number(ledger->element[i + 1]));
    freeReplyObject(ledger);
    return result;
}

static int load_routes(struct group *group, const redisReply *pairs, struct error *error)
{
    struct arena arena = {0};
    int result = 0;
    for (size_t i = 0; i + 1 < pairs->elements && result == 0; i += 2) {
        const redisReply *record = pairs->element[i + 1];
        const Rec__Route *route =
            store_unpack(&rec__route__descriptor, record->str, record->len, &arena);
        struct site *site = route ? mesh_site(&group->mesh, route->upf) : NULL;
        if (site) {
            struct ip_addr ipv4 = address_of(route->ipv4);
            struct ip_addr ipv6 = address_of(route->ipv6);
            mesh_put(&group->mesh, (uint32_t)store_number(pairs->element[i]), route->session, site,
                     &ipv4, &ipv6);
        } else {
            result = damaged(group, error);
        }
        arena_reset(&arena);
    }
    arena_free(&arena);
    return result;
}

static int load(struct group *group, struct error *error)
{
    redisReply *reply = NULL;
    int result =
        store_call(group->smf->store, STORE_READ, "groups.read", &reply, error, "s", group->name);
    for (size_t i = 0; result == 0 && i + 1 < reply->element[1]->elements; i += 2)
        result = load_site(group, reply->element[1]->element[i], reply->element[1]->element[i + 1],
                           error);
    if (result == 0)
        result = load_routes(group, reply->element[0], error);
    freeReplyObject(reply);
    group->loaded = result == 0;
    if (result < 0)
        mesh_clear(&group->mesh);
    return result;
}

int group_open(const struct smf *smf, struct shard *shard, const char *name, struct group **out,
               struct error *error)
{
    struct group *group = shard->groups;
    while (group && strcmp(group->name, name) != 0)
        group = group->next;
    if (!group) {
        group = memory_zalloc(sizeof(*group));
        /* It counts as dirty and edited, so that the first sync looks at everything. */
        *group = (struct group){.smf = smf, .shard = shard, .dirty = true, .edits = 1};
        text_copy(group->name, sizeof(group->name), name);
        mesh_instance(smf->settings->set, name, group->mesh.instance);
        LL_PREPEND(shard->groups, group);
    }
    *out = group;
    if (group->loaded)
        return 0;
    task_lock(&group->lock);
    int result = group->loaded ? 0 : load(group, error);
    task_unlock(&group->lock);
    return result;
}

void group_free_all(struct shard *shard)
{
    while (shard->groups) {
        struct group *group = shard->groups;
        shard->groups = group->next;
        mesh_clear(&group->mesh);
        store_args_free(&group->steps);
        free(group);
    }
}

void group_store_site(struct group *group, const struct site *site)
{
    Rec__Install install = site->install;
    Rec__Site record = REC__SITE__INIT;
    record.number = site->number;
    record.install = &install;
    store_add(&group->steps, "ssm-", "site", site->upf, &record);
}

int group_put(struct group *group, const Rec__Session *session, struct error *error)
{
    struct ip_addr ipv4 = address_of(session->ipv4);
    struct ip_addr ipv6 = address_of(session->ipv6);
    struct site *site = mesh_site(&group->mesh, session->install->upf);
    const struct route *route = mesh_route(&group->mesh, session->id);
    if (route && route->site == site && ip_equal(&route->ipv4, &ipv4) &&
        ip_equal(&route->ipv6, &ipv6))
        return 0;
    group->edits++;
    if (!site) {
        site = mesh_add_site(&group->mesh, session->install->upf, 0);
        group_store_site(group, site);
    }
    route = mesh_put(&group->mesh, 0, session->id, site, &ipv4, &ipv6);
    if (!route)
        return error_set(error, ENOSPC, "group \"%s\" has as many sessions as it can (%d)",
                         group->name, MESH_LAST_ID - MESH_FIRST_ID + 1);
    Rec__Route record = REC__ROUTE__INIT;
    record.session = session->id;
    record.upf = session->install->upf;
    record.ipv4 = session->ipv4;
    record.ipv6 = session->ipv6;
    store_add(&group->steps, "sim-", "route", route->id, &record);
    return 0;
}

void group_drop(struct group *group, const char *session)
{
    struct route *route = mesh_route(&group->mesh, session);
    if (!route)
        return;
    group->edits++;
    store_add(&group->steps, "si--", "route", route->id);
    mesh_drop(&group->mesh, route);
}
