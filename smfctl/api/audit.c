/* The pages of an audit: each shard, at its owner; then the addresses held back; then each address
 * space. The cursor is the page's number and Redis's cursor within it. */
#include "smfctl/audit/audit.h"
#include "smfctl/api/call.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/param.h>

enum { HELD_PAGE = SHARD_COUNT, FIRST_SPACE_PAGE };

static uint64_t read_cursor(const struct call *call, uint64_t *within)
{
    const char *cursor = call->request->audit->cursor;
    char *rest = NULL;
    uint64_t page = cursor ? strtoull(cursor, &rest, 10) : 0;
    *within = rest && *rest == ':' ? strtoull(rest + 1, NULL, 10) : 0;
    return page;
}

int locate_audit(struct call *call, unsigned *shard)
{
    uint64_t within = 0;
    *shard = (unsigned)MIN(read_cursor(call, &within), SHARD_COUNT);
    return 0;
}

int call_audit(struct call *call)
{
    Weft__AuditReport *report = CALL_RESULT(call, AUDIT, audit, audit_report);
    struct audit audit = {call->smf, call->request->audit->repair, &call->arena, report,
                          &call->error};
    uint64_t within = 0;
    uint64_t page = read_cursor(call, &within);
    int result = 0;
    report->has_sessions = report->has_addresses = true;
    if (page < FIRST_SPACE_PAGE) {
        result = page++ == HELD_PAGE ? audit_held(&audit) : audit_shard(&audit, call->shard);
    } else {
        uint64_t space = page - FIRST_SPACE_PAGE;
        result = audit_addresses(&audit, &space, &within);
        page = space + FIRST_SPACE_PAGE;
    }
    if (result == 0)
        report->cursor = message_printf(&call->arena, "%" PRIu64 ":%" PRIu64, page, within);
    return MIN(result, 0);
}
