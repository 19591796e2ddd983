#include "proto/dhcp/v6.h"

#include "common/bytes.h"

#include <errno.h>

enum code {
    CLIENT_ID = 1,
    SERVER_ID = 2,
    IA_NA = 3,
    IA_ADDRESS = 5,
    STATUS = 13,
    RAPID_COMMIT = 14,
    VENDOR_CLASS = 16,
    VENDOR_DATA = 17,
    SIP_SERVERS = 22,
    DNS = 23,
    IA_PD = 25,
    IA_PREFIX = 26,
};
enum { HEADER_SIZE = 4, IA_SIZE = 12, ADDRESS_SIZE = 24, PREFIX_SIZE = 25, MAX_DUID = 130 };
enum { DUID_OF_ETHERNET = 0x00030001, BROADBAND_FORUM = 3561, ACS_URL = 1 };

struct option {
    uint16_t code;
    const uint8_t *value;
    size_t size;
};

/* Returns 1, 0 at the end, or -EINVAL. */
static int next_option(const uint8_t **at, const uint8_t *end, struct option *out)
{
    if (*at == end)
        return 0;
    if (end - *at < HEADER_SIZE || end - *at - HEADER_SIZE < bytes_get16(*at + 2))
        return -EINVAL;
    *out = (struct option){bytes_get16(*at), *at + HEADER_SIZE, bytes_get16(*at + 2)};
    *at = out->value + out->size;
    return 1;
}

static bool read_ia(const struct option *option, struct dhcp6_request *out)
{
    if (option->size < IA_SIZE)
        return false;
    struct dhcp6_ia ia = {.delegates = option->code == IA_PD, .id = bytes_get32(option->value)};
    const uint8_t *at = option->value + IA_SIZE;
    struct option inner;
    int step = 0;
    while ((step = next_option(&at, option->value + option->size, &inner)) > 0) {
        if (inner.code != (ia.delegates ? IA_PREFIX : IA_ADDRESS) || ia.named.addr.family)
            continue;
        if (inner.size < (ia.delegates ? PREFIX_SIZE : ADDRESS_SIZE) ||
            (ia.delegates && inner.value[8] > 128))
            return false;
        ia.named = ia.delegates
                       ? (struct ip_prefix){ip_from_bytes(IP_V6, inner.value + 9), inner.value[8]}
                       : (struct ip_prefix){ip_from_bytes(IP_V6, inner.value), 128};
    }
    if (out->ia_count < DHCP6_MAX_IAS)
        out->ias[out->ia_count++] = ia;
    return step == 0;
}

static bool read_option(const struct option *option, const struct mac_addr *server,
                        struct dhcp6_request *out)
{
    switch (option->code) {
    case CLIENT_ID:
        out->client_id = option->value;
        out->client_id_size = option->size;
        return option->size > 2 && option->size <= MAX_DUID;
    case SERVER_ID:
        out->server = option->size == 4 + MAC_SIZE &&
                              bytes_get32(option->value) == DUID_OF_ETHERNET &&
                              memcmp(option->value + 4, server, MAC_SIZE) == 0
                          ? DHCP6_FOR_US
                          : DHCP6_FOR_ANOTHER;
        return true;
    case IA_NA:
    case IA_PD:
        return read_ia(option, out);
    case RAPID_COMMIT:
        out->rapid_commit = true;
        return true;
    case VENDOR_CLASS:
        out->wants_acs |= option->size >= 4 && bytes_get32(option->value) == BROADBAND_FORUM;
        return true;
    default:
        return true;
    }
}

static bool has_the_right_ids(const struct dhcp6_request *request)
{
    switch (request->type) {
    case DHCP6_SOLICIT:
    case DHCP6_CONFIRM:
    case DHCP6_REBIND:
        return request->client_id && request->server == DHCP6_FOR_ANY;
    case DHCP6_REQUEST:
    case DHCP6_RENEW:
    case DHCP6_RELEASE:
    case DHCP6_DECLINE:
        return request->client_id && request->server != DHCP6_FOR_ANY;
    default:
        return request->type == DHCP6_INFORMATION_REQUEST && !request->ia_count;
    }
}

