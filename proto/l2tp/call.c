/* Calls: from the choice of an LNS, through the incoming-call exchange and PPP, to their end. */
#include "common/memory.h"
#include "proto/l2tp/lac_private.h"

#include <utlist.h>

enum { FRAMING_SYNCHRONOUS = 1, NOMINAL_SPEED = 1000000000, ADMINISTRATIVE_REASONS = 3 };

static void set_timed(struct lac_call *call, bool is_timed)
{
    if (is_timed && !call->previous_timed)
        DL_APPEND2(call->lac->timed, call, previous_timed, next_timed);
    if (!is_timed && call->previous_timed) {
        DL_DELETE2(call->lac->timed, call, previous_timed, next_timed);
        call->previous_timed = NULL;
    }
}

static void forget_targets(struct lac_call *call)
{
    if (!call->targets)
        return;
    explicit_bzero(call->targets, call->target_count * sizeof(*call->targets));
    free(call->targets);
    call->targets = NULL;
    call->lac->dialing_count--;
}

static void change(struct lac_call *call, enum lac_state state, const char *trouble)
{
    call->status.state = state;
    call->status.trouble = trouble;
    forget_targets(call);
    set_timed(call, false);
    if (!call->previous_changed)
        DL_APPEND2(call->lac->changed, call, previous_changed, next_changed);
}

void call_disconnect(struct lac_tunnel *tunnel, uint16_t session, uint16_t peer_session, msec_t now)
{
    struct l2tp_draft draft;
    l2tp_begin(&draft, L2TP_CDN);
    l2tp_add16(&draft, L2TP_AVP_RESULT, ADMINISTRATIVE_REASONS);
    l2tp_add16(&draft, L2TP_AVP_SESSION_ID, session);
    channel_send(&tunnel->channel, peer_session, &draft, now);
}

/* A reply that comes after the call has left is disconnected when it does. */
static void leave_tunnel(struct lac_call *call, msec_t now)
{
    struct lac_tunnel *tunnel = call->tunnel;
    if (!tunnel)
        return;
    if (tunnel->state == TUNNEL_OPEN && call->status.peer_session)
        call_disconnect(tunnel, call->status.session, call->status.peer_session, now);
    DL_DELETE(tunnel->calls, call);
    call->tunnel = NULL;
    call->status.peer_session = 0;
}

static void finish(struct lac_call *call, enum lac_state state, const char *trouble, msec_t now)
{
    leave_tunnel(call, now);
    change(call, call->status.state == LAC_UP ? LAC_CALL_ENDED : state, trouble);
}

/* With no LNS left, the call ends as the last one did. */
static void try_next(struct lac_call *call, enum lac_state state, const char *trouble, msec_t now)
{
    leave_tunnel(call, now);
    while (!call->tunnel && call->tried < call->target_count && now < call->up_by)
        call->tunnel = tunnel_for(call->lac, &call->targets[call->tried++], now);
    if (!call->tunnel) {
        change(call, state, trouble);
        return;
    }
    DL_APPEND(call->tunnel->calls, call);
    call->step = CALL_NEEDS_TUNNEL;
    call->status.peer = call->tunnel->peer;
    if (call->tunnel->state == TUNNEL_OPEN)
        call_request(call, now);
}

void call_lose_tunnel(struct lac_call *call, enum lac_state state, const char *trouble, msec_t now)
{
    if (call->status.state == LAC_DIALING) {
        try_next(call, state, trouble, now);
        return;
    }
    leave_tunnel(call, now);
    change(call, LAC_TUNNEL_ENDED, trouble);
}

void call_request(struct lac_call *call, msec_t now)
{
    struct l2tp_draft draft;
    l2tp_begin(&draft, L2TP_ICRQ);
    l2tp_add16(&draft, L2TP_AVP_SESSION_ID, call->status.session);
    l2tp_add32(&draft, L2TP_AVP_SERIAL, ++call->lac->serial);
    if (call->calling.size)
        l2tp_add(&draft, L2TP_AVP_CALLING, l2tp_text_bytes(&call->calling));
    if (call->called.size)
        l2tp_add(&draft, L2TP_AVP_CALLED, l2tp_text_bytes(&call->called));
    call->step = CALL_REQUESTED;
    call->answer_by = now + call->lac->config.answer_timeout;
    channel_send(&call->tunnel->channel, 0, &draft, now);
}

