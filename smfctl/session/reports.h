/* Session Reports from UPFs. One is accepted only once what it says is in the store, and a repeat
 * changes nothing, so none is lost or counted twice when an SMF dies. An SMF that does not own the
 * session redirects the UPF to the one that does. */
#pragma once

#include "smfctl/smf.h"

/* With this many tasks running, a report is refused as congestion. */
#define REPORTS_MAX_TASKS 8192

void reports_receive(const struct smf *smf, struct upf *upf, const struct pfcp_request *request);
