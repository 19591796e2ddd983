/* Requests that await a response (TS 29.244 6.4): their sequence numbers, and when to send them
 * again or give up. No I/O and no clock. */
#pragma once

#include "common/clock.h"
#include "proto/pfcp/message.h"

#define PFCP_MAX_PENDING       65536
#define PFCP_MAX_PENDING_BYTES (64U << 20)

struct pfcp_peer {
    struct ip_addr address;
    uint16_t port;
};

struct pfcp_timing {
    msec_t timeout;    /* T1; 0 for one second */
    uint32_t attempts; /* N1 + 1; 0 for four */
};

struct pfcp_transaction {
    struct pfcp_peer peer;
    uint32_t sequence;
    uint8_t type;
    uint16_t enterprise;
    struct pfcp_timing timing; /* `attempts` counts down */
    void (*on_response)(void *context, const struct pfcp_message *response);
    void *context;
    msec_t deadline;
    size_t heap_index;
    size_t size;
    uint8_t bytes[];
};

struct pfcp_transactions;

struct pfcp_transactions *pfcp_transactions_new(uint32_t first_sequence);
void pfcp_transactions_free(struct pfcp_transactions *table);

/* The sequence number that the next request must carry, or -ENOBUFS. */
int pfcp_transactions_next(struct pfcp_transactions *table);
/* Records a request that is being sent for the first time. `fields` is copied. */
void pfcp_transactions_add(struct pfcp_transactions *table, const struct pfcp_transaction *fields,
                           const uint8_t *bytes, size_t size, msec_t now);
struct pfcp_transaction *pfcp_transactions_find(struct pfcp_transactions *table, uint32_t sequence);
/* Frees it. */
void pfcp_transactions_end(struct pfcp_transactions *table, struct pfcp_transaction *transaction);
/* Makes every request to an address due to be given up. */
void pfcp_transactions_abandon(struct pfcp_transactions *table, const struct ip_addr *address);

enum pfcp_due { PFCP_DUE_NOTHING, PFCP_DUE_RESEND, PFCP_DUE_GIVE_UP };

msec_t pfcp_transactions_deadline(const struct pfcp_transactions *table);
/* The next thing to do. After PFCP_DUE_GIVE_UP the caller ends *out. */
enum pfcp_due pfcp_transactions_run(struct pfcp_transactions *table, msec_t now,
                                    struct pfcp_transaction **out);
