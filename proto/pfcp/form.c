/* The regular forms: numbers, sets of flags, and values that a list of parts describes. */
#include "proto/pfcp/table.h"

#include <inttypes.h>

static uint64_t load(const void *value, size_t size)
{
    switch (size) {
    case 1:
        return *(const uint8_t *)value;
    case 2:
        return *(const uint16_t *)value;
    case 4:
        return *(const uint32_t *)value;
    default:
        return *(const uint64_t *)value;
    }
}

static void store(void *value, size_t size, uint64_t number)
{
    switch (size) {
    case 1:
        *(uint8_t *)value = (uint8_t)number;
        break;
    case 2:
        *(uint16_t *)value = (uint16_t)number;
        break;
    case 4:
        *(uint32_t *)value = (uint32_t)number;
        break;
    default:
        *(uint64_t *)value = number;
    }
}

static uint64_t masked(uint64_t number, uint64_t mask)
{
    return mask ? number & mask : number;
}

static void number_decode(const struct ie_row *row, struct wire_reader *reader, void *value)
{
    size_t width = row->may_be_short && reader->left < row->width ? reader->left : row->width;
    store(value, row->size, masked(wire_read(reader, width), row->mask));
}

static void number_encode(const struct ie_row *row, struct wire_writer *writer, const void *value)
{
    wire_write(writer, load(value, row->size), row->width);
}

static void number_print(const struct ie_row *row, FILE *file, const void *value)
{
    fprintf(file, "%" PRIu64, load(value, row->size));
}

const struct ie_form ie_form_number = {number_decode, number_encode, number_print};

static void flags_decode(const struct ie_row *row, struct wire_reader *reader, void *value)
{
    uint64_t flags = 0;
    for (size_t i = 0; i < row->size && i < reader->left; i++)
        flags |= (uint64_t)reader->next[i] << 8 * i;
    store(value, row->size, masked(flags, row->mask));
}

static void write_flags(struct wire_writer *writer, uint64_t flags, size_t width)
{
    for (size_t i = 0; i < width; i++, flags >>= 8)
        wire_write(writer, flags, 1);
}

/* It grows in steps of the row's width: UP Function Features come in pairs of octets. */
static void flags_encode(const struct ie_row *row, struct wire_writer *writer, const void *value)
{
    uint64_t flags = load(value, row->size);
    size_t width = row->width;
    while (width < row->size && flags >> 8 * width)
        width += row->width;
    write_flags(writer, flags, width);
}

static void flags_print(const struct ie_row *row, FILE *file, const void *value)
{
    fprintf(file, "0x%" PRIx64, load(value, row->size));
}

static void action_encode(const struct ie_row *row, struct wire_writer *writer, const void *value)
{
    uint8_t width = writer->encoding->apply_action_length;
    write_flags(writer, load(value, row->size), width ? width : row->width);
}

static void triggers_encode(const struct ie_row *row, struct wire_writer *writer, const void *value)
{
    uint8_t width = writer->encoding->reporting_triggers_length;
    write_flags(writer, load(value, row->size), width ? width : row->width);
}

const struct ie_form ie_form_flags = {flags_decode, flags_encode, flags_print};
const struct ie_form ie_form_apply_action = {flags_decode, action_encode, flags_print};
const struct ie_form ie_form_triggers = {flags_decode, triggers_encode, flags_print};

static bool part_is_there(const struct ie_part *part, uint64_t flags)
{
    return (!part->when || flags & part->when) && !(flags & part->unless);
}

static size_t read_length(const struct ie_part *part, struct wire_reader *reader)
{
    return part->width ? wire_read(reader, part->width) : reader->left;
}

static void part_decode(const struct ie_part *part, struct wire_reader *reader, void *member)
{
    switch (part->kind) {
    case PART_NUMBER:
        store(member, part->size, masked(wire_read(reader, part->width), part->mask));
        break;
    case PART_IPV4:
    case PART_IPV6:
        *(struct ip_addr *)member = wire_read_ip(reader, part->kind == PART_IPV4 ? IP_V4 : IP_V6);
        break;
    case PART_MAC:
        wire_patch(member, wire_read(reader, 6), 6);
        break;
    case PART_TAG:
        *(struct pfcp_vlan_tag *)member = wire_read_tag(reader);
        break;
    case PART_TEXT:
        *(const char **)member = wire_read_text(reader, read_length(part, reader));
        break;
    case PART_BYTES:
        *(struct pfcp_bytes *)member = wire_read_bytes(reader, read_length(part, reader));
        break;
    case PART_NAME:
        *(const char **)member = wire_read_name(reader);
        break;
    default:
        wire_take(reader, part->width);
    }
}

