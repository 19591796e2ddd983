#include "proto/gtpu/gtpu.h"

#include <errno.h>

#define SIGNAL_HEADER_SIZE 12

enum {
    IE_RECOVERY = 14,
    IE_TEID = 16,
    IE_FIRST_WITH_LENGTH = 128,
    IE_PEER_ADDRESS = 133,
    IE_EXTENSION_LIST = 141,
};

/* The header of a message of `size` bytes that belongs to no tunnel. */
static size_t write_signal_header(uint8_t *out, enum gtpu_type type, uint16_t sequence, size_t size)
{
    memset(out, 0, SIGNAL_HEADER_SIZE);
    out[0] = GTPU_VERSION_1 | GTPU_FLAG_SEQUENCE;
    out[1] = type;
    bytes_put16(out + 2, size - GTPU_BASE_SIZE);
    bytes_put16(out + 8, sequence);
    return size;
}

size_t gtpu_write_echo_request(uint8_t *out, uint16_t sequence)
{
    return write_signal_header(out, GTPU_ECHO_REQUEST, sequence, SIGNAL_HEADER_SIZE);
}

size_t gtpu_write_echo_response(uint8_t *out, uint16_t sequence)
{
    out[SIGNAL_HEADER_SIZE] = IE_RECOVERY;
    out[SIGNAL_HEADER_SIZE + 1] = 0;
    return write_signal_header(out, GTPU_ECHO_RESPONSE, sequence, SIGNAL_HEADER_SIZE + 2);
}

size_t gtpu_write_end_marker(uint8_t *out, uint32_t teid)
{
    gtpu_write_pdu_header(out, teid, (struct gtpu_container){0}, 0);
    out[1] = GTPU_END_MARKER;
    return GTPU_BASE_SIZE;
}

size_t gtpu_write_supported_headers(uint8_t *out)
{
    static const uint8_t list[] = {IE_EXTENSION_LIST,        4,
                                   GTPU_EXTENSION_UDP_PORT,  GTPU_EXTENSION_LONG_PDCP,
                                   GTPU_EXTENSION_CONTAINER, GTPU_EXTENSION_PDCP};
    memcpy(out + SIGNAL_HEADER_SIZE, list, sizeof(list));
    return write_signal_header(out, GTPU_SUPPORTED_HEADERS, 0, SIGNAL_HEADER_SIZE + sizeof(list));
}

size_t gtpu_write_error_indication(uint8_t *out, uint32_t teid, const struct ip_addr *destination,
                                   uint16_t source_port)
{
    uint8_t *extension = out + SIGNAL_HEADER_SIZE;
    extension[0] = 1;
    bytes_put16(extension + 1, source_port);
    extension[3] = 0;

    uint8_t *ies = extension + 4;
    ies[0] = IE_TEID;
    bytes_put32(ies + 1, teid);
    ies[5] = IE_PEER_ADDRESS;
    bytes_put16(ies + 6, ip_size(destination));
    memcpy(ies + 8, destination->bytes, ip_size(destination));

    size_t size = ies + 8 + ip_size(destination) - out;
    write_signal_header(out, GTPU_ERROR_INDICATION, 0, size);
    out[0] |= GTPU_FLAG_EXTENSION;
    out[SIGNAL_HEADER_SIZE - 1] = GTPU_EXTENSION_UDP_PORT;
    return size;
}

/* With its type and length; 0 if that cannot be known. */
static size_t ie_size(const uint8_t *ie, size_t left)
{
    if (ie[0] == IE_RECOVERY)
        return 2;
    if (ie[0] == IE_TEID)
        return 5;
    return ie[0] >= IE_FIRST_WITH_LENGTH && left >= 3 ? 3U + bytes_get16(ie + 1) : 0;
}

int gtpu_read_error_indication(const uint8_t *payload, size_t size, uint32_t *teid,
                               struct ip_addr *address)
{
    bool has_teid = false;
    *address = (struct ip_addr){0};
    for (size_t at = 0, length; at < size; at += length) {
        const uint8_t *ie = payload + at;
        length = ie_size(ie, size - at);
        if (length == 0 || length > size - at)
            break;
        if (ie[0] == IE_TEID) {
            *teid = bytes_get32(ie + 1);
            has_teid = true;
        } else if (ie[0] == IE_PEER_ADDRESS && (length == 3 + 4 || length == 3 + 16)) {
            *address = ip_from_bytes(length == 3 + 4 ? IP_V4 : IP_V6, ie + 3);
        }
    }
    return has_teid && address->family ? 0 : -EINVAL;
}
