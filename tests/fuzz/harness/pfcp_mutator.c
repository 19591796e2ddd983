#include "tests/fuzz/harness/pfcp_mutator.h"

#include "common/bytes.h"
#include "proto/pfcp/table.h"
#include "tests/fuzz/harness/fuzz.h"

enum { IE_HEADER = 4, MAX_GROWTH = 64 };

/* The IEs of a message or grouped IE. All that follows them is parked beyond `room`. */
struct body {
    uint8_t *data;
    size_t size, room;
    const struct ie_group *group;
};

static size_t header_size(uint16_t type)
{
    return IE_HEADER + (type >= PFCP_IE_VENDOR ? 2 : 0);
}

static void append_ie(struct body *body, uint16_t type)
{
    const struct ie_row *row = ie_row(type);
    size_t header = header_size(type);
    if (body->room - body->size < header + MAX_GROWTH)
        return;
    uint8_t *ie = body->data + body->size;
    bytes_put16(ie, type);
    bytes_put16(ie + IE_HEADER, PFCP_DEFAULT_ENTERPRISE);
    struct body value = {ie + header, 0, body->room - body->size - header, row->group};
    for (size_t i = 0; row->group && i < row->group->count; i++) {
        if (row->group->members[i].required || fuzz_random(8) == 0)
            append_ie(&value, row->group->members[i].type);
    }
    if (!row->group) {
        value.size = row->width ? row->width : 1 + fuzz_random(32);
        for (size_t i = 0; i < value.size; i++)
            value.data[i] = fuzz_random(fuzz_random(4) ? 2 : 256);
        if (row->width > 1 && fuzz_random(2)) {
            memset(value.data, 0, value.size);
            value.data[value.size - 1] = 1 + fuzz_random(3); /* likely the id of a rule */
        }
    }
    bytes_put16(ie + 2, header - IE_HEADER + value.size);
    body->size += header + value.size;
}

/* Returns the size of a whole IE chosen at random, or 0. */
static size_t choose_ie(const struct body *body, size_t *start)
{
    size_t chosen = 0;
    for (size_t at = 0, seen = 1; at + IE_HEADER <= body->size; seen++) {
        size_t size = IE_HEADER + bytes_get16(body->data + at + 2);
        if (at + size > body->size || size < header_size(bytes_get16(body->data + at)))
            break;
        if (fuzz_random(seen) == 0) {
            *start = at;
            chosen = size;
        }
        at += size;
    }
    return chosen;
}

static void mutate_body(struct body *body);

static size_t mutate_ie(uint8_t *ie, size_t size, size_t room)
{
    const struct ie_row *row = ie_row(bytes_get16(ie));
    size_t header = header_size(bytes_get16(ie));
    struct body value = {ie + header, size - header, room - header, row ? row->group : NULL};
    if (value.group)
        mutate_body(&value);
    else if (value.room >= value.size + MAX_GROWTH)
        value.size = LLVMFuzzerMutate(value.data, value.size,
                                      value.size + (value.size && fuzz_random(2) ? 0 : MAX_GROWTH));
    bytes_put16(ie + 2, header - IE_HEADER + value.size);
    return header + value.size;
}

static void mutate_body(struct body *body)
{
    size_t start = 0, size = choose_ie(body, &start), kind = fuzz_random(12);
    if (!size || kind < 2) {
        if (body->group->count)
            append_ie(body, body->group->members[fuzz_random(body->group->count)].type);
    } else if (kind == 2 && body->size + size <= body->room) {
        memcpy(body->data + body->size, body->data + start, size);
        body->size += size;
    } else {
        size_t tail = body->size - start - size;
        memmove(body->data + body->room - tail, body->data + start + size, tail);
        size = kind == 3 ? 0 : mutate_ie(body->data + start, size, body->room - tail - start);
        memmove(body->data + start + size, body->data + body->room - tail, tail);
        body->size = start + size + tail;
    }
}

size_t fuzz_mutate_pfcp(uint8_t *data, size_t size, size_t room)
{
    struct pfcp_header header;
    if (pfcp_decode_header(data, size, &header) < 0 || !message_row(header.type))
        return LLVMFuzzerMutate(data, size, room);
    struct body body = {data + header.header_size, size - header.header_size,
                        room - header.header_size, &message_row(header.type)->group};
    mutate_body(&body);
    bytes_put16(data + 2, header.header_size + body.size - 4);
    return header.header_size + body.size;
}