static void layout_decode(const struct ie_row *row, struct wire_reader *reader, void *value)
{
    uint64_t flags = 0;
    for (const struct ie_part *part = row->parts; part < row->parts + row->part_count; part++) {
        if (part->kind == PART_FLAGS) {
            flags = masked(wire_read(reader, part->width), part->mask);
            if (part->offset != PART_UNSTORED)
                store((char *)value + part->offset, part->size, flags);
        } else if (part->optional && !reader->left) {
            if (part->preset)
                store((char *)value + part->offset, part->size, part->preset);
        } else if (part_is_there(part, flags)) {
            part_decode(part, reader, (char *)value + part->offset);
        }
    }
}

static bool part_is_filled(const struct ie_part *part, const void *member)
{
    if (part->kind == PART_IPV4 || part->kind == PART_IPV6)
        return ((const struct ip_addr *)member)->family != IP_NONE;
    if (part->kind == PART_BYTES)
        return ((const struct pfcp_bytes *)member)->data != NULL;
    return *(const char *const *)member != NULL;
}

/* The struct's flags, corrected for which of the implied parts are filled in. */
static uint64_t layout_flags(const struct ie_row *row, const void *value)
{
    uint64_t flags = 0;
    for (const struct ie_part *part = row->parts; part < row->parts + row->part_count; part++) {
        if (part->kind == PART_FLAGS && part->offset != PART_UNSTORED)
            flags = masked(load((const char *)value + part->offset, part->size), part->mask);
        if (!part->implied || flags & part->unless)
            continue;
        flags &= ~(uint64_t)part->when;
        if (part_is_filled(part, (const char *)value + part->offset))
            flags |= part->when;
    }
    return flags;
}

static void write_counted(const struct ie_part *part, struct wire_writer *writer, const void *bytes,
                          size_t size)
{
    writer->failed |= part->width && size >> 8 * part->width;
    wire_write(writer, size, part->width);
    wire_write_bytes(writer, bytes, size);
}

static const char *text_of(const void *member)
{
    const char *text = *(const char *const *)member;
    return text ? text : "";
}

static void part_encode(const struct ie_part *part, struct wire_writer *writer, const void *member)
{
    const struct pfcp_bytes *bytes = member;
    switch (part->kind) {
    case PART_NUMBER:
        wire_write(writer, load(member, part->size), part->width);
        break;
    case PART_IPV4:
    case PART_IPV6:
        wire_write_bytes(writer, ((const struct ip_addr *)member)->bytes, part->width);
        break;
    case PART_MAC:
        wire_write_bytes(writer, member, 6);
        break;
    case PART_TAG:
        wire_write_tag(writer, member);
        break;
    case PART_TEXT:
        write_counted(part, writer, text_of(member), strlen(text_of(member)));
        break;
    case PART_BYTES:
        write_counted(part, writer, bytes->data, bytes->size);
        break;
    case PART_NAME:
        wire_write_name(writer, text_of(member));
        break;
    default:
        wire_write(writer, 0, part->width);
    }
}

static void layout_encode(const struct ie_row *row, struct wire_writer *writer, const void *value)
{
    uint64_t flags = layout_flags(row, value);
    for (const struct ie_part *part = row->parts; part < row->parts + row->part_count; part++) {
        if (part->kind == PART_FLAGS) {
            wire_write(writer, flags, part->width);
            continue;
        }
        const void *member = (const char *)value + part->offset;
        bool left_out = part->optional && part->kind == PART_NUMBER && !part->preset &&
                        !load(member, part->size);
        if (part_is_there(part, flags) && !left_out)
            part_encode(part, writer, member);
    }
}

static void part_print(const struct ie_part *part, FILE *file, const void *member)
{
    const struct pfcp_bytes *bytes = member;
    switch (part->kind) {
    case PART_FLAGS:
        fprintf(file, "0x%" PRIx64, load(member, part->size));
        break;
    case PART_NUMBER:
        fprintf(file, "%" PRIu64, load(member, part->size));
        break;
    case PART_IPV4:
    case PART_IPV6:
        fputs(ip_format(member).text, file);
        break;
    case PART_MAC:
        wire_print_bytes(file, member, 6);
        break;
    case PART_TAG:
        wire_print_tag(file, member);
        break;
    case PART_BYTES:
        wire_print_bytes(file, bytes->data, bytes->size);
        break;
    default:
        wire_print_text(file, text_of(member));
    }
}

static void layout_print(const struct ie_row *row, FILE *file, const void *value)
{
    uint64_t flags = layout_flags(row, value);
    const char *gap = "";
    for (const struct ie_part *part = row->parts; part < row->parts + row->part_count; part++) {
        if (part->kind == PART_SPARE || part->offset == PART_UNSTORED ||
            !part_is_there(part, flags))
            continue;
        if (part->name)
            fprintf(file, "%s%s=", gap, part->name);
        part_print(part, file, (const char *)value + part->offset);
        gap = " ";
    }
}

const struct ie_form ie_form_layout = {layout_decode, layout_encode, layout_print};
