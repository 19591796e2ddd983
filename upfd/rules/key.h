/* The one key of the index, and of each session's table of rules. */
#pragma once

#include "common/bytes.h"
#include "common/ip.h"

enum key_kind {
    /* A session's rules, by ID */
    KEY_PDR,
    KEY_FAR,
    KEY_QER,
    KEY_URR,
    KEY_ENDPOINT,
    /* Classifiers, by what a packet is looked up with */
    KEY_TEID,
    KEY_IPV4,
    KEY_IPV6,
};
#define KEY_RULE_KINDS KEY_TEID

struct key {
    uint64_t value;
    uint32_t space; /* of an address: see upfd/rules/network.h */
    uint16_t kind;
    uint16_t length; /* of a prefix */
};

static inline struct key key_of_id(enum key_kind kind, uint32_t id)
{
    return (struct key){.value = id, .kind = kind};
}

/* An IPv6 prefix of more than 64 bits is folded, so its rules check the address again. */
static inline struct key key_of_prefix(uint32_t space, enum ip_family family,
                                       const uint8_t *address, unsigned length)
{
    struct key key = {.space = space, .length = length};
    key.kind = family == IP_V4 ? KEY_IPV4 : KEY_IPV6;
    if (family == IP_V4)
        key.value = (uint64_t)bytes_get32(address) >> (32 - length);
    else if (length > 64)
        key.value = bytes_get64(address) * 0x9e3779b97f4a7c15U +
                    (bytes_get64(address + 8) >> (128 - length));
    else if (length > 0)
        key.value = bytes_get64(address) >> (64 - length);
    return key;
}

static inline uint64_t key_tag(const struct key *key)
{
    return key->space | (uint64_t)key->kind << 32 | (uint64_t)key->length << 48;
}

static inline bool key_equal(const struct key *a, const struct key *b)
{
    return a->value == b->value && key_tag(a) == key_tag(b);
}

/* Multiplied rather than a CRC, whose linearity would crowd runs of addresses into few buckets. */
static inline uint32_t key_hash(const struct key *key)
{
    uint64_t mixed = (key->value ^ key_tag(key) * 0xc2b2ae3d27d4eb4fU) * 0x9e3779b97f4a7c15U;
    return (mixed ^ mixed >> 32) * 0xd6e8feb86659fd93U >> 32;
}
