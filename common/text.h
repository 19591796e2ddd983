/* Text that people wrote: reading it, checking it, and printing it safely. */
#pragma once

#include "common/error.h"

#include <stdbool.h>
#include <stdint.h>

/* Always terminates `out`. Returns false if the text had to be cut. */
bool text_copy(char *out, size_t size, const char *text);

/* Decimal or 0x hexadecimal, nothing before or after, at most `max`. -EINVAL or -ERANGE. */
int text_to_uint(const char *text, uint64_t max, uint64_t *out);

/* Copies text with control characters and invalid UTF-8 written as \xNN. Returns `out`. */
const char *text_escape(char *out, size_t size, const char *text);

/* Finds the candidate that a mistyped word most likely meant: start with {.word = ...}, offer
 * each candidate, then read `best`, which stays NULL if none is close. */
struct text_guess {
    const char *word;
    const char *best;
    size_t distance;
};
void text_guess_offer(struct text_guess *guess, const char *candidate);

/* Reads a file ("-" is standard input) of at most `limit` bytes as UTF-8. A byte-order mark is
 * dropped and UTF-16 is converted. The caller frees *out. */
int text_read_file(const char *path, size_t limit, char **out, struct error *error);
