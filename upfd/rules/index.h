/* From a TEID, or from an address within a space, to the classifiers of every session that has it.
 * The control thread changes it entry by entry while workers read it. */
#pragma once

#include "upfd/rules/classifier.h"

#include <rte_hash.h>

/* The prefix lengths that any key has, longest first. */
struct index_lengths {
    uint8_t count;
    uint8_t lengths[129];
};

/* A table of keys that one thread at a time changes while any reads it. NULL on failure. */
struct rte_hash *index_create_table(const char *name, uint32_t capacity, int socket,
                                    struct error *error);
void index_search_table(const struct rte_hash *table, const struct key *keys, unsigned count,
                        void **out);

size_t index_memory(uint32_t capacity);
int index_start(uint32_t capacity, int socket, struct error *error);
void index_stop(void);

/* Any thread. At most BURST_SIZE keys; a miss gives NULL. */
void index_find_burst(const struct key *keys, unsigned count, const struct classifier **out);
struct classifier *index_find(const struct key *key);
const struct index_lengths *index_lengths(enum ip_family family);

bool index_has_room(size_t keys);
/* Either may be NULL. An addition cannot fail once index_has_room() has allowed it. */
void index_replace(struct classifier *before, struct classifier *after);
