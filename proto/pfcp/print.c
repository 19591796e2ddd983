#include "proto/pfcp/table.h"

#include <inttypes.h>
#include <stdlib.h>

static void print_group(FILE *file, int depth, const struct ie_group *group, const void *owner);

/* A NULL value is an IE of length 0. */
static void print_ie(FILE *file, int depth, const struct ie_row *row, const void *value)
{
    fprintf(file, "%*s%s", 2 * depth, "", row->name);
    if (!value || row->secret) {
        fputs(value ? ": (hidden)\n" : ": (cleared)\n", file);
    } else if (row->group) {
        fputc('\n', file);
        print_group(file, depth + 1, row->group, value);
    } else {
        fputs(": ", file);
        row->form->print(row, file, value);
        fputc('\n', file);
    }
}

static void print_group(FILE *file, int depth, const struct ie_group *group, const void *owner)
{
    for (size_t m = 0; m < group->count; m++) {
        const struct ie_member *member = &group->members[m];
        const struct ie_row *row = ie_row(member->type);
        struct ie_list values = ie_member_values(member, owner);
        if (values.cleared && !values.count)
            print_ie(file, depth, row, NULL);
        for (size_t i = 0; i < values.count; i++)
            print_ie(file, depth, row, (const char *)values.items + i * member->size);
    }
}

char *pfcp_print(const struct pfcp_message *message)
{
    char *text = NULL;
    size_t size = 0;
    FILE *file = open_memstream(&text, &size);
    if (!file)
        abort(); /* out of memory */
    fprintf(file, "%s, sequence %u", pfcp_message_name(message->type), message->sequence);
    if (message->type >= PFCP_SESSION_ESTABLISHMENT_REQUEST)
        fprintf(file, ", SEID %" PRIu64, message->seid);
    fputc('\n', file);
    const struct message_row *row = message_row(message->type);
    if (row)
        print_group(file, 1, &row->group, message);
    fclose(file);
    return text;
}
