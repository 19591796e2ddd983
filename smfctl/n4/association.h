/* Keeping an association with one UPF: setup, heartbeats, restarts, and telling it which shards
 * are this SMF's. */
#pragma once

#include "smfctl/n4/upf.h"

/* The chore of the UPF that `context` is. */
msec_t association_run(void *context);

/* Answers a node message that came from this UPF. */
void association_answer(struct upf *upf, const struct pfcp_message *request,
                        struct pfcp_message *response);

/* From a task: deletes whatever the set still has on the UPF. */
int association_purge(struct upf *upf, struct error *error);
