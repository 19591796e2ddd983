/* What L2TP and PPP do with shared secrets. All of it rests on MD5, as their RFCs demand. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define L2TP_DIGEST_SIZE   16
#define L2TP_MAX_TEXT      255
#define L2TP_MAX_CONCEALED 219 /* so that the result fits an IE's one-octet length */

/* Bytes that belong to someone else. `data` is NULL if they are absent. */
struct l2tp_bytes {
    const uint8_t *data;
    size_t size;
};

/* A name, password or challenge. Unused bytes are zero, so memcmp() compares two. */
struct l2tp_text {
    uint8_t size;
    uint8_t data[L2TP_MAX_TEXT];
};

/* False if it is too long. */
bool l2tp_text_set(struct l2tp_text *text, const void *data, size_t size);

static inline struct l2tp_bytes l2tp_text_bytes(const struct l2tp_text *text)
{
    return (struct l2tp_bytes){text->data, text->size};
}

/* The answer to a challenge (RFC 1994), which tunnel authentication uses too. */
void l2tp_chap(uint8_t id, struct l2tp_bytes secret, struct l2tp_bytes challenge,
               uint8_t out[L2TP_DIGEST_SIZE]);

/* Hides the value of an AVP in place, or recovers it (RFC 2661 4.3). */
void l2tp_mask_avp(uint16_t type, struct l2tp_bytes secret, struct l2tp_bytes vector, bool hides,
                   uint8_t *value, size_t size);

/* Hiding on N4 (TR 29.820 6.8.5.3), as RADIUS hides a tunnel password (RFC 2868 3.5). The result is
 * the octet 0xff, 16 random octets in place of the Request Authenticator, the salt and the string.
 * -EMSGSIZE if `plain` is longer than L2TP_MAX_CONCEALED. */
int l2tp_conceal(const char *secret, struct l2tp_bytes plain, struct l2tp_text *out);
bool l2tp_is_concealed(struct l2tp_bytes value);
/* -EINVAL if the value was not concealed with this secret. */
int l2tp_reveal(const char *secret, struct l2tp_bytes concealed, struct l2tp_text *out);
