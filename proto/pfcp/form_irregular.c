/* The forms of the few IEs that a list of parts cannot describe. */
#include "proto/pfcp/table.h"

/* A form's functions, for a value that needs nothing from its row. */
#define DECODER(name) static void name##_decode(UNUSED_ROW, struct wire_reader *reader, void *value)
#define ENCODER(name)                                                                              \
    static void name##_encode(UNUSED_ROW, struct wire_writer *writer, const void *value)
#define PRINTER(name) static void name##_print(UNUSED_ROW, FILE *file, const void *value)
#define UNUSED_ROW    __attribute__((unused)) const struct ie_row *row
#define FORM(name)                                                                                 \
    const struct ie_form ie_form_##name = {name##_decode, name##_encode, name##_print}

DECODER(network_instance)
{
    *(const char **)value = wire_read_name(reader);
}

ENCODER(network_instance)
{
    const char *name = *(const char *const *)value;
    if (name && writer->encoding->network_instance_as_text)
        wire_write_bytes(writer, name, strlen(name));
    else if (name)
        wire_write_name(writer, name);
}

PRINTER(network_instance)
{
    wire_print_text(file, *(const char *const *)value);
}

FORM(network_instance);

enum { NODE_IPV4, NODE_IPV6, NODE_OTHER, MAX_NAME = 255 };

static unsigned node_kind(const struct ip_addr *address)
{
    if (address->family == IP_NONE)
        return NODE_OTHER;
    return address->family == IP_V4 ? NODE_IPV4 : NODE_IPV6;
}

DECODER(node_id)
{
    struct pfcp_node_id *id = value;
    uint64_t kind = wire_read(reader, 1) & 0xf;
    if (kind == NODE_OTHER) {
        id->name = wire_read_name(reader);
        reader->failed |= !*id->name || strlen(id->name) > MAX_NAME;
    } else {
        id->address = wire_read_ip(reader, kind == NODE_IPV4 ? IP_V4 : IP_V6);
        reader->failed |= kind > NODE_OTHER;
    }
}

ENCODER(node_id)
{
    const struct pfcp_node_id *id = value;
    wire_write(writer, id->name ? NODE_OTHER : node_kind(&id->address), 1);
    if (id->name)
        wire_write_name(writer, id->name);
    else
        wire_write_ip(writer, &id->address);
}

PRINTER(node_id)
{
    struct ip_text buffer;
    wire_print_text(file, pfcp_node_id_text(value, &buffer));
}

FORM(node_id);

DECODER(fq_csid)
{
    struct pfcp_fq_csid *set = value;
    uint64_t first = wire_read(reader, 1);
    uint64_t kind = first >> 4;
    if (kind == NODE_OTHER)
        set->number = wire_read(reader, 4);
    else
        set->address = wire_read_ip(reader, kind == NODE_IPV4 ? IP_V4 : IP_V6);
    set->count = first & 0xf;
    for (size_t i = 0; i < set->count; i++)
        set->csids[i] = wire_read(reader, 2);
    set->node_type = reader->left ? wire_read(reader, 1) & 0xf : PFCP_CSID_NODE_UNSTATED;
    reader->failed |= kind > NODE_OTHER;
}

ENCODER(fq_csid)
{
    const struct pfcp_fq_csid *set = value;
    wire_write(writer, node_kind(&set->address) << 4 | (set->count & 0xf), 1);
    if (set->address.family == IP_NONE)
        wire_write(writer, set->number, 4);
    wire_write_ip(writer, &set->address);
    for (size_t i = 0; i < (set->count & 0xfU); i++)
        wire_write(writer, set->csids[i], 2);
    if (set->node_type != PFCP_CSID_NODE_UNSTATED)
        wire_write(writer, set->node_type, 1);
}

PRINTER(fq_csid)
{
    const struct pfcp_fq_csid *set = value;
    if (set->address.family == IP_NONE)
        fprintf(file, "node=%u", set->number);
    else
        fprintf(file, "node=%s", ip_format(&set->address).text);
    for (size_t i = 0; i < (set->count & 0xfU); i++)
        fprintf(file, " csid=%u", set->csids[i]);
}

FORM(fq_csid);

static struct pfcp_vlan_tag read_counted_tag(struct wire_reader *reader)
{
    size_t size = reader->left ? wire_read(reader, 1) : 0;
    if (!size)
        return (struct pfcp_vlan_tag){0};
    struct pfcp_vlan_tag tag = wire_read_tag(reader);
    wire_take(reader, size - 3); /* fails if the tag was shorter than three octets */
    return tag;
}

