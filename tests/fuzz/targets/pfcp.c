/* PFCP messages. A refusal has a cause and words. What decodes can be written in the older forms,
 * and prints the same after a round trip through the standard's. */
#include "proto/pfcp/codec.h"
#include "tests/fuzz/harness/fuzz.h"
#include "tests/fuzz/harness/pfcp_mutator.h"

#include <stdlib.h>
#include <string.h>

enum { MAX_LABEL = 63 };

static struct arena arena;
static uint8_t bytes[PFCP_MAX_MESSAGE];

/* One message of every type. The mutator knows which IEs each may hold. */
static void seeds(void)
{
    struct ip_addr address = {IP_V4, {192, 0, 2, 1}};
    struct pfcp_message message = {.node_id = &(struct pfcp_node_id){.address = address},
                                   .f_seid = &(struct pfcp_f_seid){.seid = 1, .v4 = address},
                                   .cause = PFCP_CAUSE_ACCEPTED,
                                   .recovery_time = PFCP_SET(1),
                                   .node_report_type = PFCP_SET(1),
                                   .report_type = 1};
    for (message.type = 1; message.type < UINT8_MAX; message.type++) {
        int size = pfcp_encode(&message, NULL, bytes, sizeof(bytes));
        struct pfcp_message decoded;
        struct pfcp_fault fault;
        if (size > 0 && pfcp_decode(bytes, size, 0, &arena, &decoded, &fault) == 0) {
            fuzz_part(bytes, size);
            fuzz_seed();
        }
    }
}

/* Without the numbers of a VLAN tag that has no flags, since it is absent. The caller frees it. */
static char *print(const struct pfcp_message *message)
{
    char *text = pfcp_print(message);
    for (char *tag = text; (tag = strstr(tag, "{flags=0x0 ")); tag++) {
        const char *end = tag + strcspn(tag, "}\n");
        memmove(tag + 1, end, strlen(end) + 1);
    }
    return text;
}

static struct pfcp_message pass_on(const struct pfcp_message *message,
                                   const struct pfcp_encoding *encoding)
{
    struct pfcp_message again;
    struct pfcp_fault fault;
    int size = pfcp_encode(message, encoding, bytes, sizeof(bytes));
    INVARIANT(size > 0 && pfcp_decode(bytes, size, 0, &arena, &again, &fault) == 0);
    return again;
}

/* An empty text or group is written as an IE of length 0, which reads as a removal. A name that
 * does not fit DNS labels is written as it is, and may then look like them. */
static bool is_ambiguous(const char *printed)
{
    for (const char *line = strchr(printed, '\n') + 1, *next; *line; line = next) {
        next = strchr(line, '\n') + 1;
        const char *text = memchr(line, '"', next - line);
        bool is_group = !memchr(line, ':', next - line);
        if (is_group ? strspn(next, " ") <= strspn(line, " ") : text && next - text > MAX_LABEL + 3)
            return true;
    }
    return strstr(printed, "\"\"") || strstr(printed, "\".") || strstr(printed, ".\"") ||
           strstr(printed, "..");
}

static bool run(const uint8_t *data, size_t size)
{
    struct pfcp_message message;
    struct pfcp_fault fault;
    arena_reset(&arena);
    if (pfcp_decode(data, size, 0, &arena, &message, &fault) < 0) {
        INVARIANT(fault.cause >= PFCP_CAUSE_REJECTED && fault.reason[0]);
        return false;
    }
    char words[512];
    INVARIANT(!strchr(pfcp_describe_refusal(&message, words, sizeof(words)), '\n'));
    pass_on(&message, &(struct pfcp_encoding){.apply_action_length = 1,
                                              .reporting_triggers_length = 2,
                                              .omit_vendor_ies = true});

    struct pfcp_message again = pass_on(&message, NULL);
    char *before = print(&message), *after = print(&again);
    if (strcmp(before, after) != 0 && !is_ambiguous(before)) {
        fprintf(stderr, "%s%s", before, after);
        INVARIANT(strcmp(before, after) == 0);
    }
    free(before);
    free(after);
    return true;
}

const struct fuzz_target fuzz_target = {.seeds = seeds, .run = run, .mutate = fuzz_mutate_pfcp};
