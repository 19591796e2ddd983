/* One row per command, in the order of the help. */
#include "smfctl/cli/run.h"

#define CALL(name, function) .call = WEFT__REQUEST__CALL_##name, .run = (function)

#define SESSION_COLUMNS "id dnn address=ipv4+ipv6 state group smf upf uplink downlink"
#define GNB_OPTIONS     (OPTION(GNB) | OPTION(GNB_TEID))

/* clang-format off */
const struct command commands[] = {
    {NULL, "serve", NULL, "Run an SMF",
     "serve -c smf.yaml\nserve -c smf.yaml --check",
     .options = OPTION(CHECK), .required = OPTION(CONFIG), .offline = true, .run = run_serve},
    {NULL, "keygen", "[FOLDER]", "Make the keys that an API off loopback needs",
     "keygen /etc/weft/keys",
     .offline = true, .run = run_keygen},
    {NULL, "apply", NULL, "Set the network's UPFs, DNNs and groups, all or nothing",
     "apply -f network.yaml --dry-run\napply -f network.yaml",
     .options = OPTION(DRY_RUN), .required = OPTION(FILE), CALL(APPLY, run_apply)},
    {NULL, "export", NULL, "Print the network in the form that apply reads",
     "export > network.yaml",
     CALL(EXPORT, run_export)},
    {NULL, "status", NULL, "Show the set's health and size",
     "status\nstatus --healthy --api tcp://127.0.0.1:7701,tcp://127.0.0.1:7702",
     .options = OPTION(HEALTHY), CALL(STATUS, run_status)},
    {NULL, "events", NULL, "Print session, usage, paging and node events",
     "events\nevents --after now --follow -o json",
     .options = OPTION(AFTER) | OPTION(FOLLOW), CALL(EVENTS, run_events),
     .columns = "id time type session details=*"},
    {NULL, "audit", NULL, "Check that sessions, addresses and UPFs all agree",
     "audit\naudit --repair",
     .options = OPTION(REPAIR), CALL(AUDIT, run_audit)},

    {"session", "create", NULL, "Open a session, or one for each row of a CSV file",
     "session create --supi imsi-001010000000001 --dnn internet --gnb 10.201.0.1 --gnb-teid 7\n"
     "session create -f sessions.csv --dnn internet",
     .options = SESSION_OPTIONS | OPTION(FILE), CALL(SESSION_CREATE, run_session_create),
     .columns = SESSION_COLUMNS},
    {"session", "list", NULL, "List sessions",
     "session list\nsession list --dnn factory --upf upf-a -o json",
     .options = OPTION(DNN) | OPTION(UPF) | OPTION(SMF), CALL(SESSION_LIST, run_session_list),
     .columns = SESSION_COLUMNS},
    {"session", "show", "ID", "Show a session",
     "session show imsi-001010000000001/1",
     CALL(SESSION_SHOW, run_show)},
    {"session", "release", "ID", "End a session and free its addresses",
     "session release imsi-001010000000001/1",
     CALL(SESSION_RELEASE, run_show)},
    {"session", "handover", "ID", "Send a session's downlink to another gNB tunnel",
     "session handover imsi-001010000000001/1 --gnb 10.201.0.2 --gnb-teid 8",
     .required = GNB_OPTIONS, CALL(SESSION_HANDOVER, run_session_access)},
    {"session", "idle", "ID", "Buffer a session's downlink, and page when some arrives",
     "session idle imsi-001010000000001/1",
     CALL(SESSION_IDLE, run_show)},
    {"session", "resume", "ID", "Deliver an idle session's downlink again",
     "session resume imsi-001010000000001/1\n"
     "session resume imsi-001010000000001/1 --gnb 10.201.0.2 --gnb-teid 8",
     .options = GNB_OPTIONS, CALL(SESSION_RESUME, run_session_access)},

    {"group", "list", NULL, "List 5G VN groups",
     "group list",
     CALL(GROUP_LIST, run_list), .columns = "name dnn smf members=member_count sessions upfs"},
    {"group", "show", "NAME", "Show a group and its members",
     "group show factory",
     CALL(GROUP_SHOW, run_show)},
    {"group", "plan", "NAME", "Show a group's UPFs and the N19 tunnels between them",
     "group plan factory",
     CALL(GROUP_PLAN, run_show)},

    {"pool", "list", NULL, "List address pools",
     "pool list",
     CALL(POOL_LIST, run_list), .columns = "dnn prefix size used free policy"},
    {"pool", "show", "[DNN]", "Show pools, with each SMF's partition",
     "pool show\npool show internet",
     CALL(POOL_SHOW, run_list)},
    {"pool", "rebalance", "[DNN]", "Give each SMF its share of the blocks",
     "pool rebalance --dry-run\npool rebalance internet",
     .options = OPTION(DRY_RUN), CALL(POOL_REBALANCE, run_pool_rebalance)},

    {"set", "show", NULL, "Show the SMFs and their shards",
     "set show",
     CALL(SET_SHOW, run_show)},
    {"set", "drain", "NAME", "Move an SMF's work to the others",
     "set drain smf-2",
     CALL(SET_DRAIN, run_change)},
    {"set", "remove", "NAME", "Forget an SMF that has stopped",
     "set remove smf-2",
     CALL(SET_REMOVE, run_change)},

    {"upf", "list", NULL, "List UPFs",
     "upf list",
     CALL(UPF_LIST, run_list), .columns = "name n4 state sessions problem"},
    {"upf", "show", "NAME", "Show a UPF and its features",
     "upf show upf-a",
     CALL(UPF_SHOW, run_show)},
    {"upf", "drain", "NAME", "Move a UPF's sessions to the others",
     "upf drain upf-a\nupf drain upf-a --cancel",
     .options = OPTION(CANCEL), CALL(UPF_DRAIN, run_upf_drain)},
    {"upf", "remove", "NAME", "Take a UPF out of the network",
     "upf remove upf-a",
     CALL(UPF_REMOVE, run_change)},
};
/* clang-format on */

const size_t command_count = ARRAY_SIZE(commands);
