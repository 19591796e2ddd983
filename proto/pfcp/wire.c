#include "proto/pfcp/wire.h"

#include "common/text.h"

enum { MAX_LABEL = 63 };

struct pfcp_bytes wire_read_bytes(struct wire_reader *reader, size_t size)
{
    const uint8_t *bytes = wire_take(reader, size);
    if (!bytes)
        return (struct pfcp_bytes){0};
    return (struct pfcp_bytes){arena_copy(reader->arena, bytes, size), size};
}

static size_t without_trailing_zeros(const uint8_t *bytes, size_t size)
{
    while (size && !bytes[size - 1])
        size--;
    return size;
}

const char *wire_read_text(struct wire_reader *reader, size_t size)
{
    const uint8_t *bytes = wire_take(reader, size);
    if (!bytes)
        return "";
    size = without_trailing_zeros(bytes, size);
    reader->failed |= memchr(bytes, 0, size) != NULL;
    return memcpy(arena_array(reader->arena, size + 1, 1), bytes, size);
}

static bool are_labels(const uint8_t *bytes, size_t size)
{
    size_t at = 0;
    while (at < size && bytes[at] <= MAX_LABEL)
        at += 1 + bytes[at];
    return size && at == size;
}

const char *wire_read_name(struct wire_reader *reader)
{
    size_t whole = reader->left;
    const uint8_t *bytes = wire_take(reader, whole);
    if (!bytes)
        return "";
    size_t size = without_trailing_zeros(bytes, whole);
    if (memchr(bytes, 0, size)) {
        char *hex = arena_array(reader->arena, whole + 1, 2);
        for (size_t i = 0; i < whole; i++)
            snprintf(hex + 2 * i, 3, "%02x", bytes[i]);
        return hex;
    }
    char *text = memcpy(arena_array(reader->arena, size + 1, 1), bytes, size);
    if (!are_labels(bytes, size))
        return text;
    for (size_t at = 0; at < size; at += 1 + bytes[at])
        text[at] = '.';
    return text + 1;
}

static bool fits_labels(const char *name)
{
    for (;; name++) {
        size_t length = strcspn(name, ".");
        if (length == 0 || length > MAX_LABEL)
            return false;
        name += length;
        if (!*name)
            return true;
    }
}

void wire_write_name(struct wire_writer *writer, const char *name)
{
    if (!fits_labels(name)) {
        wire_write_bytes(writer, name, strlen(name));
        return;
    }
    do {
        size_t length = strcspn(name, ".");
        wire_write(writer, length, 1);
        wire_write_bytes(writer, name, length);
        name += length;
    } while (*name++);
}

struct pfcp_vlan_tag wire_read_tag(struct wire_reader *reader)
{
    uint64_t bits = wire_read(reader, 3);
    return (struct pfcp_vlan_tag){
        .flags = bits >> 16 & 7,
        .pcp = bits >> 8 & 7,
        .dei = bits >> 11 & 1,
        .vid = (bits >> 4 & 0xf00) | (bits & 0xff),
    };
}

void wire_write_tag(struct wire_writer *writer, const struct pfcp_vlan_tag *tag)
{
    wire_write(writer, tag->flags, 1);
    wire_write(writer, (tag->vid >> 4 & 0xf0) | tag->dei << 3 | (tag->pcp & 7), 1);
    wire_write(writer, tag->vid, 1);
}

void wire_print_text(FILE *file, const char *text)
{
    char escaped[1024];
    fprintf(file, "\"%s\"", text_escape(escaped, sizeof(escaped), text ? text : ""));
}

void wire_print_bytes(FILE *file, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        fprintf(file, "%02x", bytes[i]);
}

void wire_print_tag(FILE *file, const struct pfcp_vlan_tag *tag)
{
    fprintf(file, "{flags=0x%x vid=%u pcp=%u dei=%u}", tag->flags, tag->vid, tag->pcp, tag->dei);
}