static void send_ppp(struct ppp *ppp, uint16_t protocol, const uint8_t *packet, size_t size)
{
    struct lac_call *call = CONTAINER_OF(ppp, struct lac_call, ppp);
    struct l2tp_header header = {.tunnel = call->tunnel->channel.peer_tunnel,
                                 .session = call->status.peer_session};
    uint8_t datagram[L2TP_MAX_DATA_HEAD + PPP_MAX_PACKET];
    uint8_t *body = memcpy(datagram + L2TP_MAX_DATA_HEAD, packet, size);
    size_t head = l2tp_write_data_head(&header, protocol, body);
    call->lac->config.send(call->lac->config.context, &call->tunnel->peer, body - head,
                           head + size);
}

static void add_proxy_authentication(const struct lac_call *call, struct l2tp_draft *draft)
{
    const struct ppp_terms *terms = &call->terms;
    struct l2tp_text from_ue, to_ue;
    ppp_proxied_options(&call->ppp, &from_ue, &to_ue);
    l2tp_add(draft, L2TP_AVP_FIRST_RECEIVED_LCP, l2tp_text_bytes(&from_ue));
    l2tp_add(draft, L2TP_AVP_LAST_SENT_LCP, l2tp_text_bytes(&to_ue));
    l2tp_add(draft, L2TP_AVP_LAST_RECEIVED_LCP, l2tp_text_bytes(&from_ue));
    l2tp_add16(draft, L2TP_AVP_PROXY_TYPE, terms->proof);
    l2tp_add(draft, L2TP_AVP_PROXY_NAME, l2tp_text_bytes(&terms->name));
    if (terms->challenge.size)
        l2tp_add(draft, L2TP_AVP_PROXY_CHALLENGE, l2tp_text_bytes(&terms->challenge));
    if (terms->proof != PPP_PROOF_TEXT)
        l2tp_add16(draft, L2TP_AVP_PROXY_ID, terms->id);
    l2tp_add_hidden(draft, L2TP_AVP_PROXY_RESPONSE, l2tp_text_bytes(&terms->response),
                    l2tp_text_bytes(&call->tunnel->target.password));
}

static void connect_call(struct lac_call *call, msec_t now)
{
    struct l2tp_draft draft;
    call->step = CALL_CONNECTED;
    ppp_start(&call->ppp, &call->terms, send_ppp, now);
    l2tp_begin(&draft, L2TP_ICCN);
    l2tp_add32(&draft, L2TP_AVP_SPEED, NOMINAL_SPEED);
    l2tp_add32(&draft, L2TP_AVP_FRAMING, FRAMING_SYNCHRONOUS);
    if (call->ppp.is_proxied)
        add_proxy_authentication(call, &draft);
    channel_send(&call->tunnel->channel, call->status.peer_session, &draft, now);
    explicit_bzero(draft.bytes, draft.size);
}

static void come_up(struct lac_call *call)
{
    struct lac_status *status = &call->status;
    status->peer = call->tunnel->peer;
    status->tunnel = call->tunnel->id;
    status->peer_tunnel = call->tunnel->channel.peer_tunnel;
    status->peer_mru = call->ppp.peer_mru;
    for (unsigned place = 0; place < PPP_MAX_OPTIONS; place++)
        status->addresses[place] = ppp_agreed(&call->ppp, place);
    status->addresses[PPP_ADDRESS] = call->ppp.address;
    call->tunnel->penalty_ends = 0;
    change(call, LAC_UP, NULL);
}

/* Another LNS would refuse the same password, and repeats may lock the account. */
static void follow_ppp(struct lac_call *call, msec_t now)
{
    const struct ppp *ppp = &call->ppp;
    bool is_dialing = call->status.state == LAC_DIALING;
    if (ppp->phase == PPP_ENDED && is_dialing)
        try_next(call, LAC_CALL_FAILED, ppp->trouble, now);
    else if (ppp->phase >= PPP_REFUSED)
        finish(call, LAC_USER_REFUSED, ppp->trouble, now);
    else if (ppp->phase == PPP_OPEN && is_dialing)
        come_up(call);
    else
        set_timed(call, ppp->phase != PPP_OPEN);
}

