/* smfctl's HTTP side, beyond the health checks of common/http.h: metrics, the dashboard, and the
 * provisioning API. What it shows and changes goes through api/server.h, as a request over ZeroMQ
 * does. */
#pragma once

#include "common/http.h"
#include "smfctl/api/server.h"

#define WEB_MAX_BODY    (4U << 20)
#define WEB_MAX_PENDING 32 /* requests being worked on; more are answered 503 */

struct web;

/* NULL if `http` is. It calls the hooks' write_metrics from a task. */
struct web *web_new(struct http_server *http, const struct smf *smf, struct server *server,
                    const struct http_hooks *hooks);
void web_free(struct web *web); /* takes NULL; only once no task is left */
