/* Turns many sessions' reads, or writes, into one call of sessions.lua. Redis charges for each
 * command and argument, so steps that differ only in their session become the rows of one step.
 * No I/O. Private to the store.
 *
 * A session gives its shard, its id, and steps of four values: a name and three arguments. The call
 * gets, for each step, its name, the number of its values, what its rows share, and the rows. */
#pragma once

#include "smfctl/store/args.h"

#define MERGE_MAX_ROWS 1000 /* of a step; Lua's unpack() takes a few thousand values */

struct merge;

struct merge *merge_new(void);
/* Returns the session's id. */
struct store_value merge_add(struct merge *merge, const struct store_args *session);
/* Appends the call's arguments to `out`, and frees the merge. */
void merge_finish(struct merge *merge, struct store_args *out);
