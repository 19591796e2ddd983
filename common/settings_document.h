/* YAML text to a tree, within limits. Private to the settings. */
#pragma once

#include "common/error.h"

#include <yaml.h>

#define SETTINGS_MAX_VALUES  2000000
#define SETTINGS_MAX_ANCHORS 256

/* On success the caller deletes *out. An error starts with "origin:line". */
int settings_document_load(const char *text, const char *origin, yaml_document_t *out,
                           struct error *error);
