/* Chooses a session's anchor UPF, and its addresses there. Both are called from a task. */
#pragma once

#include "smfctl/session/record.h"

/* Gives the record a new install on the UPF `wanted`, or if that is NULL on the best that can serve
 * it: one that its group already uses, or else the least loaded. The error says why each cannot. */
int place_session(struct session *session, const char *wanted, struct error *error);

/* Fills in addresses for the next save to take, unless the UPF is to choose them. */
int place_addresses(struct session *session, struct error *error);
