/* The rewriting of what a client sends, one unit at a time. A unit is a part that has to be read to
 * find the next: a request's head, a line of chunked framing, its trailers, or a ClientHello.
 *
 * Reading is strict. What a server might split into requests differently is refused, since that is
 * how a forged field would get past. Private to proto/enrich. */
#pragma once

#include "proto/enrich/fields.h"

#include <string.h>

#define ENRICH_MAX_UNIT   16384
#define ENRICH_MAX_RESULT (ENRICH_MAX_UNIT + ENRICH_MAX_BYTES + 4 * ENRICH_MAX_FIELDS + 16)
#define ENRICH_FOREVER    UINT64_MAX

enum rewrite_verdict { REWRITE_DONE, REWRITE_INCOMPLETE, REWRITE_REFUSED };

struct rewrite {
    const struct enrich_fields *fields;
    const uint8_t *in; /* from the start of the unit; it may go on past the end */
    size_t available;
    size_t searched; /* what an earlier call has found to hold no end */

    size_t taken;
    uint64_t opaque; /* how much follows that needs no reading, or ENRICH_FOREVER */
    size_t size;
    uint8_t out[ENRICH_MAX_RESULT];
};

static inline void rewrite_put(struct rewrite *rewrite, const void *bytes, size_t size)
{
    memcpy(rewrite->out + rewrite->size, bytes, size);
    rewrite->size += size;
}

/* Zeroed at the start of a connection. */
struct http_reader {
    enum { HTTP_HEAD, HTTP_CHUNK_SIZE, HTTP_CHUNK_END, HTTP_TRAILERS } expects;
    bool has_had_request;
    bool may_upgrade; /* the only request so far asks for a WebSocket */
};

enum rewrite_verdict rewrite_http(struct http_reader *reader, struct rewrite *rewrite);

#define TLS_HANDSHAKE 22 /* the first byte of a connection */

enum rewrite_verdict rewrite_hello(struct rewrite *rewrite);
