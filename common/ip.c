#include "common/ip.h"

#include "common/text.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

struct ip_addr ip_from_bytes(enum ip_family family, const void *bytes)
{
    struct ip_addr addr = {.family = family};
    memcpy(addr.bytes, bytes, ip_size(&addr));
    return addr;
}

size_t ip_size(const struct ip_addr *addr)
{
    if (addr->family == IP_NONE)
        return 0;
    return addr->family == IP_V4 ? 4 : 16;
}

bool ip_equal(const struct ip_addr *a, const struct ip_addr *b)
{
    return memcmp(a, b, sizeof(*a)) == 0;
}

bool ip_is_loopback(const struct ip_addr *addr)
{
    if (addr->family == IP_V4)
        return addr->bytes[0] == 127;
    return addr->family == IP_V6 && memcmp(addr->bytes, &in6addr_loopback, 16) == 0;
}

int ip_parse(const char *text, struct ip_addr *out)
{
    uint8_t bytes[16];
    if (inet_pton(AF_INET, text, bytes) == 1)
        *out = ip_from_bytes(IP_V4, bytes);
    else if (inet_pton(AF_INET6, text, bytes) == 1)
        *out = ip_from_bytes(IP_V6, bytes);
    else
        return -EINVAL;
    return 0;
}

struct ip_text ip_format(const struct ip_addr *addr)
{
    struct ip_text out = {"none"};
    if (addr->family != IP_NONE)
        inet_ntop(addr->family == IP_V4 ? AF_INET : AF_INET6, addr->bytes, out.text,
                  sizeof(out.text));
    return out;
}

socklen_t ip_to_sockaddr(const struct ip_addr *addr, uint16_t port, struct sockaddr_storage *out)
{
    memset(out, 0, sizeof(*out));
    if (addr->family == IP_V6) {
        struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
        memcpy(&v6.sin6_addr, addr->bytes, 16);
        memcpy(out, &v6, sizeof(v6));
        return sizeof(v6);
    }
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(port)};
    memcpy(&v4.sin_addr, addr->bytes, 4);
    memcpy(out, &v4, sizeof(v4));
    return sizeof(v4);
}

int ip_from_sockaddr(const struct sockaddr *sockaddr, struct ip_addr *addr, uint16_t *port)
{
    uint16_t wire_port = 0;
    if (sockaddr->sa_family == AF_INET) {
        const struct sockaddr_in *v4 = (const struct sockaddr_in *)sockaddr;
        *addr = ip_from_bytes(IP_V4, &v4->sin_addr);
        wire_port = v4->sin_port;
    } else if (sockaddr->sa_family == AF_INET6) {
        const struct sockaddr_in6 *v6 = (const struct sockaddr_in6 *)sockaddr;
        const uint8_t *bytes = v6->sin6_addr.s6_addr;
        *addr = IN6_IS_ADDR_V4MAPPED(&v6->sin6_addr) ? ip_from_bytes(IP_V4, bytes + 12)
                                                     : ip_from_bytes(IP_V6, bytes);
        wire_port = v6->sin6_port;
    } else {
        return -EAFNOSUPPORT;
    }
    if (port)
        *port = ntohs(wire_port);
    return 0;
}

int ip_prefix_parse(const char *text, struct ip_prefix *out)
{
    struct ip_text copy;
    struct ip_addr addr;
    if (!text_copy(copy.text, sizeof(copy.text), text))
        return -EINVAL;
    char *slash = strchr(copy.text, '/');
    if (slash)
        *slash = '\0';
    if (ip_parse(copy.text, &addr) < 0)
        return -EINVAL;
    uint64_t length = ip_size(&addr) * 8;
    if (slash && text_to_uint(slash + 1, length, &length) < 0)
        return -EINVAL;
    *out = (struct ip_prefix){addr, (uint8_t)length};
    return 0;
}

struct ip_text ip_prefix_format(const struct ip_prefix *prefix)
{
    struct ip_text out = ip_format(&prefix->addr);
    size_t used = strlen(out.text);
    snprintf(out.text + used, sizeof(out.text) - used, "/%u", prefix->length);
    return out;
}

struct ip_prefix ip_prefix_network(const struct ip_prefix *prefix)
{
    struct ip_prefix network = *prefix;
    size_t whole = prefix->length / 8;
    if (whole < sizeof(network.addr.bytes)) {
        network.addr.bytes[whole] &= (uint8_t)(0xff00 >> prefix->length % 8);
        memset(network.addr.bytes + whole + 1, 0, sizeof(network.addr.bytes) - whole - 1);
    }
    return network;
}

bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_addr *addr)
{
    struct ip_prefix ours = ip_prefix_network(prefix);
    struct ip_prefix theirs = ip_prefix_network(&(struct ip_prefix){*addr, prefix->length});
    return ip_equal(&ours.addr, &theirs.addr);
}

bool ip_prefix_overlaps(const struct ip_prefix *a, const struct ip_prefix *b)
{
    return ip_prefix_contains(a, &b->addr) || ip_prefix_contains(b, &a->addr);
}
