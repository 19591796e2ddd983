/* The `buffering:`, `paths:` and `qos:` sections of upfd's settings. */
#pragma once

#include "common/clock.h"
#include "common/settings.h"

struct buffering_settings {
    uint32_t packets; /* for each session, unless its BAR says otherwise */
    uint64_t memory;  /* for all together */
};

struct path_settings {
    msec_t echo_interval; /* 0: never */
    msec_t echo_timeout;
    uint32_t echo_attempts;
    msec_t error_indication_delay;
};

struct qos_settings {
    msec_t burst; /* how far a flow may run ahead of its MBR */
};

extern const struct settings_schema buffering_schema, path_schema, qos_schema;

struct rules_settings {
    uint32_t max_sessions;
    uint32_t workers;
    struct buffering_settings buffering;
    struct path_settings paths;
    struct qos_settings qos;
};
