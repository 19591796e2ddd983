/* IPv4 and IPv6 addresses and prefixes. Unused bytes are always zero and there is no padding, so
 * both structs can be compared with memcmp() and used as hash keys. All zero means "none". */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/socket.h>

enum ip_family { IP_NONE = 0, IP_V4 = 4, IP_V6 = 6 };

struct ip_addr {
    uint8_t family;    /* enum ip_family */
    uint8_t bytes[16]; /* network order; IPv4 uses the first four */
};

struct ip_prefix {
    struct ip_addr addr;
    uint8_t length;
};

/* Returned by value, so that `ip_format(&a).text` can be a printf() argument. */
struct ip_text {
    char text[52];
};

struct ip_addr ip_from_bytes(enum ip_family family, const void *bytes);
size_t ip_size(const struct ip_addr *addr); /* 0, 4 or 16 */
bool ip_equal(const struct ip_addr *a, const struct ip_addr *b);
bool ip_is_loopback(const struct ip_addr *addr);
int ip_parse(const char *text, struct ip_addr *out);
struct ip_text ip_format(const struct ip_addr *addr);

/* Returns the length of what it wrote. */
socklen_t ip_to_sockaddr(const struct ip_addr *addr, uint16_t port, struct sockaddr_storage *out);
/* `port` may be NULL. An IPv4-mapped address comes back as IPv4. */
int ip_from_sockaddr(const struct sockaddr *sockaddr, struct ip_addr *addr, uint16_t *port);

/* Keeps host bits, as in 10.0.0.1/24. Without a length, the prefix is the one address. */
int ip_prefix_parse(const char *text, struct ip_prefix *out);
struct ip_text ip_prefix_format(const struct ip_prefix *prefix);
/* The same prefix with its host bits cleared. */
struct ip_prefix ip_prefix_network(const struct ip_prefix *prefix);
bool ip_prefix_contains(const struct ip_prefix *prefix, const struct ip_addr *addr);
bool ip_prefix_overlaps(const struct ip_prefix *a, const struct ip_prefix *b);
