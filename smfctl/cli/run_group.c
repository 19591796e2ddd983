/* smfctl group. */
#include "common/memory.h"
#include "common/text.h"
#include "smfctl/cli/run.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct members {
    char *text;
    char **items;
    size_t count;
};

static struct members members_read(const struct invocation *invocation)
{
    const char *list = invocation->values[OPTION_MEMBERS];
    struct members members = {.text = memory_string(list ? list : "")};
    size_t room = strlen(members.text);
    members.items = memory_array(room, sizeof(*members.items));
    members.count = options_split(members.text, members.items, room);
    return members;
}

static enum exit_status show_and_free(struct invocation *invocation, ProtobufCMessage *body,
                                      struct members *members)
{
    enum exit_status status = command_show(invocation, body);
    free(members->text);
    free(members->items);
    return status;
}

enum exit_status run_group_define(struct invocation *invocation)
{
    struct members members = members_read(invocation);
    Weft__GroupSpec spec = WEFT__GROUP_SPEC__INIT;
    spec.name = (char *)invocation->operand;
    spec.dnn = (char *)invocation->values[OPTION_DNN];
    spec.external_id = (char *)invocation->values[OPTION_EXTERNAL_ID];
    spec.members = members.items;
    spec.n_members = members.count;
    return show_and_free(invocation, &spec.base, &members);
}

enum exit_status run_group_members(struct invocation *invocation)
{
    struct members members = members_read(invocation);
    Weft__GroupMembers change = WEFT__GROUP_MEMBERS__INIT;
    change.name = (char *)invocation->operand;
    change.members = members.items;
    change.n_members = members.count;
    return show_and_free(invocation, &change.base, &members);
}

/* A value as the inside of a DOT string. */
static void put_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    char escaped[1024];
    for (const char *at = text_escape(escaped, sizeof(escaped), text ? text : ""); *at; at++)
        printf("%s%c", strchr("\"\\", *at) ? "\\" : "", *at);
}

static void print_graph(const json_t *plan)
{
    size_t index = 0;
    const json_t *item = NULL;
    fputs("digraph \"", stdout);
    put_text(plan, "group");
    puts("\" {");
    json_array_foreach (json_object_get(plan, "upfs"), index, item) {
        fputs("  \"", stdout);
        put_text(item, "upf");
        printf("\" [shape=box, label=\"\\N\\nsessions: %lld\\n",
               json_integer_value(json_object_get(item, "sessions")));
        put_text(item, "why");
        puts("\"];");
    }
    json_array_foreach (json_object_get(plan, "tunnels"), index, item) {
        fputs("  \"", stdout);
        put_text(item, "from");
        fputs("\" -> \"", stdout);
        put_text(item, "to");
        printf("\" [label=\"routes: %lld\"];\n",
               json_integer_value(json_object_get(item, "routes")));
    }
    puts("}");
}

enum exit_status run_group_plan(struct invocation *invocation)
{
    const char *format = invocation->values[OPTION_OUTPUT];
    if (!format || strcmp(format, "dot") != 0)
        return run_show(invocation);
    Weft__Name name = WEFT__NAME__INIT;
    name.name = (char *)invocation->operand;
    json_t *plan = command_ask(invocation, &name.base);
    if (!plan)
        return EXIT_FAILED;
    print_graph(plan);
    json_decref(plan);
    return EXIT_DONE;
}
