#include "smfctl/vn/mesh.h"

#include "common/memory.h"
#include "common/text.h"

#include <stdio.h>
#include <utlist.h>
#include <xxhash.h>

enum { MAX_PENDING = 4096, PDR_FROM_N19 = 1, FAR_TO_INTERNAL = 1, PRECEDENCE = 1000 };

void mesh_instance(const char *set, const char *group, char out[NAME_SIZE])
{
    snprintf(out, NAME_SIZE, "%.63s.vn-%08x", group, XXH32(set, strlen(set), 0));
}

void site_replan(struct site *site)
{
    free(site->pending);
    site->pending = NULL;
    site->pending_count = 0;
    site->all_pending = true;
}

bool site_has_pending(const struct site *site)
{
    return site->all_pending || site->pending_count;
}

void mesh_replan(struct mesh *mesh)
{
    for (struct site *site = mesh->sites; site; site = site->next)
        site_replan(site);
}

static void touch(struct mesh *mesh, uint32_t key)
{
    for (struct site *site = mesh->sites; site; site = site->next) {
        if (site->pending_count == MAX_PENDING)
            site_replan(site);
        if (site->all_pending)
            continue;
        site->pending = memory_resize(site->pending, site->pending_count + 1, sizeof(key));
        site->pending[site->pending_count++] = key;
    }
}

struct site *mesh_site(const struct mesh *mesh, const char *upf)
{
    struct site *site = mesh->sites;
    while (site && strcmp(site->upf, upf) != 0)
        site = site->next;
    return site;
}

static const struct site *site_by_number(const struct mesh *mesh, uint32_t number)
{
    const struct site *site = mesh->sites;
    while (site && site->number != number)
        site = site->next;
    return site;
}

static int compare_sites(const struct site *a, const struct site *b)
{
    return strcmp(a->upf, b->upf);
}

struct site *mesh_add_site(struct mesh *mesh, const char *upf, uint32_t number)
{
    if (!number)
        for (number = MESH_FIRST_ID; site_by_number(mesh, number);)
            number++;
    struct site *site = memory_zalloc(sizeof(*site));
    *site = (struct site){.number = number, .install = REC__INSTALL__INIT, .all_pending = true};
    text_copy(site->upf, sizeof(site->upf), upf);
    site->install.upf = site->upf;
    LL_INSERT_INORDER(mesh->sites, site, compare_sites);
    return site;
}

void mesh_remove_site(struct mesh *mesh, struct site *site)
{
    LL_DELETE(mesh->sites, site);
    ledger_clear(&site->ledger);
    arena_free(&site->text);
    free(site->pending);
    free(site);
}

struct route *mesh_route(const struct mesh *mesh, const char *session)
{
    struct route *route = NULL;
    HASH_FIND(by_session, mesh->by_session, session, strlen(session), route);
    return route;
}

static struct route *route_by_id(const struct mesh *mesh, uint32_t id)
{
    struct route *route = NULL;
    HASH_FIND(by_id, mesh->by_id, &id, sizeof(id), route);
    return route;
}

static uint32_t free_id(struct mesh *mesh)
{
    if (HASH_CNT(by_id, mesh->by_id) > MESH_LAST_ID - MESH_FIRST_ID)
        return 0;
    do
        mesh->last_id = mesh->last_id < MESH_FIRST_ID || mesh->last_id == MESH_LAST_ID
                            ? MESH_FIRST_ID
                            : mesh->last_id + 1;
    while (route_by_id(mesh, mesh->last_id));
    return mesh->last_id;
}

/* A site's first or last route changes the shape of the mesh. */
static void move_route(struct mesh *mesh, struct route *route, struct site *site)
{
    if (site && site->routes++ == 0)
        mesh_replan(mesh);
    if (route->site && --route->site->routes == 0)
        mesh_replan(mesh);
    route->site = site;
    touch(mesh, RULE_KEY(RULE_PDR, route->id));
}

