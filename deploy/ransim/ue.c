#include "deploy/ransim/ue.h"

#include "common/memory.h"
#include "deploy/ransim/device.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>
#include <utlist.h>

enum { BURST = 64, DEFAULT_QFI = 1 };

enum state { UE_WAITING, UE_OPENING, UE_OPEN, UE_ENDED };

struct ue {
    struct ran *ran;
    char *name;
    char *id; /* of its session */
    char *netns;
    bool owns_netns;
    Weft__SessionCreate *create;
    uint32_t fixed_teid;
    struct gnb_tunnel tunnel;
    int fd; /* of its device, or -1 */
    struct event *readable;
    struct event *retry;
    char *addresses; /* that the device has */
    char *last_note;
    enum state state;
    bool calling, stale, paged, leaving;
    struct ue *prev, *next;
};

static void advance(struct ue *ue);

/* Logs its new state, unless that is what it logged last. Takes `text`. */
static void note(struct ue *ue, enum log_level level, char *text)
{
    if (!ue->last_note || strcmp(ue->last_note, text) != 0)
        log_write(level, "%s: %s", ue->name, text);
    free(ue->last_note);
    ue->last_note = text;
}

static void on_uplink(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    static uint8_t packet[1 << 16];
    struct ue *ue = context;
    ssize_t size = 0;
    for (int i = 0; i < BURST && (size = read(fd, packet, sizeof(packet))) > 0; i++)
        gnb_send(ue->ran->gnb, &ue->tunnel, packet, (size_t)size);
    if (size < 0 && errno == EBADFD) {
        note(ue, LOG_LEVEL_WARNING, memory_string("its device was deleted"));
        event_del(ue->readable);
    }
}

static void on_downlink(struct gnb_tunnel *tunnel, const uint8_t *payload, size_t size)
{
    struct ue *ue = CONTAINER_OF(tunnel, struct ue, tunnel);
    if (ue->fd >= 0 && write(ue->fd, payload, size) < 0)
        log_debug("%s: its device refused a packet: %s", ue->name, strerror(errno));
}

static void close_device(struct ue *ue)
{
    if (ue->fd < 0)
        return;
    event_free(ue->readable);
    close(ue->fd);
    ue->fd = -1;
}

static int update_device(struct ue *ue, const Weft__Session *session, struct error *error)
{
    char *addresses = memory_printf("%s%s%s", session->ipv4 ? session->ipv4 : "",
                                    session->ipv4 && session->ipv6 ? " " : "",
                                    session->ipv6 ? session->ipv6 : "");
    bool unchanged = ue->fd >= 0 && strcmp(addresses, ue->addresses) == 0;
    free(ue->addresses);
    ue->addresses = addresses;
    if (unchanged)
        return 0;
    close_device(ue);
    int result = device_add_namespace(ue->netns, error);
    ue->owns_netns |= result > 0;
    if (result >= 0)
        result = device_open(ue->netns, session, ue->ran->settings->mtu, error);
    if (result < 0)
        return result;
    ue->fd = result;
    ue->readable = event_new(ue->ran->base, ue->fd, EV_READ | EV_PERSIST, on_uplink, ue);
    return event_add(ue->readable, NULL);
}

static int adopt(struct ue *ue, const Weft__Session *session, struct error *error)
{
    struct gnb_tunnel *tunnel = &ue->tunnel;
    if (!session->uplink || !session->uplink->address ||
        ip_parse(session->uplink->address, &tunnel->upf) < 0)
        return error_set(error, EAGAIN, "the session has no uplink tunnel");
    tunnel->upf_teid = session->uplink->teid;
    tunnel->qfi = DEFAULT_QFI;
    for (size_t i = 0; i < session->n_flows; i++)
        if (session->flows[i]->n_filters == 0)
            tunnel->qfi = session->flows[i]->qfi & 0x3f;
    const Weft__Tunnel *downlink = session->downlink;
    if (downlink && downlink->address && ip_parse(downlink->address, &tunnel->local) == 0 &&
        downlink->teid != tunnel->teid) {
        gnb_remove(ue->ran->gnb, tunnel);
        tunnel->teid = downlink->teid;
        gnb_add(ue->ran->gnb, tunnel);
    }
    return update_device(ue, session, error);
}

