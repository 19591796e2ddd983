/* A small HTTP endpoint on a libevent loop: /healthz, /readyz and /metrics. It is off unless `port`
 * is set, and listens on loopback unless `address` says otherwise. Off loopback it needs a bearer
 * token, which guards every path but the first two. `read_token` is one that can change nothing. */
#pragma once

#include "common/error.h"
#include "common/ip.h"
#include "common/metrics.h"

#include <event2/event.h>
#include <event2/http.h>

struct http_settings {
    struct ip_addr address;
    uint32_t port;
    char *token;
    char *read_token;
};

/* The `http:` section of a settings file. */
extern const struct settings_schema http_schema;

struct http_server;

struct http_hooks {
    void *context;
    /* NULL while the program is ready, or else why not, in words that anybody may read. */
    const char *(*unready)(void *context);
    /* If NULL, /metrics is left to http_extend(). */
    void (*write_metrics)(struct evbuffer *out, void *context);
};

#define HTTP_METRICS_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* *out is NULL if the endpoint is off. `settings` must outlive it. */
int http_start(struct event_base *base, const struct http_settings *settings,
               const struct http_hooks *hooks, struct http_server **out, struct error *error);
void http_stop(struct http_server *server); /* takes NULL */

/* Gives every other path and method to `serve`, which must ask http_rights() itself. */
void http_extend(struct http_server *server, size_t max_body,
                 void (*serve)(struct evhttp_request *request, void *context), void *context);

/* Where no token is set, anybody on this host may read. Only `token` ever lets anybody write. */
enum http_rights { HTTP_MAY_NOT, HTTP_MAY_READ, HTTP_MAY_WRITE };
enum http_rights http_rights(const struct http_server *server, struct evhttp_request *request);

/* What http_start() would refuse without trying the address. */
int http_check(const struct http_settings *settings, struct error *error);
