/* The headers around a DHCP or neighbour discovery message: Ethernet with up to two VLAN tags if
 * the session has frames, then IP, then UDP unless it is ICMPv6. No I/O. */
#pragma once

#include "common/ip.h"
#include "common/mac.h"

#define ENVELOPE_MAX_TAG_BYTES 8
#define ENVELOPE_MAX_HEADERS   (14 + ENVELOPE_MAX_TAG_BYTES + 40 + 8)
#define ENVELOPE_MAX_PAYLOAD   1232 /* that we write: it fits the least IPv6 MTU */

struct envelope {
    bool framed;
    struct mac_addr source_mac, destination_mac;
    uint8_t tags[ENVELOPE_MAX_TAG_BYTES];
    size_t tags_size;

    struct ip_addr source, destination;
    uint8_t protocol;
    uint8_t hops; /* only read; what we write has 255 */
    uint16_t source_port, destination_port;
};

/* A message being written. Every writer's output has a bound below the room here. */
struct payload {
    size_t size;
    uint8_t bytes[ENVELOPE_MAX_PAYLOAD];
};

/* What every device of a DNN is told. A reply carries the addresses of its own IP version. */
struct link_parameters {
    const struct ip_addr *dns;
    size_t dns_count; /* at most 4, like the next */
    const struct ip_addr *pcscf;
    size_t pcscf_count;
    const char *acs; /* NULL, or a URL of at most LINK_MAX_ACS bytes */
    uint32_t mtu;    /* 0: not told */
};

#define LINK_MAX_ACS 128
#define LINK_FOREVER UINT32_MAX /* as a lifetime */

/* Fills in only the Ethernet side. Returns the header's size, EtherType included, or 0. */
size_t envelope_open_frame(const uint8_t *bytes, size_t size, struct envelope *out);
/* Checks lengths and checksums, and finds the message. 0 or -EINVAL. */
int envelope_open(const uint8_t *bytes, size_t size, bool framed, struct envelope *out,
                  const uint8_t **message, size_t *message_size);
/* `out` has room for ENVELOPE_MAX_HEADERS and the payload. Returns the size. */
size_t envelope_seal(const struct envelope *envelope, const struct payload *payload, uint8_t *out);

void payload_add(struct payload *payload, const void *bytes, size_t size);
/* The lowest `size` bytes of the number, big-endian. */
void payload_add_number(struct payload *payload, uint32_t number, size_t size);
/* Appends those of one family. With no payload, it only gives their size. */
size_t payload_add_addresses(struct payload *payload, const struct ip_addr *list, size_t count,
                             enum ip_family family);
