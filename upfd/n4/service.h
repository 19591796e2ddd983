/* A session's slice and L2TP call, as they bear on its life.
 *
 * An Establishment that needs a call is put aside while the LNS is dialled, and then served afresh,
 * so that whatever changed meanwhile is judged too. A session whose call ends loses its rules at
 * once, and is itself deleted when an SMF has taken the report of that. */
#pragma once

#include "upfd/n4/session.h"

#define SERVICE_MAX_WAITING_BYTES 16384 /* of a request that is put aside */

/* Settles the services of an Establishment in the exchange. `session` is the one that it replaces,
 * which keeps its own, or NULL. -EINPROGRESS if the request was put aside. */
int service_prepare(struct exchange *exchange, const struct smf *smf,
                    const struct session *session);
/* Gives them to a new session. */
void service_attach(struct exchange *exchange, struct session *session);
/* Refuses a request for a session whose call has ended. */
int service_check(struct exchange *exchange, const struct session *session);
/* Once the session's rules are deleted. */
void service_release(struct session *session);

/* For an SMF that starts over, and would never know of the sessions that it asked for before. */
void service_refuse_waiting(const struct smf *smf);
/* Forgets the requests that were put aside. */
void service_stop(struct n4 *n4);
