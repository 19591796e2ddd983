/* What a session tells the event stream. Events are written with the record, so each is there
 * exactly if its change is. */
#include "smfctl/message.h"
#include "smfctl/n4/reconcile.h"
#include "smfctl/session/describe.h"
#include "smfctl/session/record.h"

Weft__Event *session_event(struct session *session, const char *type, const char *reason)
{
    const Rec__Session *record = session->record;
    struct arena *arena = &session->arena;
    Weft__Event *event = message_new(arena, &weft__event__descriptor);
    event->time = describe_time(clock_wall(), arena);
    event->type = message_text(arena, type);
    event->session = *record->remnant_of ? record->remnant_of : record->id;
    event->dnn = message_text(arena, record->dnn);
    event->smf = session->smf->settings->name;
    event->upf = record->install->upf;
    event->ipv4 = message_text(arena, record->ipv4);
    event->ipv6 = describe_ipv6(record, arena);
    event->reason = message_text(arena, reason);
    return event;
}

void session_publish(struct session *session, const Weft__Event *event)
{
    store_add(&session->steps, "sm--", "event", event);
}

static const char *trigger_name(uint32_t trigger)
{
    if (trigger & PFCP_USAGE_TERMR)
        return "final";
    if (trigger & PFCP_USAGE_VOLTH)
        return "volume";
    return trigger & PFCP_USAGE_PERIO ? "period" : NULL;
}

void session_count_usage(void *context, Rec__Install *install,
                         const struct pfcp_usage_report *report)
{
    struct session *session = context;
    Rec__Session *record = session->record;
    if (!n4_note_usage(install, report->sequence))
        return;
    Rec__Usage usage = REC__USAGE__INIT;
    usage.seconds = report->duration.value;
    if (report->volume) {
        usage.uplink_bytes = report->volume->uplink;
        usage.downlink_bytes = report->volume->downlink;
        usage.uplink_packets = report->volume->uplink_packets;
        usage.downlink_packets = report->volume->downlink_packets;
    }
    if (!record->usage)
        record->usage = message_new(&session->arena, &rec__usage__descriptor);
    record->usage->uplink_bytes += usage.uplink_bytes;
    record->usage->downlink_bytes += usage.downlink_bytes;
    record->usage->uplink_packets += usage.uplink_packets;
    record->usage->downlink_packets += usage.downlink_packets;
    record->usage->seconds += usage.seconds;

    Weft__Event *event = session_event(session, "usage", trigger_name(report->trigger));
    event->upf = install->upf;
    event->usage = describe_usage(&usage, &session->arena);
    session_publish(session, event);
}
