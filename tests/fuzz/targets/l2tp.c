/* L2TP and PPP: a LAC that hears any sequence of datagrams from two LNSs, while time passes and
 * calls are placed and hung up. All that it sends is well formed, a call that is up has an address,
 * one that is over says why, none dials for ever, and nothing is left at the end. */
#include "common/bytes.h"
#include "common/log.h"
#include "proto/l2tp/lac.h"
#include "tests/fuzz/harness/fuzz.h"

#include <stdlib.h>

/* The first byte of a part. WAIT, DIAL and HANG_UP take their argument from the second. */
enum step { FROM_FIRST, FROM_SECOND, WAIT, DIAL, HANG_UP, STEPS };
enum { WITH_PASSWORD = 0x08, WITH_ADDRESS = 0x10, PROOF_MASK = 0x07 };
enum { CALLS = 4, TICK = 250, SETUP_TIMEOUT = 4000 };

static const struct l2tp_text password = {2, "pw"};
static const struct lac_peer peers[] = {{0, {IP_V4, {192, 0, 2, 1}}, L2TP_PORT},
                                        {0, {IP_V4, {192, 0, 2, 2}}, L2TP_PORT}};

static struct world {
    struct lac *lac;
    struct lac_call *calls[CALLS];
    msec_t now;
    uint32_t tunnels_named;
    bool came_up;
} world;

/* In place of the C library's, so that tunnels and sessions are numbered from 1 in every run. */
uint32_t arc4random(void)
{
    return 0;
}

uint32_t arc4random_uniform(uint32_t upper_bound)
{
    return world.tunnels_named++ % upper_bound;
}

void arc4random_buf(void *buf, size_t size)
{
    memset(buf, 0, size);
}

static void start(void)
{
    log_configure(&(struct log_settings){.level = LOG_LEVEL_ERROR});
}

static void seed_control(const struct l2tp_draft *draft, uint16_t session, uint16_t ns, uint16_t nr)
{
    uint8_t part[1 + L2TP_MAX_CONTROL] = {FROM_FIRST};
    struct l2tp_header header = {
        .tunnel = 1, .session = session, .ns = ns, .nr = nr, .payload.size = draft->size};
    l2tp_write_control_header(&header, part + 1);
    memcpy(part + 1 + L2TP_CONTROL_HEADER, draft->bytes, draft->size);
    fuzz_part(part, 1 + L2TP_CONTROL_HEADER + draft->size);
}

static void seed_ppp(uint16_t protocol, const char *packet)
{
    uint8_t part[64] = {FROM_FIRST};
    uint8_t *body = part + 1 + L2TP_MAX_DATA_HEAD;
    l2tp_write_data_head(&(struct l2tp_header){.is_sequenced = true, .tunnel = 1, .session = 1},
                         protocol, body);
    memcpy(body, packet, packet[3]);
    fuzz_part(part, 1 + L2TP_MAX_DATA_HEAD + packet[3]);
}

static void seed_call(uint8_t terms)
{
    static const uint8_t zeros[L2TP_DIGEST_SIZE];
    struct l2tp_bytes secret = {password.data, terms & WITH_PASSWORD ? password.size : 0};
    struct l2tp_draft draft;
    uint8_t response[L2TP_DIGEST_SIZE];
    fuzz_part((uint8_t[]){DIAL, terms}, 2);
    l2tp_begin(&draft, L2TP_SCCRP);
    l2tp_add16(&draft, L2TP_AVP_VERSION, 0x100);
    l2tp_add16(&draft, L2TP_AVP_WINDOW, 4);
    l2tp_add_hidden(&draft, L2TP_AVP_TUNNEL_ID, (struct l2tp_bytes){password.data, 2}, secret);
    l2tp_chap(L2TP_SCCRP, secret, (struct l2tp_bytes){zeros, sizeof(zeros)}, response);
    l2tp_add(&draft, secret.size ? L2TP_AVP_CHALLENGE : L2TP_AVP_HOST_NAME,
             l2tp_text_bytes(&password));
    l2tp_add(&draft, L2TP_AVP_RESPONSE, (struct l2tp_bytes){response, sizeof(response)});
    seed_control(&draft, 0, 0, 1);
    l2tp_begin(&draft, L2TP_ICRP);
    l2tp_add16(&draft, L2TP_AVP_SESSION_ID, 7);
    seed_control(&draft, 1, 1, 3);

    seed_ppp(PPP_LCP, "\1\1\0\15\3\5\xc2\x23\5\1\4\5\x78");
    seed_ppp(PPP_LCP, "\2\1\0\4");
    seed_ppp(PPP_CHAP, "\1\1\0\7\2ab");
    seed_ppp(PPP_CHAP, "\3\1\0\4");
    seed_ppp(PPP_IPCP, "\1\1\0\12\3\6\12\0\0\1");
    seed_ppp(PPP_IPCP, "\3\2\0\20\3\6\12\0\0\2\x81\6\12\0\0\3");
    seed_ppp(PPP_IPCP, "\2\3\0\4");
    seed_ppp(PPP_LCP, "\11\1\0\10ping");
    fuzz_part((uint8_t[]){WAIT, 4}, 2);
    l2tp_begin(&draft, L2TP_CDN);
    seed_control(&draft, 1, 2, 4);
    fuzz_seed();
}

