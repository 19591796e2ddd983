/* A 5G VN group's members by UPF, and the group-level rules that follow from them
 * (TS 23.501 5.8.2.13.1). No I/O.
 *
 * A site is a UPF with members. Once there are two, each has a group-level session with one N19
 * tunnel end for all its peers, a FAR towards each peer, and a PDR for each member elsewhere.
 * Every change notes the few rules that it may affect, so planning costs what the change costs. */
#pragma once

#include "proto/store/record.pb-c.h"
#include "smfctl/n4/rules.h"
#include "smfctl/names.h"

#include <uthash.h>

/* Rule ids below this are the same in every group-level session; the rest are routes and sites. */
#define MESH_FIRST_ID 64
#define MESH_LAST_ID  UINT16_MAX

struct site {
    char upf[NAME_SIZE];
    uint32_t number; /* the id of the FAR towards it */
    size_t routes;
    Rec__Install install;
    struct arena text; /* of the install */
    struct ledger ledger;

    /* What may differ from the plan: everything, or these keys. */
    bool all_pending;
    uint32_t *pending;
    size_t pending_count;
    struct site *next;
};

struct route {
    uint32_t id; /* of its PDR */
    char session[SESSION_ID_SIZE];
    struct site *site;
    struct ip_addr ipv4, ipv6;
    UT_hash_handle by_id, by_session;
};

struct mesh {
    char instance[NAME_SIZE]; /* the Network Instance */
    struct site *sites;
    struct route *by_id, *by_session;
    uint32_t last_id;
};

/* A group's Network Instance. It names the set too, since sets that share a UPF may use the same
 * names for their groups. */
void mesh_instance(const char *set, const char *group, char out[NAME_SIZE]);

void mesh_clear(struct mesh *mesh);

struct site *mesh_site(const struct mesh *mesh, const char *upf);
/* With number 0 it chooses one. */
struct site *mesh_add_site(struct mesh *mesh, const char *upf, uint32_t number);
/* Only a site with no routes. */
void mesh_remove_site(struct mesh *mesh, struct site *site);

struct route *mesh_route(const struct mesh *mesh, const char *session);
/* Adds or changes a session's route; `id` is 0 except when loading. NULL if ids have run out. */
struct route *mesh_put(struct mesh *mesh, uint32_t id, const char *session, struct site *site,
                       const struct ip_addr *ipv4, const struct ip_addr *ipv6);
void mesh_drop(struct mesh *mesh, struct route *route);

/* Whether the site should have a group-level session. */
bool mesh_wants(const struct mesh *mesh, const struct site *site);
/* Whether other sites can send to it. */
bool mesh_reaches(const struct mesh *mesh, const struct site *site);
/* Call after a site's tunnel has changed. */
void mesh_replan(struct mesh *mesh);

/* What the site needs, sorted. Nothing is pending afterwards. */
struct changes mesh_changes(const struct mesh *mesh, struct site *site, struct arena *arena);
bool site_has_pending(const struct site *site);
void site_replan(struct site *site);
