/* A UE's network device, "ue0", in a named network namespace of its own. The session's type
 * decides the kind of device and how it is set up. It needs iproute2. */
#pragma once

#include "common/error.h"
#include "proto/api/message.h"

/* Makes the namespace, unless it exists. Returns whether it did, or a negative errno. */
int device_add_namespace(const char *netns, struct error *error);
void device_remove_namespace(const char *netns);

/* Returns a non-blocking descriptor that reads and writes one packet at a time, or a negative
 * errno. Closing it removes the device. `mtu` applies if the session has none. */
int device_open(const char *netns, const Weft__Session *session, uint32_t mtu, struct error *error);
