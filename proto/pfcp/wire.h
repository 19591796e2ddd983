/* Bounded cursors over an IE's bytes. Private to the codec.
 *
 * Running past the end only sets `failed`, and then reads give zeros, so a caller checks once. */
#pragma once

#include "proto/pfcp/codec.h"

#include <string.h>

struct wire_reader {
    const uint8_t *next;
    size_t left;
    bool failed;
    struct arena *arena;
};

struct wire_writer {
    uint8_t *next;
    size_t left;
    bool failed;
    const struct pfcp_encoding *encoding;
};

/* NULL if there are not that many. */
static inline const uint8_t *wire_take(struct wire_reader *reader, size_t size)
{
    if (size > reader->left) {
        reader->failed = true;
        reader->left = 0;
        return NULL;
    }
    const uint8_t *bytes = reader->next;
    reader->next += size;
    reader->left -= size;
    return bytes;
}

static inline uint64_t wire_read(struct wire_reader *reader, size_t width)
{
    const uint8_t *bytes = wire_take(reader, width);
    uint64_t value = 0;
    for (size_t i = 0; bytes && i < width; i++)
        value = value << 8 | bytes[i];
    return value;
}

static inline struct ip_addr wire_read_ip(struct wire_reader *reader, enum ip_family family)
{
    const uint8_t *bytes = wire_take(reader, family == IP_V4 ? 4 : 16);
    return bytes ? ip_from_bytes(family, bytes) : (struct ip_addr){0};
}

/* NULL if there is no room. */
static inline uint8_t *wire_reserve(struct wire_writer *writer, size_t size)
{
    if (size > writer->left) {
        writer->failed = true;
        writer->left = 0;
        return NULL;
    }
    uint8_t *room = writer->next;
    writer->next += size;
    writer->left -= size;
    return room;
}

/* Does nothing if `room` is NULL. */
static inline void wire_patch(uint8_t *room, uint64_t value, size_t width)
{
    for (size_t i = width; room && i-- > 0; value >>= 8)
        room[i] = (uint8_t)value;
}

static inline void wire_write(struct wire_writer *writer, uint64_t value, size_t width)
{
    wire_patch(wire_reserve(writer, width), value, width);
}

static inline void wire_write_bytes(struct wire_writer *writer, const void *bytes, size_t size)
{
    uint8_t *room = wire_reserve(writer, size);
    if (room && size)
        memcpy(room, bytes, size);
}

static inline void wire_write_ip(struct wire_writer *writer, const struct ip_addr *address)
{
    wire_write_bytes(writer, address->bytes, ip_size(address));
}

/* These copy into the arena. Text loses trailing zeros, and fails on a zero inside it. */
struct pfcp_bytes wire_read_bytes(struct wire_reader *reader, size_t size);
const char *wire_read_text(struct wire_reader *reader, size_t size);
/* All that is left, as DNS labels, as plain text, or failing both in hexadecimal. */
const char *wire_read_name(struct wire_reader *reader);
/* As labels, unless the name cannot be written so. */
void wire_write_name(struct wire_writer *writer, const char *name);

struct pfcp_vlan_tag wire_read_tag(struct wire_reader *reader);
void wire_write_tag(struct wire_writer *writer, const struct pfcp_vlan_tag *tag);

void wire_print_text(FILE *file, const char *text);
void wire_print_bytes(FILE *file, const uint8_t *bytes, size_t size);
void wire_print_tag(FILE *file, const struct pfcp_vlan_tag *tag);

/* The first octet of a message. */
enum { HEADER_VERSION = 1, HEADER_SEID = 1, HEADER_PRIORITY = 2, HEADER_FOLLOW_ON = 4 };
