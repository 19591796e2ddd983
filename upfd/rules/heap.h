/* Memory that workers read for each packet: zeroed, aligned to cache lines, packed without headers,
 * and on transparent huge pages. It cannot fail. For the control thread only. */
#pragma once

#include <stddef.h>

void *heap_alloc(size_t size);
void heap_free(void *block, size_t size); /* takes NULL */
