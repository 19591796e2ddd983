#include "smfctl/store/merge.h"

#include "common/memory.h"

#include <stdlib.h>
#include <string.h>
#include <utlist.h>
#include <xxhash.h>

#define HASH_FUNCTION(key, size, hash) ((hash) = (unsigned)XXH3_64bits(key, size))
#include <uthash.h>

enum { SHARD, ID, NAME, FIRST_ARGUMENT, VALUES = FIRST_ARGUMENT + 3 };

/* In the order in which they run. 's' is the shard, 'i' the id, and a digit an argument. Rows with
 * no values are counted instead. */
static const struct kind {
    const char *name, *shared, *row;
} kinds[] = {
    {"read", "s", "i"},   {"put", "s12", "i3"},     {"delete", "s12", "i"},
    {"new", "", "i"},     {"home", "1s", "i"},      {"drop_home", "", "i"},
    {"network", "1", ""}, {"member", "1", "2"},     {"unheld", "1", "2"},
    {"free", "1", "2i"},  {"take", "13", "2i"},     {"drop_seid", "", "1i"},
    {"seid", "", "1i"},   {"adopt_seid", "", "1i"}, {"drop_vlan", "1", "2"},
    {"vlan", "1", "2i"},  {"count", "123", ""},     {"due", "s", "1i"},
    {"event", "", "1"},
};

struct step {
    struct store_args values;
    size_t rows;
    struct step *prev, *next;
    UT_hash_handle hh;
    char key[];
};

struct merge {
    struct step *open; /* by their name and what their rows share */
    struct step *all[ARRAY_SIZE(kinds)];
    struct store_args key;
};

struct merge *merge_new(void)
{
    return memory_zalloc(sizeof(struct merge));
}

static size_t kind_of(struct store_value name)
{
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
        if (*kinds[i].name == *name.bytes && strncmp(kinds[i].name, name.bytes, name.size) == 0 &&
            !kinds[i].name[name.size])
            return i;
    abort();
}

static void add_values(struct store_args *args, const struct store_value values[VALUES],
                       const char *letters)
{
    for (; *letters; letters++) {
        size_t argument = FIRST_ARGUMENT + *letters - '1';
        store_add_value(args, &values[*letters == 's' ? SHARD : *letters == 'i' ? ID : argument]);
    }
}

static struct step *step_for(struct merge *merge, size_t kind,
                             const struct store_value values[VALUES])
{
    struct store_args *key = &merge->key;
    struct step *step = NULL;
    key->used = key->count = 0;
    store_add_value(key, &values[NAME]);
    add_values(key, values, kinds[kind].shared);
    HASH_FIND(hh, merge->open, key->bytes, key->used, step);
    if (step && step->rows < MERGE_MAX_ROWS)
        return step;
    if (step)
        HASH_DEL(merge->open, step);
    step = memory_zalloc(sizeof(*step) + key->used);
    memcpy(step->key, key->bytes, key->used);
    HASH_ADD(hh, merge->open, key, key->used, step);
    DL_APPEND(merge->all[kind], step);
    add_values(&step->values, values, kinds[kind].shared);
    return step;
}

struct store_value merge_add(struct merge *merge, const struct store_args *session)
{
    struct store_value values[VALUES];
    const char *at = session->bytes;
    values[SHARD] = store_next_value(&at);
    values[ID] = store_next_value(&at);
    while (at < session->bytes + session->used) {
        for (size_t i = NAME; i < VALUES; i++)
            values[i] = store_next_value(&at);
        size_t kind = kind_of(values[NAME]);
        struct step *step = step_for(merge, kind, values);
        add_values(&step->values, values, kinds[kind].row);
        step->rows++;
    }
    return values[ID];
}

void merge_finish(struct merge *merge, struct store_args *out)
{
    HASH_CLEAR(hh, merge->open);
    for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
        struct step *step = NULL;
        struct step *next = NULL;
        DL_FOREACH_SAFE (merge->all[kind], step, next) {
            if (!*kinds[kind].row)
                store_add(&step->values, "u", (uint64_t)step->rows);
            store_add(out, "su", kinds[kind].name, (uint64_t)step->values.count);
            store_args_move(out, &step->values);
            free(step);
        }
    }
    store_args_free(&merge->key);
    free(merge);
}
