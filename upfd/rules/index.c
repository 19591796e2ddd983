#include "upfd/rules/index.h"

#include "common/memory.h"
#include "upfd/rules/grace.h"

#include <rte_errno.h>

/* Room for removed keys that wait out a grace period. */
#define SPARE_ENTRIES   4096
#define BYTES_PER_ENTRY 160

struct family {
    uint32_t keys[129]; /* by length */
    struct index_lengths *_Atomic published;
};

static struct rte_hash *hash;
static size_t used, limit;
static struct family v4, v6;

static uint32_t hash_key(const void *key, uint32_t size, uint32_t seed)
{
    (void)size, (void)seed;
    return key_hash(key);
}

size_t index_memory(uint32_t capacity)
{
    return (size_t)(capacity + SPARE_ENTRIES) * BYTES_PER_ENTRY;
}

struct rte_hash *index_create_table(const char *name, uint32_t capacity, int socket,
                                    struct error *error)
{
    struct rte_hash *table = rte_hash_create(&(struct rte_hash_parameters){
        .name = name,
        .entries = capacity + SPARE_ENTRIES,
        .key_len = sizeof(struct key),
        .hash_func = hash_key,
        .socket_id = socket,
        .extra_flag = RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF | RTE_HASH_EXTRA_FLAGS_EXT_TABLE,
    });
    struct rte_hash_rcu_config rcu = {.v = grace_variable(), .mode = RTE_HASH_QSBR_MODE_DQ};
    if (table && rte_hash_rcu_qsbr_add(table, &rcu) == 0)
        return table;
    rte_hash_free(table);
    error_set(error, ENOMEM, "cannot make a table of %u keys (%zu MiB): %s", capacity,
              index_memory(capacity) >> 20, rte_strerror(rte_errno));
    return NULL;
}

int index_start(uint32_t capacity, int socket, struct error *error)
{
    hash = index_create_table("index", capacity, socket, error);
    if (!hash)
        return -ENOMEM;
    limit = capacity;
    v4.published = memory_zalloc(sizeof(struct index_lengths));
    v6.published = memory_zalloc(sizeof(struct index_lengths));
    return 0;
}

void index_stop(void)
{
    rte_hash_free(hash);
    free(v4.published);
    free(v6.published);
}

void index_search_table(const struct rte_hash *table, const struct key *keys, unsigned count,
                        void **out)
{
    const void *pointers[BURST_SIZE];
    hash_sig_t hashes[BURST_SIZE];
    uint64_t hits;
    for (unsigned i = 0; i < count; i++) {
        pointers[i] = &keys[i];
        hashes[i] = key_hash(&keys[i]);
        out[i] = NULL;
    }
    if (count)
        rte_hash_lookup_with_hash_bulk_data(table, pointers, hashes, count, &hits, out);
}

void index_find_burst(const struct key *keys, unsigned count, const struct classifier **out)
{
    index_search_table(hash, keys, count, (void **)out);
}

struct classifier *index_find(const struct key *key)
{
    void *found = NULL;
    rte_hash_lookup_data(hash, key, &found);
    return found;
}

const struct index_lengths *index_lengths(enum ip_family family)
{
    return atomic_load_explicit(family == IP_V4 ? &v4.published : &v6.published,
                                memory_order_acquire);
}

bool index_has_room(size_t keys)
{
    return used + keys <= limit;
}

static void count_key(const struct key *key, int change)
{
    used += change;
    if (key->kind != KEY_IPV4 && key->kind != KEY_IPV6)
        return;
    struct family *family = key->kind == KEY_IPV4 ? &v4 : &v6;
    bool was_used = family->keys[key->length] > 0;
    family->keys[key->length] += change;
    if (was_used == (family->keys[key->length] > 0))
        return;

    struct index_lengths *lengths = memory_zalloc(sizeof(*lengths));
    for (int length = 128; length >= 0; length--) {
        if (family->keys[length])
            lengths->lengths[lengths->count++] = length;
    }
    grace_retire(free, atomic_exchange(&family->published, lengths));
}

static void set_first(const struct key *key, struct classifier *first)
{
    if (!first) {
        rte_hash_del_key(hash, key);
        count_key(key, -1);
        return;
    }
    /* It fails only while removed keys still hold their places. */
    while (rte_hash_add_key_data(hash, key, first) < 0)
        grace_wait();
}

void index_replace(struct classifier *before, struct classifier *after)
{
    const struct key *key = before ? &before->key : &after->key;
    struct classifier *previous = before ? before->previous : NULL;
    struct classifier *next = before ? before->next : index_find(key);
    if (!before && !next)
        count_key(key, 1);
    if (after) {
        after->previous = previous;
        atomic_init(&after->next, next);
    }
    if (next)
        next->previous = after ? after : previous;
    if (previous)
        previous->next = after ? after : next;
    else
        set_first(key, after ? after : next);
}
