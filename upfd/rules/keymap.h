/* A table of a fixed size from keys to items that begin with their key. One thread at a time
 * changes it while any reads it; a removed item must outlast a grace period.
 *
 * A look-up reads one cache line and then the item itself. DPDK's hash table has a store of keys
 * between the two, and among a million sessions each such step costs more than all the stages. */
#pragma once

#include "common/error.h"
#include "upfd/port/device.h"
#include "upfd/rules/key.h"

#include <rte_prefetch.h>

#define KEYMAP_WAYS 7

struct keymap_bucket {
    /* A byte of each item's hash, or 0 for a free place. The top byte counts the items that found
     * this bucket full, and lie in a later one. */
    _Atomic uint64_t marks;
    struct key *_Atomic items[KEYMAP_WAYS];
};

struct keymap {
    struct keymap_bucket *buckets;
    uint64_t bucket_count;
};

size_t keymap_memory(uint32_t capacity);
int keymap_create(struct keymap *map, uint32_t capacity, int socket, struct error *error);
void keymap_destroy(struct keymap *map);

/* Adds the item, or puts it in place of the one with its key. The caller keeps to the capacity. */
void keymap_put(struct keymap *map, void *item);
void keymap_remove(struct keymap *map, const struct key *key);
void *keymap_find(const struct keymap *map, const struct key *key);

/* Where a key belongs. */
struct keymap_place {
    struct keymap_bucket *bucket;
    uint32_t mark;
};

#define KEYMAP_EACH_BYTE 0x01010101010101U

/* With one multiplication, evenly spaced keys that share a bucket would often share a mark. */
static __rte_always_inline struct keymap_place keymap_place(struct keymap map,
                                                            const struct key *key)
{
    uint64_t hash = (key->value + key_tag(key) * 0x3d27d4ebU) * 0x9e3779b97f4a7c15U;
    hash = (hash ^ hash >> 32) * 0x9e3779b97f4a7c15U >> 32;
    return (struct keymap_place){&map.buckets[hash * map.bucket_count >> 32], (uint8_t)(hash | 1)};
}

/* The top bit of each byte that holds `mark`, and of a few later ones that do not. */
static __rte_always_inline uint64_t keymap_hits(uint64_t marks, uint32_t mark)
{
    uint64_t differences = marks ^ mark * KEYMAP_EACH_BYTE;
    return (differences - KEYMAP_EACH_BYTE) & ~differences & KEYMAP_EACH_BYTE << 7;
}

/* Many keys are looked up in three steps, so that their cache misses overlap. This is the first. */
static __rte_always_inline struct keymap_place keymap_aim(struct keymap map, const struct key *key)
{
    struct keymap_place place = keymap_place(map, key);
    rte_prefetch0(place.bucket);
    return place;
}

/* Gives the items that most likely have the keys, and fetches the first `lines` cache lines of
 * each. That has a loop of its own: a prefetch that misses the TLB holds up all that follows, so
 * misses overlap only if few instructions lie between them. */
static __rte_always_inline void keymap_guess(const struct keymap_place *places, size_t count,
                                             size_t lines, void **out)
{
#pragma GCC unroll 2
    for (size_t i = 0; i < count; i++) {
        struct keymap_bucket *bucket = places[i].bucket;
        uint64_t hits =
            keymap_hits(atomic_load_explicit(&bucket->marks, memory_order_acquire), places[i].mark);
        out[i] = likely(hits) ? atomic_load_explicit(&bucket->items[rte_bsf64(hits) / 8],
                                                     memory_order_acquire)
                              : NULL;
    }
#pragma GCC unroll 4
    for (size_t i = 0; i < count; i++)
        prefetch_lines(out[i], lines);
}

static __rte_always_inline bool keymap_is_right(const void *guess, const struct key *key)
{
    return likely(guess) && likely(key_equal(guess, key));
}

/* The item with that key, or NULL. */
static inline void *keymap_confirm(const struct keymap *map, const struct key *key, void *guess)
{
    return keymap_is_right(guess, key) ? guess : keymap_find(map, key);
}

/* All three steps, for at most BURST_SIZE keys. */
static __rte_always_inline void keymap_find_burst(const struct keymap *map, const struct key *keys,
                                                  size_t count, size_t lines, void **out)
{
    struct keymap_place places[BURST_SIZE];
    struct keymap copy = *map;
    for (size_t i = 0; i < count; i++)
        places[i] = keymap_aim(copy, &keys[i]);
    keymap_guess(places, count, lines, out);
    for (size_t i = 0; i < count; i++)
        out[i] = keymap_confirm(map, &keys[i], out[i]);
}
