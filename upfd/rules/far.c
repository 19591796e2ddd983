/* Create and Update FAR. */
#include "common/memory.h"
#include "upfd/rules/change.h"
#include "upfd/services/slice.h"
#include "upfd/services/treatment.h"

#define MAIN_ACTIONS        (PFCP_ACTION_DROP | PFCP_ACTION_FORW | PFCP_ACTION_BUFF)
#define UNSUPPORTED_ACTIONS (PFCP_ACTION_DUPL | PFCP_ACTION_IPMA | PFCP_ACTION_IPMD)
#define GTPU_HEADERS        (PFCP_OUTER_GTPU_IPV4 | PFCP_OUTER_GTPU_IPV6)
#define OTHER_HEADERS                                                                              \
    (PFCP_OUTER_UDP_IPV4 | PFCP_OUTER_UDP_IPV6 | PFCP_OUTER_IPV4 | PFCP_OUTER_IPV6 |               \
     PFCP_OUTER_C_TAG | PFCP_OUTER_S_TAG)

static uint32_t last_spell;
static uint64_t last_flow_number;

static enum port_interface interface_of(const struct far *far)
{
    if (far->destination == PFCP_DESTINATION_CP_FUNCTION)
        return PORT_N4U;
    if (far->interface_type == PFCP_INTERFACE_N19)
        return PORT_N19;
    bool to_ran =
        far->destination == PFCP_DESTINATION_ACCESS && far->interface_type != PFCP_INTERFACE_N9;
    return to_ran ? PORT_N3 : PORT_N9;
}

static int set_outer_header(struct change *change, struct far *far,
                            const struct pfcp_outer_header *header)
{
    if ((header->flags & OTHER_HEADERS) && !(header->flags & GTPU_HEADERS))
        return change_refuse(change, &far->key, "only GTP-U headers can be created");
    path_put(far->tunnel.path);
    far->tunnel = (struct tunnel){.teid = header->teid};
    far->marks_n19 = header->flags & PFCP_OUTER_N19;
    if (!(header->flags & GTPU_HEADERS))
        return 0;

    enum port_interface interface = interface_of(far);
    bool use_v4 = header->flags & PFCP_OUTER_GTPU_IPV4;
    if ((header->flags & GTPU_HEADERS) == GTPU_HEADERS)
        use_v4 = port_for_peer(interface, &header->v4);
    const struct ip_addr *peer = use_v4 ? &header->v4 : &header->v6;
    /* Some SMFs send zeros until the gNB has answered. */
    if (memcmp(peer->bytes, (uint8_t[16]){0}, sizeof(peer->bytes)) == 0)
        return 0;
    far->tunnel.path = path_get(interface, peer);
    if (!far->tunnel.path)
        return pfcp_fault_set(change->fault, PFCP_CAUSE_NO_RESOURCES, 0,
                              "this UPF has %d GTP-U peers already", MAX_PATHS);
    return 0;
}

static int set_forwarding(struct change *change, struct far *far, const struct pfcp_forwarding *ie)
{
    if (ie->destination_interface.present) {
        far->has_destination = true;
        far->destination = ie->destination_interface.value;
    }
    if (far->destination == PFCP_DESTINATION_LI_FUNCTION ||
        far->destination > PFCP_DESTINATION_VN_INTERNAL)
        return change_refuse(change, &far->key, "Destination Interface %u is not supported",
                             far->destination);
    if (ie->interface_type.present)
        far->interface_type = ie->interface_type.value;
    if (ie->network_instance) {
        network_put(far->network);
        far->network = slice_network(change->request->slice, ie->network_instance);
    }
    if (ie->transport_marking.present || ie->transport_marking.cleared) {
        far->tos = ie->transport_marking.value >> 8;
        far->tos_mask = ie->transport_marking.value;
    }
    struct error error;
    if (treatment_update(&far->treatment, ie, &error) < 0)
        return change_refuse(change, &far->key, "%s", error.text);
    if (far->treatment && !change->session->flow_number)
        change->session->flow_number = ++last_flow_number;
    far->ends_old_tunnel |= (ie->flags.value & PFCP_MODIFY_SNDEM) != 0;
    return ie->outer_header ? set_outer_header(change, far, ie->outer_header) : 0;
}

static int set_action(struct change *change, struct far *far, uint32_t action)
{
    if (action & UNSUPPORTED_ACTIONS)
        return change_refuse(change, &far->key, "duplication and multicast are not supported");
    /* OAI's SMF asks for paging with NOCP alone. */
    if (action & PFCP_ACTION_NOCP && !(action & MAIN_ACTIONS))
        action |= PFCP_ACTION_BUFF;
    if (__builtin_popcount(action & MAIN_ACTIONS) != 1)
        return change_refuse(change, &far->key,
                             "Apply Action needs exactly one of DROP, FORW and BUFF");
    far->action = action;
    far->spell = ++last_spell;
    return 0;
}

int stage_far(struct change *change, const struct pfcp_far *ie, const struct far *old, bool creates)
{
    struct far *far = memory_zalloc(sizeof(*far));
    if (!creates) {
        *far = *old;
        far->tunnel =
            (struct tunnel){.path = path_share(old->tunnel.path), .teid = old->tunnel.teid};
        network_share(far->network);
        treatment_share(far->treatment);
    }
    far->key = key_of_id(KEY_FAR, ie->id);
    /* Some SMFs put SNDEM in the message's flags and not in the FAR's. */
    far->ends_old_tunnel = change->request->message->type == PFCP_SESSION_MODIFICATION_REQUEST &&
                           (change->request->message->flags.value & PFCP_MODIFY_SNDEM);
    change_put(change, far);

    if ((creates || ie->action.present) && set_action(change, far, ie->action.value) < 0)
        return -EINVAL;
    return ie->forwarding ? set_forwarding(change, far, ie->forwarding) : 0;
}