static void seeds(void)
{
    seed_call(PPP_PROOF_PAP);
    seed_call(PPP_PROOF_TEXT | WITH_PASSWORD);
}

static void on_send(void *context, const struct lac_peer *peer, const uint8_t *bytes, size_t size)
{
    (void)context;
    static struct l2tp_control control;
    struct l2tp_header header;
    INVARIANT(ip_equal(&peer->address, &peers[0].address) ||
              ip_equal(&peer->address, &peers[1].address));
    INVARIANT(l2tp_read_header(bytes, size, &header));
    if (!header.is_control) {
        INVARIANT(header.tunnel && header.session && l2tp_take_protocol(&header.payload));
        INVARIANT(header.payload.size >= 4 &&
                  bytes_get16(header.payload.data + 2) == header.payload.size);
    } else if (header.payload.size) {
        INVARIANT(l2tp_read_control(header.payload, l2tp_text_bytes(&password), &control));
        INVARIANT(control.is_understood);
    }
}

static void hang_up(size_t place)
{
    if (world.calls[place])
        lac_hang_up(world.calls[place], world.now);
    world.calls[place] = NULL;
}

static void dial(uint8_t terms)
{
    static struct lac_order order = {
        .choice_count = ARRAY_SIZE(peers),
        .calling = {1, "1"},
        .ppp = {.name = {1, "u"}, .response = {1, "p"}, .mru = 1400, .wants_dns = true}};
    for (size_t i = 0; i < ARRAY_SIZE(peers); i++) {
        order.choices[i] = (struct lac_choice){{.address = peers[i].address}, i};
        if (terms & WITH_PASSWORD)
            order.choices[i].target.password = password;
    }
    order.ppp.proof = 1 + ((terms & PROOF_MASK) + 4) % PPP_PROOF_MSCHAP;
    order.ppp.address = terms & WITH_ADDRESS ? peers[0].address : (struct ip_addr){0};
    hang_up(terms >> 6);
    world.calls[terms >> 6] = lac_dial(world.lac, &order, NULL, world.now);
}

static void pass(msec_t span)
{
    for (msec_t end = world.now + span; world.now < end;)
        lac_run(world.lac, world.now += TICK);
}

static void check_calls(void)
{
    for (struct lac_call *call; (call = lac_next_changed(world.lac));)
        INVARIANT(lac_status(call)->state != LAC_DIALING);
    size_t held = 0, dialing = 0;
    for (size_t i = 0; i < CALLS; i++) {
        if (!world.calls[i])
            continue;
        const struct lac_status *status = lac_status(world.calls[i]);
        held++;
        dialing += status->state == LAC_DIALING;
        world.came_up |= status->state == LAC_UP;
        INVARIANT((status->state > LAC_UP) == (status->trouble != NULL));
        if (status->state == LAC_UP)
            INVARIANT(status->addresses[PPP_ADDRESS].family == IP_V4 && status->peer_session &&
                      status->peer_tunnel && status->peer_mru >= PPP_LEAST_MRU);
    }
    struct lac_counts counts = lac_counts(world.lac);
    INVARIANT(counts.dialing == dialing && counts.calls == held - dialing);
}

static bool run(const uint8_t *data, size_t size)
{
    world = (struct world){.lac = lac_new(&(struct lac_config){.host_name = "lac",
                                                               .timing = {500, 3},
                                                               .hello = 3000,
                                                               .answer_timeout = 2000,
                                                               .setup_timeout = SETUP_TIMEOUT,
                                                               .penalty = 5000,
                                                               .linger = 2000,
                                                               .send = on_send})};
    for (struct fuzz_parts part = {.rest = data, .left = size}; fuzz_next(&part);) {
        if (part.size < 2)
            continue;
        enum step step = part.data[0] % STEPS;
        if (step == WAIT)
            pass(part.data[1] % 32 * TICK);
        else if (step == DIAL)
            dial(part.data[1]);
        else if (step == HANG_UP)
            hang_up(part.data[1] % CALLS);
        else
            lac_receive(world.lac, &peers[step], part.data + 1, part.size - 1, world.now);
        check_calls();
    }
    pass(SETUP_TIMEOUT + TICK);
    check_calls();
    INVARIANT(lac_counts(world.lac).dialing == 0);
    for (size_t i = 0; i < CALLS; i++)
        hang_up(i);
    INVARIANT(lac_counts(world.lac).calls == 0);
    lac_free(world.lac, world.now);
    return world.came_up;
}

static size_t mutate(uint8_t *data, size_t size, size_t room)
{
    return fuzz_mutate_part(data, size, room, LLVMFuzzerMutate);
}

const struct fuzz_target fuzz_target = {start, seeds, run, mutate};