void call_receive_control(struct lac_call *call, const struct l2tp_control *control, msec_t now)
{
    bool is_reply = control->type == L2TP_ICRP && call->step == CALL_REQUESTED;
    if (is_reply)
        call->status.peer_session = l2tp_number(control, L2TP_AVP_SESSION_ID);
    if (control->type == L2TP_CDN)
        call->status.peer_session = 0;

    if (control->is_understood && call->status.peer_session) {
        if (is_reply)
            connect_call(call, now);
    } else if (call->step == CALL_CONNECTED) {
        ppp_lose(&call->ppp);
        follow_ppp(call, now);
    } else {
        try_next(call, LAC_CALL_FAILED, "the LNS did not take the call", now);
    }
}

void call_receive_data(struct lac_call *call, struct l2tp_bytes payload, msec_t now)
{
    uint16_t protocol = l2tp_take_protocol(&payload);
    if (!protocol || call->step != CALL_CONNECTED)
        return;
    ppp_receive(&call->ppp, protocol, payload, now);
    follow_ppp(call, now);
}

void call_run(struct lac_call *call, msec_t now)
{
    bool is_late = call->status.state == LAC_DIALING && now >= call->up_by;
    if (call->step == CALL_CONNECTED && is_late) {
        finish(call, LAC_CALL_FAILED, "PPP took too long with the LNS", now);
    } else if (call->step == CALL_CONNECTED) {
        ppp_run(&call->ppp, now);
        follow_ppp(call, now);
    } else if (is_late || (call->step == CALL_REQUESTED && now >= call->answer_by)) {
        call->tunnel->penalty_ends = now + call->lac->config.penalty;
        try_next(call, LAC_UNREACHABLE, "the LNS does not answer", now);
    }
}

/* Those that failed lately go last. */
static void put_in_order(struct lac_call *call, const struct lac_order *order, msec_t now)
{
    size_t count = order->choice_count;
    uint64_t ranks[LAC_MAX_TARGETS];
    uint32_t turn = call->lac->turn++;
    for (size_t i = 0; i < count; i++) {
        const struct lac_choice *choice = &order->choices[i];
        size_t equals = 0, earlier = 0;
        for (size_t j = 0; j < count; j++) {
            equals += order->choices[j].preference == choice->preference && j != i;
            earlier += order->choices[j].preference == choice->preference && j < i;
        }
        ranks[i] = (uint64_t)tunnel_has_failed_lately(call->lac, &choice->target, now) << 40 |
                   (uint64_t)choice->preference << 8 | (earlier + turn) % (equals + 1);
    }
    for (size_t i = 0; i < count; i++) {
        size_t place = 0;
        for (size_t j = 0; j < count; j++)
            place += ranks[j] < ranks[i] || (ranks[j] == ranks[i] && j < i);
        call->targets[place] = order->choices[i].target;
    }
}

struct lac_call *lac_dial(struct lac *lac, const struct lac_order *order, void *context, msec_t now)
{
    if (lac->call_count == LAC_MAX_CALLS || lac->dialing_count == LAC_MAX_DIALING)
        return NULL;
    do
        lac->last_session++;
    while (!lac->last_session || lac->calls[lac->last_session]);
    struct lac_call *call = lac->calls[lac->last_session] = memory_zalloc(sizeof(*call));
    lac->call_count++;
    lac->dialing_count++;
    call->lac = lac;
    call->status = (struct lac_status){.context = context, .session = lac->last_session};
    call->calling = order->calling;
    call->called = order->called;
    call->terms = order->ppp;
    call->up_by = now + lac->config.setup_timeout;
    call->target_count = order->choice_count;
    call->targets = memory_array(call->target_count, sizeof(*call->targets));
    put_in_order(call, order, now);
    set_timed(call, true);
    try_next(call, LAC_TUNNEL_FAILED, "this UPF has all the L2TP tunnels that it may", now);
    return call;
}

void lac_hang_up(struct lac_call *call, msec_t now)
{
    struct lac *lac = call->lac;
    leave_tunnel(call, now);
    forget_targets(call);
    set_timed(call, false);
    if (call->previous_changed)
        DL_DELETE2(lac->changed, call, previous_changed, next_changed);
    lac->calls[call->status.session] = NULL;
    lac->call_count--;
    explicit_bzero(call, sizeof(*call));
    free(call);
}

const struct lac_status *lac_status(const struct lac_call *call)
{
    return &call->status;
}
