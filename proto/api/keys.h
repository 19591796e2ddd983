/* CURVE key files. The SMFs of a set share one key pair, with which they serve and call each
 * other; their file also lists the public keys of the clients that may call, by role. A client's
 * file has its own secret key and the set's public key. */
#pragma once

#include "common/error.h"

#include <stdint.h>

#define API_KEY_SIZE 32

/* Each role may do what those before it may. */
enum api_role { API_ROLE_NONE, API_ROLE_READER, API_ROLE_OPERATOR, API_ROLE_SMF };

struct api_key {
    uint8_t bytes[API_KEY_SIZE];
};

struct api_grant {
    struct api_key key;
    enum api_role role;
};

struct api_keys {
    struct api_key set;
    struct api_key own_public;
    struct api_key own_secret;
    size_t grant_count;
    struct api_grant grants[];
};

/* Refuses a file that other users may read. */
int api_keys_load(const char *path, struct api_keys **out, struct error *error);
void api_keys_free(struct api_keys *keys);

enum api_role api_keys_role(const struct api_keys *keys, const struct api_key *caller);

/* Writes smf.keys, operator.keys and reader.keys in `folder`, or none if one of them exists. */
int api_keys_generate(const char *folder, struct error *error);
