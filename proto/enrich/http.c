/* HTTP/1 requests (RFC 9112). */
#include "proto/enrich/rewrite.h"

#include <ctype.h>
#include <strings.h>

enum { CRLF = 2, MAX_DIGITS = 15 };

struct span {
    const uint8_t *bytes;
    size_t size;
};

/* What a head says of the body. */
struct framing {
    bool has_length, is_chunked, wants_websocket;
    uint64_t length;
};

static bool is(struct span span, const char *text)
{
    return span.size == strlen(text) && strncasecmp((const char *)span.bytes, text, span.size) == 0;
}

static bool is_named(struct span name, const char *text)
{
    return enrich_names_match(name.bytes, name.size, text, strlen(text));
}

/* Without its CRLF. The text holds one. */
static struct span take_line(struct span *text)
{
    const uint8_t *end = memchr(text->bytes, '\r', text->size);
    struct span line = {text->bytes, end - text->bytes};
    *text = (struct span){end + CRLF, text->size - line.size - CRLF};
    return line;
}

static struct span trim(struct span span)
{
    while (span.size && isblank(span.bytes[0]))
        span = (struct span){span.bytes + 1, span.size - 1};
    while (span.size && isblank(span.bytes[span.size - 1]))
        span.size--;
    return span;
}

/* Returns how many digits it read; 0 also if there are too many. */
static size_t read_number(struct span span, unsigned base, uint64_t *out)
{
    size_t at = 0;
    for (*out = 0; at < span.size && (base == 16 ? isxdigit : isdigit)(span.bytes[at]); at++) {
        int digit = tolower(span.bytes[at]);
        *out = *out * base + (isdigit(digit) ? digit - '0' : digit - 'a' + 10);
    }
    return at <= MAX_DIGITS ? at : 0;
}

static bool is_request_line(struct span line)
{
    static const char version[] = " HTTP/1.";
    size_t method = enrich_token_size(line.bytes, line.size);
    if (!method || line.size < method + 2 + sizeof(version) || line.bytes[method] != ' ')
        return false;
    const uint8_t *end = line.bytes + line.size - sizeof(version);
    for (const uint8_t *at = line.bytes + method + 1; at < end; at++) {
        if (isblank(*at))
            return false;
    }
    uint8_t minor = line.bytes[line.size - 1];
    return memcmp(end, version, sizeof(version) - 1) == 0 && (minor == '0' || minor == '1');
}

/* Sets `taken`. Each line ends with CRLF, and neither character stands alone. */
static enum rewrite_verdict find_end(const struct http_reader *reader, struct rewrite *rewrite)
{
    const uint8_t *in = rewrite->in;
    bool is_one_line = reader->expects == HTTP_CHUNK_SIZE || reader->expects == HTTP_CHUNK_END;
    bool needs_request_line = reader->expects == HTTP_HEAD && !memchr(in, '\n', rewrite->searched);
    for (size_t at = rewrite->searched; at < rewrite->available; at++) {
        bool ends_line = in[at] == '\n';
        if (ends_line != (at && in[at - 1] == '\r') ||
            (enrich_is_control(in[at]) && in[at] != '\r' && !ends_line))
            return REWRITE_REFUSED;
        if (!ends_line)
            continue;
        rewrite->taken = at + 1;
        if (is_one_line || at == 1 || in[at - CRLF] == '\n')
            return REWRITE_DONE;
        if (needs_request_line && !is_request_line((struct span){in, at - 1}))
            return REWRITE_REFUSED;
        needs_request_line = false;
    }
    return REWRITE_INCOMPLETE;
}

static bool is_forged(const struct enrich_fields *fields, struct span name)
{
    for (const struct enrich_field *field = fields->items; field < fields->items + fields->count;
         field++) {
        if (enrich_names_match(name.bytes, name.size, fields->text + field->at, field->name_size))
            return true;
    }
    return false;
}

