#include "smfctl/session/place.h"

#include "common/text.h"
#include "smfctl/message.h"
#include "smfctl/n4/portions.h"
#include "smfctl/vn/group.h"

#include <errno.h>

/* Why the UPF could never serve the session, or NULL. */
static const char *unfit(const struct upf *upf, const struct session *session,
                         const struct dnn *dnn)
{
    struct ip_addr gnb = {0};
    if (!upf_settings_serve(upf->settings, dnn))
        return "its `dnns` do not include this DNN";
    if (upf->state != UPF_UP)
        return NULL; /* its features are not known */
    if (*session->record->group && !(upf->features & PFCP_UP_GCOM && upf->features & PFCP_UP_FTUP))
        return "it does not announce 5G VN group communication (GCOM)";
    if (dnn->allocation == ALLOCATION_UPF && !(upf->features & PFCP_UP_UEIP))
        return "it does not announce UE address allocation (UEIP)";
    if (dnn->allocation == ALLOCATION_PORTIONS && !(upf->weft_features & PFCP_WEFT_PORTIONS))
        return "it does not lend portions of its pools";
    if (!(upf->features & PFCP_UP_FTUP) &&
        (ip_parse(session->record->gnb, &gnb) < 0 || gnb.family != upf->settings->n3.family))
        return "it does not allocate F-TEIDs (FTUP), so it needs an `n3` address of the gNB's IP "
               "version";
    return NULL;
}

static int judge(const struct upf *upf, const struct session *session, const struct dnn *dnn,
                 struct error *error)
{
    const char *why = unfit(upf, session, dnn);
    if (why)
        return error_set(error, EPERM, "UPF \"%s\" cannot serve it: %s", upf->name, why);
    if (upf->state != UPF_UP)
        return error_set(error, EHOSTUNREACH, "UPF \"%s\" at %s is unreachable: %s", upf->name,
                         upf->host, upf->problem.text);
    if (upf_evacuating(upf))
        return error_set(error, EPERM, "UPF \"%s\" is draining", upf->name);
    if (upf->settings->capacity && upf->sessions >= upf->settings->capacity)
        return error_set(error, ENOSPC, "UPF \"%s\" is at its capacity of %u sessions", upf->name,
                         upf->settings->capacity);
    return 0;
}

/* Members together need no N19, so a group's own UPFs come first, the fullest of them best. */
static int64_t merit(const struct upf *upf, const struct group *group)
{
    const struct site *site = group ? mesh_site(&group->mesh, upf->name) : NULL;
    if (site && site->routes)
        return 1 + (int64_t)site->routes;
    return group && strcmp(group->favourite, upf->name) == 0 ? 1 : -(int64_t)upf->sessions;
}

static int choose(const struct session *session, const struct dnn *dnn, const struct group *group,
                  struct upf **out, struct error *error)
{
    struct upf *upfs[FLEET_SLOTS];
    size_t count = fleet_list(session->smf->fleet, upfs);
    int result = error_set(error, EPERM, "no UPF can take the session%s",
                           count ? "" : ": the network has none");
    const char *separator = ": ";
    *out = NULL;
    for (size_t i = 0; i < count; i++) {
        struct error why;
        struct error so_far = *error;
        int verdict = judge(upfs[i], session, dnn, &why);
        if (verdict == 0 && (!*out || merit(upfs[i], group) > merit(*out, group)))
            *out = upfs[i];
        if (verdict == 0)
            continue;
        error_set(error, 0, "%s%s%s", so_far.text, separator, why.text);
        separator = "; ";
        if (result != -EHOSTUNREACH) /* the one cause that may pass by itself */
            result = verdict;
    }
    return *out ? 0 : result;
}

int place_session(struct session *session, const char *wanted, struct error *error)
{
    const struct smf *smf = session->smf;
    Rec__Session *record = session->record;
    const struct dnn *dnn = network_dnn(session->network, record->dnn);
    struct group *group = NULL;
    struct upf *upf = NULL;
    int result = *record->group ? group_open(smf, session->shard, record->group, &group, error) : 0;
    if (result == 0)
        result = fleet_await(smf->fleet, error);
    if (result == 0 && wanted)
        result = (upf = fleet_need(smf->fleet, wanted, error)) ? judge(upf, session, dnn, error)
                                                               : -ENOENT;
    else if (result == 0)
        result = choose(session, dnn, group, &upf, error);
    if (result < 0 || !upf)
        return result;

    upf->sessions++; /* until the next view says so */
    if (group)
        text_copy(group->favourite, sizeof(group->favourite), upf->name);
    record->install = message_new(&session->arena, &rec__install__descriptor);
    record->install->upf = arena_string(&session->arena, upf->name);
    record->install->cp_seid = shard_new_seid(session->shard);
    ledger_clear(&session->ledger);
    return 0;
}

static int take_from_portions(struct session *session, struct address_source *source,
                              struct ip_addr *out, struct error *error)
{
    struct upf *upf = fleet_need(session->smf->fleet, source->upf, error);
    int result = upf ? -ENOSPC : -ENOENT;
    for (int tries = 0; result == -ENOSPC && tries < 64; tries++) {
        struct ipam_set held = {0};
        size_t count = portions_held(upf, source->dnn, source->family, &held);
        source->portions = &held;
        result = allocator_take(session->smf->allocator, source, out, error);
        source->portions = NULL;
        ipam_set_clear(&held);
        int grown =
            result == -ENOSPC ? portions_grow(upf, source->dnn, source->family, count, error) : 0;
        if (grown < 0)
            return grown;
    }
    return result;
}

static int place_address(struct session *session, const struct dnn *dnn, enum ip_family family,
                         char **text, struct error *error)
{
    Rec__Session *record = session->record;
    struct address_source source = {session->network, dnn, family, record->address_of, NULL};
    char supi[SESSION_ID_SIZE];
    text_copy(supi, strcspn(session->id, "/") + 1, session->id);
    const struct ip_addr *fixed = dnn_static(dnn, supi, family);

    struct ip_addr address = fixed ? *fixed : (struct ip_addr){0};
    int result = 0;
    *text = "";
    if (!dnn_type_has((enum dnn_type)record->type, family) || dnn->allocation == ALLOCATION_UPF)
        return 0;
    if (dnn->allocation == ALLOCATION_PORTIONS)
        result = take_from_portions(session, &source, &address, error);
    else if (!fixed)
        result = allocator_take(session->smf->allocator, &source, &address, error);
    if (result == 0)
        *text = arena_string(&session->arena, ip_format(&address).text);
    return result;
}

int place_addresses(struct session *session, struct error *error)
{
    Rec__Session *record = session->record;
    const struct dnn *dnn = network_dnn(session->network, record->dnn);
    record->address_of = dnn->allocation == ALLOCATION_SMF ? "" : record->install->upf;
    int result = place_address(session, dnn, IP_V4, &record->ipv4, error);
    return result < 0 ? result : place_address(session, dnn, IP_V6, &record->ipv6, error);
}
