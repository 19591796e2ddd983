/* UPFs found by DNS: each address of a `discover: true` entry becomes a UPF of the whole set, and
 * is forgotten once it has left DNS, stopped answering and has no sessions. */
#pragma once

#include "smfctl/n4/upf.h"

/* One round, from a task. Returns the pause until the next. */
msec_t discovery_run(struct n4_node *node);