struct route *mesh_put(struct mesh *mesh, uint32_t id, const char *session, struct site *site,
                       const struct ip_addr *ipv4, const struct ip_addr *ipv6)
{
    struct route *route = mesh_route(mesh, session);
    if (!route) {
        if (!id && !(id = free_id(mesh)))
            return NULL;
        route = memory_zalloc(sizeof(*route));
        route->id = mesh->last_id = id;
        text_copy(route->session, sizeof(route->session), session);
        HASH_ADD(by_id, mesh->by_id, id, sizeof(id), route);
        HASH_ADD(by_session, mesh->by_session, session, strlen(route->session), route);
    }
    route->ipv4 = *ipv4;
    route->ipv6 = *ipv6;
    move_route(mesh, route, site);
    return route;
}

void mesh_drop(struct mesh *mesh, struct route *route)
{
    move_route(mesh, route, NULL);
    HASH_DELETE(by_id, mesh->by_id, route);
    HASH_DELETE(by_session, mesh->by_session, route);
    free(route);
}

void mesh_clear(struct mesh *mesh)
{
    struct route *route = mesh->by_id;
    HASH_CLEAR(by_session, mesh->by_session);
    HASH_CLEAR(by_id, mesh->by_id);
    while (route) {
        struct route *next = route->by_id.next;
        free(route);
        route = next;
    }
    while (mesh->sites)
        mesh_remove_site(mesh, mesh->sites);
}

bool mesh_wants(const struct mesh *mesh, const struct site *site)
{
    return site->routes && site->routes < HASH_CNT(by_id, mesh->by_id);
}

bool mesh_reaches(const struct mesh *mesh, const struct site *site)
{
    return mesh_wants(mesh, site) && site->install.teid;
}

static const struct pfcp_far *far_to_peer(const struct mesh *mesh, const struct site *peer,
                                          struct arena *arena)
{
    struct ip_addr address;
    if (ip_parse(peer->install.address, &address) < 0)
        return NULL;
    struct pfcp_forwarding forwarding = {
        .destination_interface = PFCP_SET(PFCP_DESTINATION_CORE),
        .interface_type = PFCP_SET(PFCP_INTERFACE_N19),
        .network_instance = mesh->instance,
        .outer_header = rule_tunnel_header(&address, peer->install.teid, arena),
    };
    return ARENA_NEW(arena, struct pfcp_far,
                     {.id = peer->number,
                      .action = PFCP_SET(PFCP_ACTION_FORW),
                      .forwarding = arena_copy(arena, &forwarding, sizeof(forwarding))});
}

static const struct pfcp_far *far_to_internal(const struct mesh *mesh, struct arena *arena)
{
    static const struct pfcp_outer_header from_n19 = {.flags = PFCP_OUTER_N19};
    struct pfcp_forwarding forwarding = {
        .destination_interface = PFCP_SET(PFCP_DESTINATION_VN_INTERNAL),
        .network_instance = mesh->instance,
        .outer_header = &from_n19,
    };
    return ARENA_NEW(arena, struct pfcp_far,
                     {.id = FAR_TO_INTERNAL,
                      .action = PFCP_SET(PFCP_ACTION_FORW),
                      .forwarding = arena_copy(arena, &forwarding, sizeof(forwarding))});
}

static const struct pfcp_pdr *pdr_from_n19(const struct mesh *mesh, struct arena *arena)
{
    static const struct pfcp_f_teid any = {.flags = PFCP_F_TEID_CHOOSE | PFCP_F_TEID_V4 |
                                                    PFCP_F_TEID_V6};
    struct pfcp_pdi pdi = {
        .source_interface = PFCP_SOURCE_CORE,
        .interface_type = PFCP_SET(PFCP_INTERFACE_N19),
        .f_teid = &any,
        .network_instance = mesh->instance,
    };
    return ARENA_NEW(arena, struct pfcp_pdr,
                     {.id = PDR_FROM_N19,
                      .precedence = PFCP_SET(PRECEDENCE),
                      .pdi = arena_copy(arena, &pdi, sizeof(pdi)),
                      .outer_removal = PFCP_SET(PFCP_REMOVE_GTPU),
                      .far_id = PFCP_SET(FAR_TO_INTERNAL)});
}

