/* What can be asked of a session, after Nsmf_PDUSession's create, update and release of an SM
 * context. It knows nothing of how the request came. Each call is from a task inside the session's
 * shard, is safe to repeat, and returns once the change is durable and on the UPFs. */
#pragma once

#include "proto/api/message.h"
#include "proto/store/record.pb-c.h"
#include "smfctl/smf.h"

struct session_call {
    const struct smf *smf;
    struct shard *shard;
    struct arena *arena;
    Weft__Session *result; /* in the arena */
    struct error *error;
};

/* Both check the request, and find the shard whose owner must serve it. */
int session_locate_new(const struct smf *smf, const Weft__SessionCreate *request, unsigned *shard,
                       struct error *error);
int session_locate(const struct smf *smf, const char *id, unsigned *shard, struct error *error);

int session_create(struct session_call *call, const Weft__SessionCreate *request);
int session_release(struct session_call *call, const char *id);
int session_handover(struct session_call *call, const char *id, const Weft__Tunnel *downlink);
int session_idle(struct session_call *call, const char *id);
/* `downlink` may be NULL, for the tunnel that it had. */
int session_resume(struct session_call *call, const char *id, const Weft__Tunnel *downlink);

/* `upf` may be NULL. What becomes of the address and the old anchor is the session's SSC mode. */
int session_relocate(struct session_call *call, const char *id, const char *upf);

enum session_switch { SWITCH_BLOCK, SWITCH_REDIRECT };
int session_switch(struct session_call *call, const char *id, enum session_switch which, bool on);

/* Any SMF can do these; the first does not use the call's `shard`. */
int session_show(struct session_call *call, const char *id);
int session_find(const struct smf *smf, const char *id, struct arena *arena, Rec__Session **record,
                 unsigned *shard, struct error *error);