static void on_session(void *context, const Weft__Reply *reply)
{
    struct ue *ue = context;
    ue->calling = false;
    if (ue->ran->stopped)
        return;
    struct error error;
    error_set(&error, 0, "%s", reply->error ? reply->error : "the reply has no session");
    if (reply->result_case == WEFT__REPLY__RESULT_SESSION &&
        adopt(ue, reply->session, &error) == 0) {
        ue->state = UE_OPEN;
        note(ue, LOG_LEVEL_INFO,
             memory_printf("up with %s on %s", ue->addresses,
                           reply->session->upf ? reply->session->upf : "a UPF"));
    } else if (ue->state == UE_OPEN && reply->outcome == WEFT__OUTCOME__NOT_FOUND) {
        ue->state = UE_ENDED;
        close_device(ue);
        note(ue, LOG_LEVEL_INFO, memory_string("the network ended its session"));
    } else {
        note(ue, LOG_LEVEL_WARNING, memory_string(error.text));
        ue->stale = true;
        evtimer_add(ue->retry, &(struct timeval){.tv_sec = 1});
    }
    advance(ue);
}

static void destroy(struct ue *ue)
{
    close_device(ue);
    if (ue->owns_netns)
        device_remove_namespace(ue->netns);
    gnb_remove(ue->ran->gnb, &ue->tunnel);
    DL_DELETE(ue->ran->ues, ue);
    event_free(ue->retry);
    weft__session_create__free_unpacked(ue->create, NULL);
    free(ue->name);
    free(ue->id);
    free(ue->netns);
    free(ue->addresses);
    free(ue->last_note);
    free(ue);
}

static void on_released(void *context, const Weft__Reply *reply)
{
    struct ue *ue = context;
    struct ran *ran = ue->ran;
    if (reply->outcome == WEFT__OUTCOME__DONE || reply->outcome == WEFT__OUTCOME__NOT_FOUND)
        log_info("%s: left", ue->name);
    else
        log_warning("%s: left, but its session stays: %s", ue->name,
                    reply->error ? reply->error : "no reason given");
    destroy(ue);
    for (struct ue *other = ran->ues; other; other = other->next)
        advance(other);
    ran->ue_left(ran);
}

static bool predecessor_remains(const struct ue *ue)
{
    for (const struct ue *other = ue->ran->ues; other != ue; other = other->next)
        if (strcmp(other->name, ue->name) == 0 || strcmp(other->id, ue->id) == 0)
            return true;
    return false;
}

/* Makes the next call that its state asks for, if any. */
static void advance(struct ue *ue)
{
    if (ue->calling || ue->ran->stopped || (evtimer_pending(ue->retry, NULL) && !ue->leaving))
        return;
    Weft__Request request = WEFT__REQUEST__INIT;
    Weft__Name name = {.base = PROTOBUF_C_MESSAGE_INIT(&weft__name__descriptor), .name = ue->id};
    Weft__SessionAccess access = WEFT__SESSION_ACCESS__INIT;
    access.id = ue->id;
    if (ue->leaving) {
        request.call_case = WEFT__REQUEST__CALL_SESSION_RELEASE;
        request.session_release = &name;
    } else if (ue->state == UE_OPENING || (ue->state == UE_WAITING && !predecessor_remains(ue))) {
        ue->state = UE_OPENING;
        ue->create->downlink->teid = ue->tunnel.teid;
        request.call_case = WEFT__REQUEST__CALL_SESSION_CREATE;
        request.session_create = ue->create;
    } else if (ue->state == UE_OPEN && ue->paged) {
        request.call_case = WEFT__REQUEST__CALL_SESSION_RESUME;
        request.session_resume = &access;
    } else if (ue->state == UE_OPEN && ue->stale) {
        request.call_case = WEFT__REQUEST__CALL_SESSION_SHOW;
        request.session_show = &name;
    } else {
        return;
    }
    ue->calling = true;
    ue->stale = ue->paged = false;
    api_client_call(ue->ran->client, &request, ue->leaving ? on_released : on_session, ue);
}

