/* What in-band sessions need when nothing comes from them: leases that run out, advertisements, and
 * after a takeover, UPFs that must learn where the SMF now is. The store says which are due. */
#pragma once

#include "smfctl/smf.h"

/* From a task. Returns the pause until it should run again. */
msec_t timers_run(const struct smf *smf, int socket);
