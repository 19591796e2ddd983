/* What upfd's N4 side has in place of a socket and a clock. It is linked instead of
 * proto/pfcp/socket.c and common/clock.c's clock_now(), so nothing that an input names can be sent
 * to, and time passes only when a target says so. */
#pragma once

#include "proto/pfcp/socket.h"

struct event_base;

/* `watcher` sees each message that upfd sends. */
void n4_link_start(struct event_base *base, void (*watcher)(const struct pfcp_datagram *message));
/* Each runs one turn of the loop. The second first lets every timer fire. */
void n4_link_deliver(const struct pfcp_datagram *datagram);
void n4_link_pass(msec_t span);
