/* Memory that workers read for each packet: zeroed, aligned to cache lines, packed without headers,
 * and on transparent huge pages. It cannot fail. For the control thread only. */
#pragma once

#include <stddef.h>

void *heap_alloc(size_t size);
void heap_free(void *block, size_t size); /* takes NULL */

/* For the small records of sessions, which workers do not read: the same, but aligned to 8 bytes.
 */
void *record_alloc(size_t size);
void record_free(void *record, size_t size); /* takes NULL */
