/* What the files of the LAC share. */
#pragma once

#include "proto/l2tp/lac.h"

#include <uthash.h>

enum tunnel_state {
    TUNNEL_WAITING, /* for another to the same LNS to open */
    TUNNEL_OPENING,
    TUNNEL_OPEN,
    TUNNEL_CLOSED, /* kept a while, for the last messages and to mark a failed LNS */
};

struct lac_tunnel {
    struct lac *lac;
    struct lac_target target;
    struct lac_peer peer;
    struct channel channel;
    enum tunnel_state state;
    uint16_t id;
    uint8_t challenge[L2TP_DIGEST_SIZE];
    struct lac_call *calls;
    msec_t heard_at;
    msec_t deadline; /* to be open, to have a call, or to be forgotten */
    msec_t penalty_ends;
    UT_hash_handle hh;
};

enum call_step { CALL_NEEDS_TUNNEL, CALL_REQUESTED, CALL_CONNECTED };

struct lac_call {
    struct lac *lac;
    struct lac_status status;
    struct lac_tunnel *tunnel; /* NULL once it is over */
    enum call_step step;
    struct lac_target *targets; /* in the order of trying; NULL once it is up */
    size_t target_count, tried;
    msec_t answer_by, up_by;
    struct l2tp_text calling, called;
    struct ppp_terms terms;
    struct ppp ppp;

    /* A call is in a list if its `previous` there is set. */
    struct lac_call *prev, *next; /* in its tunnel */
    struct lac_call *previous_timed, *next_timed;
    struct lac_call *previous_changed, *next_changed;
};

struct lac {
    struct lac_config config;
    struct lac_tunnel *tunnels;
    struct lac_call *calls[LAC_MAX_CALLS + 1]; /* by session ID */
    struct lac_call *timed, *changed;
    size_t call_count, dialing_count;
    uint16_t last_session;
    uint32_t serial, turn;
};

/* The tunnel for a target, which may not be open yet. NULL if there are too many. */
struct lac_tunnel *tunnel_for(struct lac *lac, const struct lac_target *target, msec_t now);
bool tunnel_has_failed_lately(const struct lac *lac, const struct lac_target *target, msec_t now);
void tunnel_receive(struct lac_tunnel *tunnel, const struct l2tp_header *header, msec_t now);
/* It may free the tunnel. */
void tunnel_run(struct lac_tunnel *tunnel, msec_t now);
void tunnel_free(struct lac_tunnel *tunnel, msec_t now);

/* The call's tunnel is open. */
void call_request(struct lac_call *call, msec_t now);
/* The call's tunnel has closed; `state` is what that means to a call that is not yet up. */
void call_lose_tunnel(struct lac_call *call, enum lac_state state, const char *trouble, msec_t now);
void call_receive_control(struct lac_call *call, const struct l2tp_control *control, msec_t now);
void call_receive_data(struct lac_call *call, struct l2tp_bytes payload, msec_t now);
void call_run(struct lac_call *call, msec_t now);
/* Sends a Call-Disconnect-Notify. */
void call_disconnect(struct lac_tunnel *tunnel, uint16_t session, uint16_t peer_session,
                     msec_t now);
