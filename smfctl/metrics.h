/* What an SMF shows at /metrics. */
#pragma once

#include "smfctl/api/server.h"

#include <event2/buffer.h>

void metrics_write(struct evbuffer *out, const struct smf *smf, const struct server *server);
