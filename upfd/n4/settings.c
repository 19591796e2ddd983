#include "upfd/n4/settings.h"

#include <errno.h>
#include <string.h>
#include <strings.h>

static bool is_specified(const struct ip_addr *address)
{
    return memcmp(address->bytes, (uint8_t[16]){0}, sizeof(address->bytes)) != 0;
}

static int check_address(const void *value, struct error *error)
{
    if (is_specified(value))
        return 0;
    return error_set(error, EINVAL, "SMFs are told this address, so give one that they can reach");
}

static int check_pool_prefix(const void *value, struct error *error)
{
    const struct ip_prefix *prefix = value;
    struct ip_prefix network = ip_prefix_network(prefix);
    unsigned longest = prefix->addr.family == IP_V4 ? 30 : 63;
    if (prefix->length > longest)
        return error_set(error, EINVAL, "pool %s is too small; use at most a /%u",
                         ip_prefix_format(prefix).text, longest);
    if (!ip_equal(&network.addr, &prefix->addr))
        return error_set(error, EINVAL, "pool %s has host bits; write %s",
                         ip_prefix_format(prefix).text, ip_prefix_format(&network).text);
    return 0;
}

static int check_portion_size(const void *value, struct error *error)
{
    uint32_t size = *(const uint32_t *)value;
    return size & (size - 1) ? error_set(error, EINVAL, "%u is not a power of two", size) : 0;
}

static const struct setting pool_rows[] = {
    {SETTING(struct n4_pool_settings, prefix, SETTING_PREFIX), .required = true,
     .check = check_pool_prefix},
    {SETTING(struct n4_pool_settings, name, SETTING_STRING)},
    {SETTING(struct n4_pool_settings, network, SETTING_STRING), .max = 100},
    {SETTING(struct n4_pool_settings, slice, SETTING_STRING)},
    {SETTING(struct n4_pool_settings, portion_size, SETTING_UINT), .min = 4, .max = 65536,
     .preset = "64", .check = check_portion_size},
};

static const struct settings_schema pool_schema = {
    SETTINGS_SCHEMA(struct n4_pool_settings, pool_rows), SETTINGS_LINE(struct n4_pool_settings)};

static const struct setting rows[] = {
    {SETTING(struct n4_settings, address, SETTING_ADDRESS), .required = true,
     .check = check_address},
    {SETTING(struct n4_settings, port, SETTING_UINT), .min = 1, .max = 65535, .preset = "8805"},
    {SETTING_LIST(struct n4_settings, allow, SETTING_PREFIX), .max_items = 256},
    {SETTING_LIST(struct n4_settings, smfs, SETTING_ADDRESS), .max_items = 256},
    {SETTING(struct n4_settings, timeout, SETTING_DURATION), .min = 10, .max = 60000,
     .preset = "2s"},
    {SETTING(struct n4_settings, attempts, SETTING_UINT), .min = 1, .max = 100, .preset = "4"},
    {SETTING(struct n4_settings, heartbeat, SETTING_DURATION), .min = 100, .preset = "10s"},
    {SETTING(struct n4_settings, hold, SETTING_DURATION), .preset = "15min"},
    {SETTING(struct n4_settings, release_period, SETTING_DURATION), .min = 2000, .max = 1800000},
    {SETTING(struct n4_settings, enterprise, SETTING_UINT), .min = 1, .max = 65535,
     .preset = "32473"},
    {SETTING_LIST(struct n4_settings, pools, SETTING_MAP), .schema = &pool_schema,
     .max_items = N4_MAX_POOLS},
};

const struct settings_schema n4_schema = {SETTINGS_SCHEMA(struct n4_settings, rows)};

static bool pools_collide(const struct n4_pool_settings *a, const struct n4_pool_settings *b)
{
    return ip_prefix_overlaps(&a->prefix, &b->prefix) &&
           (!a->slice || !b->slice || strcasecmp(a->slice, b->slice) == 0) &&
           (!a->network || !b->network || strcasecmp(a->network, b->network) == 0);
}

int n4_settings_check(const void *value, struct error *error)
{
    const struct n4_settings *settings = value;
    const struct n4_pool_settings *pools = settings->pools;
    for (size_t i = 0; i < settings->pools_count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (pools_collide(&pools[i], &pools[j]))
                return error_set(error, EINVAL, "pool %s on line %u overlaps %s on line %u",
                                 ip_prefix_format(&pools[i].prefix).text, pools[i].line,
                                 ip_prefix_format(&pools[j].prefix).text, pools[j].line);
        }
    }
    for (size_t i = 0; i < settings->smfs_count; i++) {
        const struct ip_addr *smf = &settings->smfs[i];
        if (smf->family != settings->address.family)
            return error_set(error, EINVAL, "SMF %s is not of the N4 address's IP version",
                             ip_format(smf).text);
        if (!n4_settings_allow(settings, smf))
            return error_set(error, EINVAL, "SMF %s is not in `allow`; add it there",
                             ip_format(smf).text);
    }
    return 0;
}

bool n4_settings_allow(const struct n4_settings *settings, const struct ip_addr *address)
{
    for (size_t i = 0; i < settings->allow_count; i++) {
        if (ip_prefix_contains(&settings->allow[i], address))
            return true;
    }
    return settings->allow_count == 0;
}

bool n4_settings_may_reach(const struct n4_settings *settings, const struct ip_addr *address)
{
    return is_specified(address) && n4_settings_allow(settings, address);
}