static void on_retry(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what;
    advance(context);
}

static void add(struct ran *ran, const struct ue_settings *settings)
{
    struct ip_text address = ip_format(&ran->settings->address[0]);
    Weft__Tunnel downlink = WEFT__TUNNEL__INIT;
    downlink.address = address.text;
    downlink.has_teid = true;
    Weft__SessionCreate create = WEFT__SESSION_CREATE__INIT;
    create.supi = settings->supi;
    create.gpsi = settings->gpsi;
    create.dnn = settings->dnn;
    create.upf = settings->upf;
    create.type = settings->type;
    create.downlink = &downlink;
    API_SET(&create, pdu_id, settings->pdu_id);

    struct ue *ue = memory_zalloc(sizeof(*ue));
    *ue = (struct ue){
        .ran = ran,
        .name = memory_string(settings->name),
        .id = memory_printf("%s/%u", settings->supi, settings->pdu_id),
        .netns = memory_printf("%s%s", ran->settings->namespace_prefix, settings->name),
        .create = api_message_copy(&create.base),
        .fixed_teid = settings->teid,
        .fd = -1,
        .retry = evtimer_new(ran->base, on_retry, ue),
    };
    ue->tunnel =
        (struct gnb_tunnel){.teid = settings->teid, .name = ue->name, .deliver = on_downlink};
    if (!settings->teid) /* the same after a restart, so that creating again is a repeat */
        HASH_VALUE(ue->id, strlen(ue->id), ue->tunnel.teid);
    gnb_add(ran->gnb, &ue->tunnel);
    DL_APPEND(ran->ues, ue);
}

static bool same_text(const char *a, const char *b)
{
    return strcmp(a ? a : "", b ? b : "") == 0;
}

static bool matches(const struct ue *ue, const struct ue_settings *settings)
{
    const Weft__SessionCreate *create = ue->create;
    return same_text(ue->name, settings->name) && same_text(create->supi, settings->supi) &&
           same_text(create->gpsi, settings->gpsi) && same_text(create->dnn, settings->dnn) &&
           same_text(create->upf, settings->upf) && same_text(create->type, settings->type) &&
           create->pdu_id == settings->pdu_id && ue->fixed_teid == settings->teid;
}

void ue_sync_all(struct ran *ran, const struct ue_settings *wanted, size_t count)
{
    bool *present = memory_array(count, sizeof(*present));
    for (struct ue *ue = ran->ues; ue; ue = ue->next) {
        size_t i = 0;
        while (i < count && !matches(ue, &wanted[i]))
            i++;
        ue->leaving |= i == count;
        if (!ue->leaving)
            present[i] = true;
        if (ue->state == UE_ENDED)
            ue->state = UE_OPENING;
    }
    for (size_t i = 0; i < count; i++)
        if (!present[i])
            add(ran, &wanted[i]);
    free(present);
    for (struct ue *ue = ran->ues; ue; ue = ue->next)
        advance(ue);
}

void ue_notify(struct ran *ran, const char *session, bool paged)
{
    for (struct ue *ue = ran->ues; ue; ue = ue->next) {
        if (session && strcmp(ue->id, session) != 0)
            continue;
        ue->stale = true;
        ue->paged |= paged;
        advance(ue);
    }
}

void ue_drop_all(struct ran *ran)
{
    while (ran->ues)
        destroy(ran->ues);
}
