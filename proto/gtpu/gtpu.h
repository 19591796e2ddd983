/* GTP-U (TS 29.281) with the PDU Session Container (TS 38.415). Everything works on the payload of
 * a UDP datagram. What a G-PDU needs is inline, since it runs once a packet. */
#pragma once

#include "common/bytes.h"
#include "common/ip.h"

#define GTPU_PORT        2152
#define GTPU_BASE_SIZE   8
#define GTPU_MAX_HEADER  20 /* that gtpu_write_pdu_header() writes */
#define GTPU_MAX_MESSAGE 48 /* that the other writers write */

enum gtpu_type {
    GTPU_ECHO_REQUEST = 1,
    GTPU_ECHO_RESPONSE = 2,
    GTPU_ERROR_INDICATION = 26,
    GTPU_SUPPORTED_HEADERS = 31,
    GTPU_END_MARKER = 254,
    GTPU_PDU = 255,
};

enum {
    GTPU_FLAG_NPDU = 0x01,
    GTPU_FLAG_SEQUENCE = 0x02,
    GTPU_FLAG_EXTENSION = 0x04,
    GTPU_VERSION_1 = 0x30,
};

enum gtpu_extension {
    GTPU_EXTENSION_UDP_PORT = 0x40,
    GTPU_EXTENSION_MANDATORY = 0x80, /* a bit: the receiving endpoint must understand the header */
    GTPU_EXTENSION_LONG_PDCP = 0x82,
    GTPU_EXTENSION_CONTAINER = 0x85,
    GTPU_EXTENSION_PDCP = 0xc0,
};

enum gtpu_direction { GTPU_NO_CONTAINER, GTPU_DOWNLINK, GTPU_UPLINK };

/* A PDU Session Container. */
struct gtpu_container {
    uint8_t direction; /* enum gtpu_direction */
    uint8_t qfi;
    bool rqi;       /* downlink only */
    uint8_t paging; /* downlink only: the Paging Policy Indicator plus one, or 0 */
};

struct gtpu_header {
    uint32_t teid;
    uint16_t sequence;
    uint16_t size; /* with every extension header */
    uint16_t payload_size;
    uint8_t type;
    struct gtpu_container container;
};

enum gtpu_verdict { GTPU_VALID, GTPU_MALFORMED, GTPU_UNKNOWN_EXTENSION };

static inline bool gtpu_read_container(const uint8_t *header, struct gtpu_container *out)
{
    bool uplink = header[1] >> 4 == 1;
    bool has_paging = !uplink && (header[2] & 0x80) && header[0] > 1;
    *out = (struct gtpu_container){
        .direction = uplink ? GTPU_UPLINK : GTPU_DOWNLINK,
        .qfi = header[2] & 0x3f,
        .rqi = !uplink && (header[2] & 0x40),
        .paging = has_paging ? (header[3] >> 5) + 1 : 0,
    };
    return header[1] >> 4 <= 1;
}

/* Bytes past the length that the header gives are ignored. */
static inline enum gtpu_verdict gtpu_parse(const uint8_t *bytes, size_t size,
                                           struct gtpu_header *out)
{
    if (size < GTPU_BASE_SIZE || (bytes[0] & 0xf0) != GTPU_VERSION_1)
        return GTPU_MALFORMED;
    size_t end = GTPU_BASE_SIZE + bytes_get16(bytes + 2);
    size_t at = GTPU_BASE_SIZE;
    if (end > size)
        return GTPU_MALFORMED;
    *out = (struct gtpu_header){.type = bytes[1], .teid = bytes_get32(bytes + 4)};

    if (bytes[0] & (GTPU_FLAG_NPDU | GTPU_FLAG_SEQUENCE | GTPU_FLAG_EXTENSION)) {
        at += 4;
        if (at > end)
            return GTPU_MALFORMED;
        out->sequence = bytes[0] & GTPU_FLAG_SEQUENCE ? bytes_get16(bytes + 8) : 0;
    }
    for (uint8_t next = bytes[0] & GTPU_FLAG_EXTENSION ? bytes[11] : 0; next;) {
        size_t length = at < end ? bytes[at] * 4U : 0;
        if (length == 0 || at + length > end)
            return GTPU_MALFORMED;
        if (next == GTPU_EXTENSION_CONTAINER) {
            if (!gtpu_read_container(bytes + at, &out->container))
                return GTPU_MALFORMED;
        } else if ((next & GTPU_EXTENSION_MANDATORY) && next != GTPU_EXTENSION_PDCP &&
                   next != GTPU_EXTENSION_LONG_PDCP) {
            return GTPU_UNKNOWN_EXTENSION;
        }
        at += length;
        next = bytes[at - 1];
    }
    out->size = at;
    out->payload_size = end - at;
    return GTPU_VALID;
}

static inline size_t gtpu_pdu_header_size(struct gtpu_container container)
{
    if (container.direction == GTPU_NO_CONTAINER)
        return GTPU_BASE_SIZE;
    return container.paging ? 20 : 16;
}

/* Writes gtpu_pdu_header_size() bytes. */
static inline void gtpu_write_pdu_header(uint8_t *out, uint32_t teid,
                                         struct gtpu_container container, size_t payload_size)
{
    out[0] = GTPU_VERSION_1 | (container.direction ? GTPU_FLAG_EXTENSION : 0);
    out[1] = GTPU_PDU;
    bytes_put16(out + 2, gtpu_pdu_header_size(container) - GTPU_BASE_SIZE + payload_size);
    bytes_put32(out + 4, teid);
    if (container.direction == GTPU_NO_CONTAINER)
        return;
    bytes_put32(out + 8, GTPU_EXTENSION_CONTAINER);
    out[12] = 1;
    out[13] = container.direction == GTPU_UPLINK ? 0x10 : 0;
    out[14] = container.qfi | (container.rqi ? 0x40 : 0);
    out[15] = 0;
    if (container.paging) {
        out[12] = 2;
        out[14] |= 0x80;
        out[15] = (container.paging - 1) << 5;
        bytes_put32(out + 16, 0);
    }
}

/* Each returns the size that it wrote. */
size_t gtpu_write_echo_request(uint8_t *out, uint16_t sequence);
size_t gtpu_write_echo_response(uint8_t *out, uint16_t sequence);
size_t gtpu_write_end_marker(uint8_t *out, uint32_t teid);
size_t gtpu_write_supported_headers(uint8_t *out);
/* About a G-PDU that came from `source_port` to `destination` with an unknown TEID. */
size_t gtpu_write_error_indication(uint8_t *out, uint32_t teid, const struct ip_addr *destination,
                                   uint16_t source_port);

/* Reads the F-TEID that an Error Indication's payload names. -EINVAL if it lacks a part. */
int gtpu_read_error_indication(const uint8_t *payload, size_t size, uint32_t *teid,
                               struct ip_addr *address);
