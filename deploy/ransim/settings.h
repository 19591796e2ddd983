/* ransim.yaml; docs/lab.md describes it. */
#pragma once

#include "common/ip.h"
#include "common/log.h"
#include "common/settings.h"

#define RANSIM_MAX_ADDRESSES 8
#define RANSIM_MAX_UES       1000
#define RANSIM_MAX_DEVICES   64

struct ue_settings {
    uint32_t line;
    char *name;
    char *supi;
    char *gpsi;
    char *dnn;
    char *upf;
    char *type;
    uint32_t pdu_id;
    uint32_t teid;
    char **devices;
    size_t devices_count;
    uint32_t port;
};

struct ransim_settings {
    struct ip_addr *address;
    size_t address_count;
    char *api;
    char *keys;
    char *namespace_prefix;
    uint32_t mtu;
    bool answer_paging;
    bool release_on_exit;
    struct ue_settings *ues;
    size_t ues_count;
    struct log_settings log;
};

int ransim_settings_load(const char *path, struct ransim_settings *out, struct error *error);
void ransim_settings_free(struct ransim_settings *settings);