static void write_counted_tag(struct wire_writer *writer, const struct pfcp_vlan_tag *tag)
{
    wire_write(writer, tag->flags ? 3 : 0, 1);
    if (tag->flags)
        wire_write_tag(writer, tag);
}

DECODER(macs)
{
    struct pfcp_macs *macs = value;
    size_t count = wire_read(reader, 1);
    macs->addresses = wire_read_bytes(reader, count * 6).data;
    macs->count = macs->addresses ? count : 0;
    macs->c_tag = read_counted_tag(reader);
    macs->s_tag = read_counted_tag(reader);
}

ENCODER(macs)
{
    const struct pfcp_macs *macs = value;
    wire_write(writer, macs->count, 1);
    wire_write_bytes(writer, macs->addresses, macs->count * 6);
    write_counted_tag(writer, &macs->c_tag);
    write_counted_tag(writer, &macs->s_tag);
}

PRINTER(macs)
{
    const struct pfcp_macs *macs = value;
    for (size_t i = 0; i < macs->count; i++) {
        wire_print_bytes(file, macs->addresses + 6 * i, 6);
        fputc(' ', file);
    }
    fputs("c_tag=", file);
    wire_print_tag(file, &macs->c_tag);
    fputs(" s_tag=", file);
    wire_print_tag(file, &macs->s_tag);
}

FORM(macs);

enum { MULTICAST_V6 = 1, MULTICAST_V4 = 2, MULTICAST_RANGE = 4, MULTICAST_ANY = 8 };

DECODER(multicast)
{
    struct pfcp_multicast_address *group = value;
    uint64_t flags = wire_read(reader, 1);
    if (flags & MULTICAST_ANY)
        return;
    enum ip_family family = flags & MULTICAST_V4 ? IP_V4 : IP_V6;
    reader->failed |= !(flags & MULTICAST_V4) == !(flags & MULTICAST_V6);
    group->first = wire_read_ip(reader, family);
    if (flags & MULTICAST_RANGE)
        group->last = wire_read_ip(reader, family);
}

ENCODER(multicast)
{
    const struct pfcp_multicast_address *group = value;
    if (group->first.family == IP_NONE) {
        wire_write(writer, MULTICAST_ANY, 1);
        return;
    }
    unsigned family = group->first.family == IP_V4 ? MULTICAST_V4 : MULTICAST_V6;
    wire_write(writer, family | (group->last.family ? MULTICAST_RANGE : 0), 1);
    wire_write_ip(writer, &group->first);
    wire_write_ip(writer, &group->last);
}

PRINTER(multicast)
{
    const struct pfcp_multicast_address *group = value;
    fputs(group->first.family ? ip_format(&group->first).text : "any", file);
    if (group->last.family)
        fprintf(file, "-%s", ip_format(&group->last).text);
}

FORM(multicast);

/* Types after the BAR are the MAR and the SRR. */
static size_t rule_id_width(unsigned type)
{
    static const uint8_t widths[] = {2, 4, 4, 4, 1, 2, 1};
    return type < ARRAY_SIZE(widths) ? widths[type] : 0;
}

DECODER(failed_rule)
{
    struct pfcp_failed_rule *rule = value;
    rule->type = wire_read(reader, 1) & 0x1f;
    rule->id = wire_read(reader, rule_id_width(rule->type));
}

ENCODER(failed_rule)
{
    const struct pfcp_failed_rule *rule = value;
    wire_write(writer, rule->type, 1);
    wire_write(writer, rule->id, rule_id_width(rule->type));
}

PRINTER(failed_rule)
{
    const struct pfcp_failed_rule *rule = value;
    fprintf(file, "%s %u", pfcp_rule_name(rule->type), rule->id);
}

FORM(failed_rule);

/* Its length says which family it is. */
DECODER(address)
{
    *(struct ip_addr *)value = wire_read_ip(reader, reader->left < 16 ? IP_V4 : IP_V6);
}

ENCODER(address)
{
    wire_write_ip(writer, value);
}

PRINTER(address)
{
    fputs(ip_format(value).text, file);
}

FORM(address);

DECODER(prefix)
{
    struct ip_prefix *prefix = value;
    prefix->length = wire_read(reader, 1);
    address_decode(row, reader, &prefix->addr);
    reader->failed |= prefix->length > 8 * ip_size(&prefix->addr);
}

ENCODER(prefix)
{
    const struct ip_prefix *prefix = value;
    wire_write(writer, prefix->length, 1);
    wire_write_ip(writer, &prefix->addr);
}

PRINTER(prefix)
{
    fputs(ip_prefix_format(value).text, file);
}

FORM(prefix);