int dhcp6_read(const uint8_t *message, size_t size, const struct mac_addr *server,
               struct dhcp6_request *out)
{
    if (size < HEADER_SIZE)
        return -EINVAL;
    *out = (struct dhcp6_request){.type = *message, .transaction = bytes_get32(message) & 0xffffff};
    const uint8_t *at = message + HEADER_SIZE;
    struct option option;
    int step = 0;
    while ((step = next_option(&at, message + size, &option)) > 0)
        if (!read_option(&option, server, out))
            return -EINVAL;
    return step == 0 && has_the_right_ids(out) ? 0 : -EINVAL;
}

static void begin_option(struct payload *out, uint16_t code, size_t size)
{
    payload_add_number(out, (uint32_t)code << 16 | size, HEADER_SIZE);
}

static void add_status(struct payload *out, enum dhcp6_status status)
{
    begin_option(out, STATUS, 2);
    payload_add_number(out, status, 2);
}

static void add_lease(struct payload *out, bool delegates, const struct ip_prefix *prefix,
                      uint32_t seconds)
{
    begin_option(out, delegates ? IA_PREFIX : IA_ADDRESS, delegates ? PREFIX_SIZE : ADDRESS_SIZE);
    if (!delegates)
        payload_add(out, prefix->addr.bytes, sizeof(prefix->addr.bytes));
    payload_add_number(out, seconds, 4); /* preferred */
    payload_add_number(out, seconds, 4); /* valid */
    if (delegates) {
        payload_add_number(out, prefix->length, 1);
        payload_add(out, prefix->addr.bytes, sizeof(prefix->addr.bytes));
    }
}

static void add_ia(struct payload *out, const struct dhcp6_ia *ia, const struct ip_prefix *granted,
                   uint32_t seconds, bool renews)
{
    size_t start = out->size;
    begin_option(out, ia->delegates ? IA_PD : IA_NA, 0);
    payload_add_number(out, ia->id, 4);
    payload_add_number(out, seconds / 2, 4);
    payload_add_number(out, (uint32_t)((uint64_t)seconds * 4 / 5), 4);
    if (granted->addr.family)
        add_lease(out, ia->delegates, granted, seconds);
    else
        add_status(out, ia->delegates ? DHCP6_NO_PREFIX : DHCP6_NO_ADDRESSES);
    if (renews && ia->named.addr.family && memcmp(&ia->named, granted, sizeof(*granted)) != 0)
        add_lease(out, ia->delegates, &ia->named, 0);
    bytes_put16(out->bytes + start + 2, out->size - start - HEADER_SIZE);
}

static void add_addresses(struct payload *out, enum code code, const struct ip_addr *list,
                          size_t count)
{
    size_t size = payload_add_addresses(NULL, list, count, IP_V6);
    if (size)
        begin_option(out, code, size);
    payload_add_addresses(out, list, count, IP_V6);
}

void dhcp6_write(const struct dhcp6_request *request, const struct dhcp6_reply *reply,
                 const struct mac_addr *server, const struct link_parameters *link,
                 struct payload *out)
{
    out->size = 0;
    payload_add_number(out, (uint32_t)reply->type << 24 | request->transaction, HEADER_SIZE);
    if (request->client_id) {
        begin_option(out, CLIENT_ID, request->client_id_size);
        payload_add(out, request->client_id, request->client_id_size);
    }
    begin_option(out, SERVER_ID, 4 + MAC_SIZE);
    payload_add_number(out, DUID_OF_ETHERNET, 4);
    payload_add(out, server, MAC_SIZE);
    if (reply->only_status) {
        add_status(out, reply->status);
        return;
    }
    if (request->type == DHCP6_SOLICIT && reply->type == DHCP6_REPLY)
        begin_option(out, RAPID_COMMIT, 0);
    for (size_t i = 0; i < request->ia_count; i++)
        add_ia(out, &request->ias[i], &reply->granted[i], reply->seconds,
               request->type == DHCP6_RENEW || request->type == DHCP6_REBIND);
    add_addresses(out, DNS, link->dns, link->dns_count);
    add_addresses(out, SIP_SERVERS, link->pcscf, link->pcscf_count);
    if (link->acs && request->wants_acs) {
        begin_option(out, VENDOR_DATA, 4 + HEADER_SIZE + strlen(link->acs));
        payload_add_number(out, BROADBAND_FORUM, 4);
        begin_option(out, ACS_URL, strlen(link->acs));
        payload_add(out, link->acs, strlen(link->acs));
    }
}
