#include "smfctl/api/call.h"
#include "smfctl/network/change.h"
#include "smfctl/session/describe.h"
#include "smfctl/vn/group.h"

#include <errno.h>

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int describe(struct call *call, const struct group_settings *settings, Weft__Group *group)
{
    struct arena *arena = &call->arena;
    const struct member *owner = set_owner(call->smf->set, shard_of_name(settings->name));
    group->name = arena_string(arena, settings->name);
    group->dnn = arena_string(arena, settings->dnn);
    group->smf = owner ? arena_string(arena, owner->name) : NULL;

    redisReply *reply = NULL;
    int result = store_call(call->smf->store, STORE_READ, "groups.summary", &reply, &call->error,
                            "ss", group->name, group->dnn);
    if (result < 0)
        return result;
    API_SET(group, member_count, store_number(reply->element[0]));
    API_SET(group, sessions, store_number(reply->element[1]));
    for (size_t i = 0; i < reply->element[2]->elements; i++)
        MESSAGE_APPEND(arena, group, upfs, arena_string(arena, reply->element[2]->element[i]->str));
    if (group->n_upfs)
        qsort(group->upfs, group->n_upfs, sizeof(*group->upfs), compare_texts);
    freeReplyObject(reply);
    return 0;
}

int call_group_list(struct call *call)
{
    struct network *network = network_hold(set_network(call->smf->set));
    Weft__GroupList *list = CALL_RESULT(call, GROUPS, groups, group_list);
    int result = 0;
    for (size_t i = 0; i < network->groups_count && result == 0; i++) {
        Weft__Group *group = message_new(&call->arena, &weft__group__descriptor);
        MESSAGE_APPEND(&call->arena, list, groups, group);
        result = describe(call, &network->groups[i], group);
    }
    network_release(network);
    return result;
}

int call_group_show(struct call *call)
{
    const struct group_settings *settings = network_need_group(
        set_network(call->smf->set), name_in(call->request->group_show), &call->error);
    if (!settings)
        return -ENOENT;
    Weft__Group *group = CALL_RESULT(call, GROUP, group, group);
    json_t *members = NULL;
    int result = describe(call, settings, group);
    if (result == 0)
        result = network_read_members(call->smf->store, group->name, &members, &call->error);
    for (size_t i = 0; i < json_array_size(members); i++)
        MESSAGE_APPEND(&call->arena, group, members,
                       arena_string(&call->arena, json_string_value(json_array_get(members, i))));
    json_decref(members);
    return result;
}

int locate_group(struct call *call, unsigned *shard)
{
    const char *name = name_in(call->request->group_plan);
    *shard = shard_of_name(name);
    return network_need_group(set_network(call->smf->set), name, &call->error) ? 0 : -ENOENT;
}

static void add_links(Weft__GroupPlan *plan, const struct mesh *mesh, const struct site *from,
                      struct arena *arena)
{
    for (const struct site *to = mesh->sites; to && mesh_wants(mesh, from); to = to->next) {
        if (to == from || !mesh_wants(mesh, to))
            continue;
        Weft__GroupLink *link = message_new(arena, &weft__group_link__descriptor);
        link->from = arena_string(arena, from->upf);
        link->to = arena_string(arena, to->upf);
        link->tunnel = describe_tunnel(to->install.address, to->install.teid, arena);
        API_SET(link, routes, to->routes);
        MESSAGE_APPEND(arena, plan, tunnels, link);
    }
}

int call_group_plan(struct call *call)
{
    struct arena *arena = &call->arena;
    struct group *group = NULL;
    int result = group_open(call->smf, call->shard, name_in(call->request->group_plan), &group,
                            &call->error);
    if (result < 0)
        return result;
    Weft__GroupPlan *plan = CALL_RESULT(call, PLAN, plan, group_plan);
    plan->group = arena_string(arena, group->name);
    plan->smf = call->smf->settings->name;
    task_lock(&group->lock);
    for (struct site *site = group->mesh.sites; site; site = site->next) {
        Weft__GroupSite *shown = message_new(arena, &weft__group_site__descriptor);
        shown->upf = arena_string(arena, site->upf);
        API_SET(shown, sessions, site->routes);
        API_SET(shown, group_session, site->install.up_seid != 0);
        API_SET(shown, in_sync, group_site_in_sync(group, site));
        MESSAGE_APPEND(arena, plan, upfs, shown);
        add_links(plan, &group->mesh, site, arena);
    }
    task_unlock(&group->lock);
    return 0;
}
