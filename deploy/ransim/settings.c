#include "deploy/ransim/settings.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

/* Names become namespaces, which are files and arguments of `ip`. */
static int check_name(const void *value, struct error *error)
{
    const char *name = *(char *const *)value;
    for (const char *at = name; *at; at++)
        if (!isalnum((unsigned char)*at) && (at == name || !strchr("-_.", *at)))
            return error_set(error, EINVAL,
                             "use letters and digits, and '-', '_' or '.' after one");
    return 0;
}

#define UE(member, kind) SETTING(struct ue_settings, member, kind)
static const struct setting ue_rows[] = {
    {UE(name, SETTING_STRING), .required = true, .max = 64, .check = check_name},
    {UE(supi, SETTING_STRING), .required = true},
    {UE(gpsi, SETTING_STRING)},
    {UE(dnn, SETTING_STRING), .required = true},
    {UE(upf, SETTING_STRING)},
    {UE(type, SETTING_STRING)},
    {UE(pdu_id, SETTING_UINT), .min = 1, .max = 255, .preset = "1"},
    {UE(teid, SETTING_UINT), .min = 1},
    {SETTING_LIST(struct ue_settings, devices, SETTING_STRING), .max = 64,
     .max_items = RANSIM_MAX_DEVICES, .check = check_name},
    {UE(port, SETTING_UINT), .min = 1, .max = UINT16_MAX, .preset = "4000"},
};
static const struct settings_schema ue_schema = {SETTINGS_SCHEMA(struct ue_settings, ue_rows),
                                                 SETTINGS_LINE(struct ue_settings)};

#define TOP(member, kind)      SETTING(struct ransim_settings, member, kind)
#define TOP_LIST(member, kind) SETTING_LIST(struct ransim_settings, member, kind)
static const struct setting rows[] = {
    {TOP_LIST(address, SETTING_ADDRESS), .required = true, .max_items = RANSIM_MAX_ADDRESSES},
    {TOP(api, SETTING_STRING), .max = 4096},
    {TOP(keys, SETTING_STRING), .max = 4096},
    {TOP(namespace_prefix, SETTING_STRING), .max = 64, .preset = "weft-", .check = check_name},
    {TOP(mtu, SETTING_UINT), .min = 1280, .max = 9000, .preset = "1500"},
    {TOP(answer_paging, SETTING_BOOL), .preset = "true"},
    {TOP(release_on_exit, SETTING_BOOL), .preset = "true"},
    {TOP_LIST(ues, SETTING_MAP), .schema = &ue_schema, .max_items = RANSIM_MAX_UES},
    {TOP(log, SETTING_MAP), .schema = &log_schema},
};
static const struct settings_schema schema = {SETTINGS_SCHEMA(struct ransim_settings, rows)};

static const char *shared_between(const struct ue_settings *a, const struct ue_settings *b)
{
    if (strcmp(a->name, b->name) == 0)
        return "name";
    if (strcmp(a->supi, b->supi) == 0 && a->pdu_id == b->pdu_id)
        return "supi and pdu_id";
    return a->teid && a->teid == b->teid ? "teid" : NULL;
}

static const char *repeated_device(const struct ue_settings *ue)
{
    for (size_t i = 0; i < ue->devices_count; i++)
        for (size_t j = 0; j < i; j++)
            if (strcmp(ue->devices[i], ue->devices[j]) == 0)
                return ue->devices[i];
    return NULL;
}

static int check(const char *path, const struct ransim_settings *settings, struct error *error)
{
    if (settings->address_count == 0)
        return error_set(error, EINVAL, "%s: address is empty", path);
    for (size_t i = 0; i < settings->ues_count; i++) {
        const char *repeated = repeated_device(&settings->ues[i]);
        if (repeated)
            return error_set(error, EINVAL, "%s:%u: this UE has two devices named %s", path,
                             settings->ues[i].line, repeated);
        for (size_t j = 0; j < i; j++) {
            const char *shared = shared_between(&settings->ues[i], &settings->ues[j]);
            if (shared)
                return error_set(error, EINVAL, "%s:%u: this UE has the same %s as that on line %u",
                                 path, settings->ues[i].line, shared, settings->ues[j].line);
        }
    }
    return 0;
}

int ransim_settings_load(const char *path, struct ransim_settings *out, struct error *error)
{
    int result = settings_load(path, &schema, out, error);
    if (result == 0 && (result = check(path, out, error)) < 0)
        ransim_settings_free(out);
    return result;
}

void ransim_settings_free(struct ransim_settings *settings)
{
    settings_free(&schema, settings);
}
