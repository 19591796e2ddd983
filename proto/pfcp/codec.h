/* PFCP messages to and from bytes.
 *
 * Decoding is tolerant. It skips unknown IEs, other vendors' IEs and extra octets, takes IEs in any
 * order, keeps the first of an unexpected repeat, and reads missing later octets of flags as zero.
 * A value that is too short or senseless is refused and not skipped, even in an optional IE: a rule
 * that silently lost its filter would match more than the SMF meant. */
#pragma once

#include "common/arena.h"
#include "proto/pfcp/message.h"

#include <stdio.h>

#define PFCP_MAX_MESSAGE 65507 /* what one UDP datagram holds */

/* How one peer wants things written. All zero is the current standard, with our vendor IEs. */
struct pfcp_encoding {
    bool network_instance_as_text;     /* not as DNS labels */
    uint8_t apply_action_length;       /* 0 for 2 */
    uint8_t reporting_triggers_length; /* 0 for 3 */
    uint16_t enterprise;               /* 0 for PFCP_DEFAULT_ENTERPRISE */
    bool omit_vendor_ies;
    bool bundle; /* session messages may share a datagram; both sides announced BUNDL */
};

struct pfcp_header {
    uint8_t version;
    uint8_t type;
    bool follow_on; /* another message follows in the datagram */
    struct pfcp_number priority;
    uint32_t sequence;
    uint64_t seid;
    size_t header_size;
    size_t size; /* of the whole message, as it claims */
};

/* -EINVAL if the bytes cannot hold a header. It checks nothing else. */
int pfcp_decode_header(const uint8_t *bytes, size_t size, struct pfcp_header *out);

/* Decodes the first message in `bytes`. *out points into `arena` and never into `bytes`.
 * On -EINVAL *fault says why, and *out holds the header and whatever else could be read, so that
 * the refusal can be addressed. `enterprise` is 0 for the default. */
int pfcp_decode(const uint8_t *bytes, size_t size, uint16_t enterprise, struct arena *arena,
                struct pfcp_message *out, struct pfcp_fault *fault);

/* Returns the size written, or -EMSGSIZE. `encoding` may be NULL. */
int pfcp_encode(const struct pfcp_message *message, const struct pfcp_encoding *encoding,
                uint8_t *out, size_t size);

/* One IE alone, such as PFCP_IE_CREATE_PDR from a struct pfcp_pdr. Equal values give equal bytes,
 * and these are the bytes that the IE takes in a message. */
int pfcp_encode_ie(enum pfcp_ie_type type, const void *value, const struct pfcp_encoding *encoding,
                   uint8_t *out, size_t size);

/* Indented text, one IE a line. Passwords, subscriber identities and captured packets are left out.
 * The caller frees it. */
char *pfcp_print(const struct pfcp_message *message);
