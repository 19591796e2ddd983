/* A client of a whole SMF set, with many calls in flight, on a libevent loop.
 *
 * It keeps to one endpoint while that works. When that one is down, silent or answers UNAVAILABLE
 * it repeats the request at the next, and after BUSY it waits and repeats. It gives up when no
 * endpoint can be reached, when all have been tried and `patience` is over, or at `timeout`. */
#pragma once

#include "proto/api/link.h"

#define API_CLIENT_MAX_ENDPOINTS 64

struct api_client;

struct api_client_options {
    const char *endpoints; /* joined by commas; NULL for $WEFT_API, or else the default socket */
    const char *keys_path; /* NULL for $WEFT_KEYS, or else no keys */
    msec_t patience;       /* 0 for 5 s, which outlasts a takeover by the default lease */
    msec_t timeout;        /* 0 for 60 s */
};

/* Called exactly once per call, from the loop; `reply` is only lent. */
typedef void api_client_done(void *context, const Weft__Reply *reply);

int api_client_open(struct event_base *base, const struct api_client_options *options,
                    struct api_client **out, struct error *error);

/* Fails the calls in flight. Not from within a callback. */
void api_client_close(struct api_client *client);

/* Copies the request. The caller bounds how many calls it has in flight. */
void api_client_call(struct api_client *client, const Weft__Request *request, api_client_done *done,
                     void *context);

/* Runs the loop until the reply is there. Free it with weft__reply__free_unpacked(). */
Weft__Reply *api_client_ask(struct api_client *client, const Weft__Request *request);
