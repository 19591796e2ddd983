#include "common/text.h"

#include "common/memory.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

enum { GUESS_MAX_LENGTH = 64 };

bool text_copy(char *out, size_t size, const char *text)
{
    size_t length = strnlen(text, size - 1);
    memmove(out, text, length);
    bool whole = text[length] == '\0';
    out[length] = '\0';
    return whole;
}

int text_to_uint(const char *text, uint64_t max, uint64_t *out)
{
    if (!isdigit((unsigned char)text[0]))
        return -EINVAL;
    char *end = NULL;
    errno = 0;
    uint64_t value = strtoull(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    if (*end)
        return -EINVAL;
    if (errno || value > max)
        return -ERANGE;
    *out = value;
    return 0;
}

/* The length of the printable UTF-8 character at `at`, or 0. */
static size_t printable_length(const unsigned char *at)
{
    static const uint32_t least[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (at[0] < 0x80)
        return at[0] >= 0x20 && at[0] != 0x7f;
    if (at[0] < 0xc2 || at[0] > 0xf4)
        return 0;
    size_t length = 2 + (at[0] >= 0xe0) + (at[0] >= 0xf0);
    uint32_t code = at[0] & (0x7f >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3f);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code >= least[length] && code <= 0x10ffff && !surrogate ? length : 0;
}

const char *text_escape(char *out, size_t size, const char *text)
{
    size_t used = 0;
    for (const unsigned char *at = (const unsigned char *)text; *at && used + 5 <= size;) {
        size_t length = printable_length(at);
        if (length) {
            memcpy(out + used, at, length);
            used += length;
            at += length;
        } else {
            used += (size_t)snprintf(out + used, size - used, "\\x%02x", *at++);
        }
    }
    out[used] = '\0';
    return out;
}

static size_t edit_distance(const char *a, const char *b)
{
    size_t length = strlen(b);
    size_t row[GUESS_MAX_LENGTH + 1];
    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (; *a; a++) {
        size_t diagonal = row[0]++;
        for (size_t j = 1; j <= length; j++) {
            bool differs = tolower((unsigned char)*a) != tolower((unsigned char)b[j - 1]);
            size_t best = MIN(diagonal + differs, MIN(row[j], row[j - 1]) + 1);
            diagonal = row[j];
            row[j] = best;
        }
    }
    return row[length];
}

void text_guess_offer(struct text_guess *guess, const char *candidate)
{
    size_t length = strlen(guess->word);
    if (length > GUESS_MAX_LENGTH || strlen(candidate) > GUESS_MAX_LENGTH)
        return;
    size_t distance = edit_distance(guess->word, candidate);
    if (distance <= (length + 2) / 3 && (!guess->best || distance < guess->distance)) {
        guess->best = candidate;
        guess->distance = distance;
    }
}

/* The UTF-16 flavour that the first two bytes give away, or NULL. */
static const char *utf16_flavour(const unsigned char *raw, size_t size)
{
    if (size < 2)
        return NULL;
    if ((raw[0] == 0xff && raw[1] == 0xfe) || (raw[0] && !raw[1]))
        return "UTF-16LE";
    if ((raw[0] == 0xfe && raw[1] == 0xff) || (!raw[0] && raw[1]))
        return "UTF-16BE";
    return NULL;
}

static int decode(char *raw, size_t size, char **out, struct error *error)
{
    const char *flavour = utf16_flavour((unsigned char *)raw, size);
    size_t room = size * 2;
    char *text = memory_zalloc(room + 1);
    char *end = text;
    iconv_t converter = iconv_open("UTF-8", flavour ? flavour : "UTF-8");
    bool converted = false;
    if ((intptr_t)converter != -1) {
        converted = iconv(converter, &raw, &size, &end, &room) != (size_t)-1;
        iconv_close(converter);
    }
    if (!converted || strlen(text) != (size_t)(end - text)) {
        size_t line = 1;
        for (const char *at = text; *at; at++)
            line += *at == '\n';
        free(text);
        return error_set(error, EILSEQ, "line %zu is not UTF-8 or UTF-16 text; save it as UTF-8",
                         line);
    }
    if (strncmp(text, "\xef\xbb\xbf", 3) == 0)
        memmove(text, text + 3, strlen(text) - 2);
    *out = text;
    return 0;
}

static int read_all(FILE *file, size_t limit, char **out, struct error *error)
{
    char *raw = NULL;
    size_t size = 0;
    for (size_t room = 4096; size <= limit && !feof(file) && !ferror(file); room *= 2) {
        room = MIN(room, limit + 1);
        raw = memory_resize(raw, room, 1);
        size += fread(raw + size, 1, room - size, file);
    }
    int result = 0;
    if (ferror(file))
        result = error_set(error, EIO, "%s", strerror(errno));
    else if (size > limit)
        result = error_set(error, EFBIG, "larger than the limit of %zu bytes", limit);
    else
        result = decode(raw, size, out, error);
    free(raw);
    return result;
}

int text_read_file(const char *path, size_t limit, char **out, struct error *error)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    if (!file)
        return error_set(error, errno, "%s: %s", path, strerror(errno));
    int result = read_all(file, limit, out, error);
    if (result < 0)
        error_prefix(error, "%s", path);
    if (file != stdin)
        fclose(file);
    return result;
}