static bool read_framing(struct framing *framing, struct span name, struct span value)
{
    bool is_length = is_named(name, "Content-Length");
    if (!is_length && !is_named(name, "Transfer-Encoding"))
        return true;
    if (framing->has_length || framing->is_chunked)
        return false;
    framing->has_length = is_length;
    framing->is_chunked = !is_length;
    if (is_length)
        return is(name, "Content-Length") && value.size &&
               read_number(value, 10, &framing->length) == value.size;
    return is(name, "Transfer-Encoding") && is(value, "chunked");
}

/* Copies the lines up to the empty one. An upgrade to anything but a WebSocket is left out, as
 * HTTP/2 would carry fields that are not read here. */
static bool copy_fields(struct rewrite *rewrite, struct span text, struct framing *framing)
{
    for (struct span line; (line = take_line(&text)).size;) {
        struct span name = {line.bytes, enrich_token_size(line.bytes, line.size)};
        if (!name.size || line.bytes[name.size] != ':')
            return false;
        struct span value =
            trim((struct span){line.bytes + name.size + 1, line.size - name.size - 1});
        if (!read_framing(framing, name, value))
            return false;
        bool is_upgrade = is_named(name, "Upgrade");
        framing->wants_websocket |= is_upgrade && is(value, "websocket");
        if (!is_forged(rewrite->fields, name) && (!is_upgrade || is(value, "websocket")))
            rewrite_put(rewrite, line.bytes, line.size + CRLF);
    }
    return true;
}

static void add_fields(struct rewrite *rewrite)
{
    const struct enrich_fields *fields = rewrite->fields;
    for (const struct enrich_field *field = fields->items; field < fields->items + fields->count;
         field++) {
        if (field->kind != ENRICH_HTTP)
            continue;
        rewrite_put(rewrite, fields->text + field->at, field->name_size);
        rewrite_put(rewrite, ": ", 2);
        rewrite_put(rewrite, fields->text + field->at + field->name_size, field->value_size);
        rewrite_put(rewrite, "\r\n", CRLF);
    }
}

static bool rewrite_head(struct http_reader *reader, struct rewrite *rewrite, struct span text)
{
    struct framing framing = {0};
    struct span line = take_line(&text);
    rewrite_put(rewrite, line.bytes, line.size + CRLF);
    if (!line.size)
        return true;
    bool is_old = line.bytes[line.size - 1] == '0';
    if (!copy_fields(rewrite, text, &framing) || (is_old && framing.is_chunked))
        return false;
    add_fields(rewrite);
    rewrite_put(rewrite, "\r\n", CRLF);
    rewrite->opaque = framing.length;
    reader->expects = framing.is_chunked ? HTTP_CHUNK_SIZE : HTTP_HEAD;
    reader->may_upgrade = framing.wants_websocket && !reader->has_had_request;
    reader->has_had_request = true;
    return true;
}

static bool rewrite_unit(struct http_reader *reader, struct rewrite *rewrite)
{
    struct span text = {rewrite->in, rewrite->taken};
    size_t digits;
    switch (reader->expects) {
    case HTTP_HEAD:
        return rewrite_head(reader, rewrite, text);
    case HTTP_CHUNK_SIZE:
        digits = read_number(text, 16, &rewrite->opaque);
        reader->expects = rewrite->opaque ? HTTP_CHUNK_END : HTTP_TRAILERS;
        rewrite_put(rewrite, text.bytes, text.size);
        return digits && (text.bytes[digits] == '\r' || text.bytes[digits] == ';');
    case HTTP_CHUNK_END:
        reader->expects = HTTP_CHUNK_SIZE;
        rewrite_put(rewrite, text.bytes, text.size);
        return text.size == CRLF;
    default:
        reader->expects = HTTP_HEAD;
        if (!copy_fields(rewrite, text, &(struct framing){.is_chunked = true}))
            return false;
        rewrite_put(rewrite, "\r\n", CRLF);
        return true;
    }
}

enum rewrite_verdict rewrite_http(struct http_reader *reader, struct rewrite *rewrite)
{
    enum rewrite_verdict verdict = find_end(reader, rewrite);
    return verdict == REWRITE_DONE && !rewrite_unit(reader, rewrite) ? REWRITE_REFUSED : verdict;
}
