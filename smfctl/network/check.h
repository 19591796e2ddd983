/* What a network must satisfy beyond the form of each value. Private to this folder. */
#pragma once

#include "smfctl/network/network.h"

/* Also puts it in its one canonical form: DNNs in lower case, members and static addresses
 * sorted. An error starts with "origin:line: ". */
int network_check(struct network *network, const char *origin, struct error *error);
