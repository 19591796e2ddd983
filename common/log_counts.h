/* What common/log.h has been given since the start, without debug lines. */
#pragma once

#include "common/log.h"

#include <stdint.h>

struct log_counts {
    uint64_t lines[LOG_LEVEL_DEBUG];
    uint64_t held_back;
};

struct log_counts log_counts(void);

extern const char *const log_level_names[];