/* It ranks below a member's own rules, so that one who has just moved here is served here. */
static const struct pfcp_pdr *pdr_for_route(const struct mesh *mesh, const struct route *route,
                                            struct arena *arena)
{
    struct pfcp_ue_ip member = {
        .flags = PFCP_UE_IP_DESTINATION, .v4 = route->ipv4, .v6 = route->ipv6};
    struct pfcp_pdi pdi = {
        .source_interface = PFCP_SOURCE_VN_INTERNAL,
        .network_instance = mesh->instance,
        .ue_ips = {arena_copy(arena, &member, sizeof(member)), 1, false},
    };
    return ARENA_NEW(arena, struct pfcp_pdr,
                     {.id = route->id,
                      .precedence = PFCP_SET(PRECEDENCE),
                      .pdi = arena_copy(arena, &pdi, sizeof(pdi)),
                      .far_id = PFCP_SET(route->site->number)});
}

/* The plan: the rule that a site should have under a key, or NULL. */
static const void *plan(const struct mesh *mesh, const struct site *site, uint32_t key,
                        struct arena *arena)
{
    if (!mesh_wants(mesh, site))
        return NULL;
    if (key == RULE_KEY(RULE_FAR, FAR_TO_INTERNAL))
        return far_to_internal(mesh, arena);
    if (key == RULE_KEY(RULE_PDR, PDR_FROM_N19))
        return pdr_from_n19(mesh, arena);

    const struct route *route = RULE_KIND(key) == RULE_PDR ? route_by_id(mesh, RULE_ID(key)) : NULL;
    const struct site *peer =
        RULE_KIND(key) == RULE_FAR ? site_by_number(mesh, RULE_ID(key)) : NULL;
    if (route)
        peer = route->site;
    if (!peer || peer == site || !mesh_reaches(mesh, peer))
        return NULL;
    return route ? (const void *)pdr_for_route(mesh, route, arena) : far_to_peer(mesh, peer, arena);
}

static void compare(const struct mesh *mesh, const struct site *site, uint32_t key,
                    struct changes *changes, struct arena *arena)
{
    changes_add(changes, arena, &site->ledger, key, plan(mesh, site, key, arena));
}

static void compare_all(const struct mesh *mesh, const struct site *site, struct changes *changes,
                        struct arena *arena)
{
    compare(mesh, site, RULE_KEY(RULE_FAR, FAR_TO_INTERNAL), changes, arena);
    compare(mesh, site, RULE_KEY(RULE_PDR, PDR_FROM_N19), changes, arena);
    for (const struct site *peer = mesh->sites; peer; peer = peer->next)
        compare(mesh, site, RULE_KEY(RULE_FAR, peer->number), changes, arena);
    for (const struct route *route = mesh->by_id; route; route = route->by_id.next)
        compare(mesh, site, RULE_KEY(RULE_PDR, route->id), changes, arena);

    const uint64_t *installed = ledger_list(&site->ledger, arena);
    for (size_t i = 0; i < ledger_size(&site->ledger); i++) {
        uint32_t key = (uint32_t)(installed[i] >> 32);
        if (RULE_KIND(key) != RULE_PDR || !route_by_id(mesh, RULE_ID(key)))
            compare(mesh, site, key, changes, arena);
    }
}

struct changes mesh_changes(const struct mesh *mesh, struct site *site, struct arena *arena)
{
    struct changes changes = {0};
    if (site->all_pending)
        compare_all(mesh, site, &changes, arena);
    for (size_t i = 0; i < site->pending_count; i++)
        compare(mesh, site, site->pending[i], &changes, arena);
    changes_sort(&changes);
    site->pending_count = 0;
    site->all_pending = false;
    return changes;
}
