#include "upfd/rules/settings.h"

static const struct setting buffering_rows[] = {
    {SETTING(struct buffering_settings, packets, SETTING_UINT), .max = UINT16_MAX, .preset = "256"},
    {SETTING(struct buffering_settings, memory, SETTING_BYTES), .preset = "64MiB"},
};
const struct settings_schema buffering_schema = {
    SETTINGS_SCHEMA(struct buffering_settings, buffering_rows)};

static const struct setting path_rows[] = {
    {SETTING(struct path_settings, echo_interval, SETTING_DURATION), .preset = "60s"},
    {SETTING(struct path_settings, echo_timeout, SETTING_DURATION), .min = 1, .preset = "3s"},
    {SETTING(struct path_settings, echo_attempts, SETTING_UINT), .min = 1, .max = 100,
     .preset = "4"},
    {SETTING(struct path_settings, error_indication_delay, SETTING_DURATION)},
};
const struct settings_schema path_schema = {SETTINGS_SCHEMA(struct path_settings, path_rows)};

static const struct setting qos_rows[] = {
    {SETTING(struct qos_settings, burst, SETTING_DURATION), .min = 1, .max = 60000,
     .preset = "100ms"},
};
const struct settings_schema qos_schema = {SETTINGS_SCHEMA(struct qos_settings, qos_rows)};
