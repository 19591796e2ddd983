#include "common/http.h"

#include "common/memory.h"
#include "common/settings.h"

#include <errno.h>
#include <event2/http.h>
#include <event2/keyvalq_struct.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define MAX_HEADER_BYTES 8192
#define TIMEOUT_SECONDS  10
#define UNAUTHORIZED     401

static const struct setting http_rows[] = {
    {SETTING(struct http_settings, address, SETTING_ADDRESS), .preset = "127.0.0.1"},
    {SETTING(struct http_settings, port, SETTING_UINT), .max = UINT16_MAX},
    {SETTING(struct http_settings, token, SETTING_STRING)},
};
const struct settings_schema http_schema = {SETTINGS_SCHEMA(struct http_settings, http_rows)};

struct http_server {
    struct evhttp *http;
    const char *token;
    http_metrics_writer *write_metrics;
    void *context;
};

/* Takes the same time wherever the first wrong character is. */
static bool is_authorized(const struct http_server *server, struct evhttp_request *request)
{
    static const char scheme[] = "Bearer ";
    if (!server->token)
        return true;
    const char *given =
        evhttp_find_header(evhttp_request_get_input_headers(request), "Authorization");
    size_t length = strlen(server->token);
    if (!given || strncasecmp(given, scheme, strlen(scheme)) != 0 ||
        strlen(given) != strlen(scheme) + length)
        return false;
    unsigned difference = 0;
    for (size_t i = 0; i < length; i++)
        difference |= (unsigned)(given[strlen(scheme) + i] ^ server->token[i]);
    return difference == 0;
}

static void serve_health(struct evhttp_request *request, void *context)
{
    (void)context;
    evhttp_add_header(evhttp_request_get_output_headers(request), "Content-Type", "text/plain");
    evbuffer_add_printf(evhttp_request_get_output_buffer(request), "ok\n");
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

static void serve_metrics(struct evhttp_request *request, void *context)
{
    const struct http_server *server = context;
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    if (!is_authorized(server, request)) {
        evhttp_add_header(headers, "WWW-Authenticate", "Bearer");
        evhttp_send_reply(request, UNAUTHORIZED, "Unauthorized", NULL);
        return;
    }
    evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    server->write_metrics(evhttp_request_get_output_buffer(request), server->context);
    evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

int http_check(const struct http_settings *settings, struct error *error)
{
    if (settings->port && !ip_is_loopback(&settings->address) &&
        !(settings->token && *settings->token))
        return error_set(error, EINVAL, "http.address %s is not loopback, so set http.token too",
                         ip_format(&settings->address).text);
    return 0;
}

int http_start(struct event_base *base, const struct http_settings *settings,
               http_metrics_writer *write_metrics, void *context, struct http_server **out,
               struct error *error)
{
    *out = NULL;
    int status = http_check(settings, error);
    if (status < 0 || !settings->port)
        return status;

    struct http_server *server = memory_zalloc(sizeof(*server));
    *server = (struct http_server){evhttp_new(base), settings->token, write_metrics, context};
    struct ip_text address = ip_format(&settings->address);
    if (!server->http || evhttp_bind_socket(server->http, address.text, settings->port) < 0) {
        status = error_set(error, EADDRNOTAVAIL, "cannot serve HTTP on %s port %u: %s",
                           address.text, settings->port, strerror(errno));
        http_stop(server);
        return status;
    }
    evhttp_set_allowed_methods(server->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(server->http, MAX_HEADER_BYTES);
    evhttp_set_max_body_size(server->http, 0);
    evhttp_set_timeout(server->http, TIMEOUT_SECONDS);
    evhttp_set_cb(server->http, "/healthz", serve_health, server);
    evhttp_set_cb(server->http, "/metrics", serve_metrics, server);
    *out = server;
    return 0;
}

void http_stop(struct http_server *server)
{
    if (server && server->http)
        evhttp_free(server->http);
    free(server);
}

void http_metric_family(struct evbuffer *out, const char *name, const char *type, const char *help)
{
    evbuffer_add_printf(out, "# HELP %s %s\n# TYPE %s %s\n", name, help, name, type);
}

void http_metric(struct evbuffer *out, const char *name, const char *label, const char *text,
                 uint64_t value)
{
    evbuffer_add_printf(out, "%s", name);
    if (label) {
        evbuffer_add_printf(out, "{%s=\"", label);
        for (; *text; text++) {
            if (strchr("\\\"\n", *text))
                evbuffer_add(out, "\\", 1);
            evbuffer_add(out, *text == '\n' ? "n" : text, 1);
        }
        evbuffer_add_printf(out, "\"}");
    }
    evbuffer_add_printf(out, " %" PRIu64 "\n", value);
}
