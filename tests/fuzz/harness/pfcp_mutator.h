/* Changes one IE of a PFCP message, or adds one that belongs there, and mends the lengths around
 * it. Changes of plain bytes seldom get past the nested lengths. */
#pragma once

#include <stddef.h>
#include <stdint.h>

size_t fuzz_mutate_pfcp(uint8_t *data, size_t size, size_t room);
