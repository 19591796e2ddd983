/* smfctl group. */
#include "common/arena.h"
#include "common/text.h"
#include "smfctl/cli/run.h"

#include <stdio.h>
#include <string.h>

enum { SD_DIGITS = 6 };

static size_t read_list(const char *list, struct arena *arena, char ***items)
{
    char *text = arena_string(arena, list ? list : "");
    size_t room = strlen(text);
    *items = arena_array(arena, room + 1, sizeof(**items));
    return options_split(text, *items, room);
}

static bool read_slice(const char *given, struct arena *arena, Weft__Slice *slice)
{
    char *sd = arena_string(arena, given);
    uint64_t sst = 0;
    if (text_to_uint(strsep(&sd, "-"), UINT8_MAX, &sst) < 0 ||
        (sd && (strlen(sd) != SD_DIGITS || strspn(sd, "0123456789abcdefABCDEF") != SD_DIGITS)))
        return false;
    API_SET(slice, sst, (uint32_t)sst);
    slice->sd = sd;
    return true;
}

/* The pairs of one operating system make one descriptor. */
static bool read_applications(const char *list, struct arena *arena, Weft__GroupSpec *spec)
{
    char **pairs = NULL;
    size_t count = read_list(list, arena, &pairs);
    spec->applications = arena_array(arena, count + 1, sizeof(void *));
    for (size_t i = 0; i < count; i++) {
        char *app = pairs[i];
        char *os = strsep(&app, "/");
        if (!*os || !app || !*app)
            return false;
        size_t at = 0;
        while (at < spec->n_applications && strcmp(spec->applications[at]->os_id, os) != 0)
            at++;
        if (at == spec->n_applications) {
            Weft__Application added = WEFT__APPLICATION__INIT;
            added.os_id = os;
            added.app_ids = arena_array(arena, count, sizeof(char *));
            spec->applications[spec->n_applications++] = arena_copy(arena, &added, sizeof(added));
        }
        spec->applications[at]->app_ids[spec->applications[at]->n_app_ids++] = app;
    }
    return true;
}

static enum exit_status define(struct invocation *invocation, struct arena *arena)
{
    const char *const *values = invocation->values;
    Weft__Slice slice = WEFT__SLICE__INIT;
    Weft__GroupSpec spec = WEFT__GROUP_SPEC__INIT;
    spec.name = (char *)invocation->operand;
    spec.dnn = (char *)values[OPTION_DNN];
    spec.external_id = (char *)values[OPTION_EXTERNAL_ID];
    spec.n_members = read_list(values[OPTION_MEMBERS], arena, &spec.members);
    spec.slice = values[OPTION_SLICE] ? &slice : NULL;
    if (spec.slice && !read_slice(values[OPTION_SLICE], arena, &slice))
        return command_complain(EXIT_USAGE, "--slice looks like 1 or 1-00a0ff");
    if (!read_applications(values[OPTION_APPLICATIONS], arena, &spec))
        return command_complain(EXIT_USAGE, "--applications takes OS-ID/APP-ID pairs");
    /* The API takes an empty list for no change. */
    if (invocation->command->call == WEFT__REQUEST__CALL_GROUP_CHANGE && values[OPTION_MEMBERS] &&
        !spec.n_members)
        return command_complain(EXIT_USAGE, "--members is empty; use `group remove-member`");
    return command_show(invocation, &spec.base);
}

enum exit_status run_group_define(struct invocation *invocation)
{
    struct arena arena = {0};
    enum exit_status status = define(invocation, &arena);
    arena_free(&arena);
    return status;
}

enum exit_status run_group_members(struct invocation *invocation)
{
    struct arena arena = {0};
    Weft__GroupMembers change = WEFT__GROUP_MEMBERS__INIT;
    change.name = (char *)invocation->operand;
    change.n_members = read_list(invocation->values[OPTION_MEMBERS], &arena, &change.members);
    enum exit_status status = command_show(invocation, &change.base);
    arena_free(&arena);
    return status;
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
