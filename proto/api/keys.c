#include "proto/api/keys.h"

#include "common/memory.h"
#include "common/settings.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zmq.h>

enum { Z85_LENGTH = 40 };

struct key_file {
    char *set_key;
    char *secret_key;
    char **operators;
    size_t operators_count;
    char **readers;
    size_t readers_count;
};

struct key_pair {
    char public[Z85_LENGTH + 1];
    char secret[Z85_LENGTH + 1];
};

static int check_key(const void *value, struct error *error)
{
    const char *text = *(char *const *)value;
    struct api_key key;
    if (strlen(text) != Z85_LENGTH || !zmq_z85_decode(key.bytes, text))
        return error_set(error, EINVAL, "not a key of 40 Z85 characters; see `smfctl keygen`");
    return 0;
}

static const struct setting key_rows[] = {
    {SETTING(struct key_file, set_key, SETTING_STRING), .required = true, .check = check_key},
    {SETTING(struct key_file, secret_key, SETTING_STRING), .required = true, .check = check_key},
    {SETTING_LIST(struct key_file, operators, SETTING_STRING), .check = check_key},
    {SETTING_LIST(struct key_file, readers, SETTING_STRING), .check = check_key},
};
static const struct settings_schema key_schema = {SETTINGS_SCHEMA(struct key_file, key_rows)};

static void grant(struct api_keys *keys, char **texts, size_t count, enum api_role role)
{
    for (size_t i = 0; i < count; i++) {
        struct api_grant *entry = &keys->grants[keys->grant_count++];
        zmq_z85_decode(entry->key.bytes, texts[i]);
        entry->role = role;
    }
}

int api_keys_load(const char *path, struct api_keys **out, struct error *error)
{
    struct stat status;
    if (stat(path, &status) == 0 && (status.st_mode & S_IRWXO))
        return error_set(error, EACCES,
                         "%s holds a secret key but is open to all users; run chmod 600 on it",
                         path);
    struct key_file file;
    int result = settings_load(path, &key_schema, &file, error);
    if (result < 0)
        return result;

    size_t grants = file.operators_count + file.readers_count;
    struct api_keys *keys = memory_zalloc(sizeof(*keys) + grants * sizeof(keys->grants[0]));
    char public[Z85_LENGTH + 1] = "";
    zmq_curve_public(public, file.secret_key);
    zmq_z85_decode(keys->own_public.bytes, public);
    zmq_z85_decode(keys->own_secret.bytes, file.secret_key);
    zmq_z85_decode(keys->set.bytes, file.set_key);
    grant(keys, file.readers, file.readers_count, API_ROLE_READER);
    grant(keys, file.operators, file.operators_count, API_ROLE_OPERATOR);
    explicit_bzero(file.secret_key, Z85_LENGTH);
    settings_free(&key_schema, &file);
    *out = keys;
    return 0;
}

void api_keys_free(struct api_keys *keys)
{
    if (keys)
        explicit_bzero(&keys->own_secret, sizeof(keys->own_secret));
    free(keys);
}

enum api_role api_keys_role(const struct api_keys *keys, const struct api_key *caller)
{
    if (memcmp(caller, &keys->set, sizeof(*caller)) == 0)
        return API_ROLE_SMF;
    for (size_t i = 0; i < keys->grant_count; i++)
        if (memcmp(caller, &keys->grants[i].key, sizeof(*caller)) == 0)
            return keys->grants[i].role;
    return API_ROLE_NONE;
}

static int write_new(const char *path, const char *text, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0 && errno == EEXIST)
        return error_set(error, EEXIST, "%s exists, and keys are never overwritten", path);
    if (fd < 0)
        return error_set(error, errno, "%s: %s", path, strerror(errno));
    int result = 0;
    if (write(fd, text, strlen(text)) != (ssize_t)strlen(text) || fsync(fd) < 0) {
        result = error_set(error, EIO, "%s: %s", path, strerror(errno));
        unlink(path);
    }
    close(fd);
    return result;
}

int api_keys_generate(const char *folder, struct error *error)
{
    enum { SMF, OPERATOR, READER, FILES };
    static const char *const names[FILES] = {"smf", "operator", "reader"};
    struct key_pair pairs[FILES];
    for (int i = 0; i < FILES; i++)
        if (zmq_curve_keypair(pairs[i].public, pairs[i].secret) < 0)
            return error_set(error, ENOTSUP, "this libzmq was built without CURVE");
    if (mkdir(folder, 0700) < 0 && errno != EEXIST)
        return error_set(error, errno, "%s: %s", folder, strerror(errno));

    char *grants = memory_printf("operators: ['%s']\nreaders: ['%s']\n", pairs[OPERATOR].public,
                                 pairs[READER].public);
    char *paths[FILES];
    int written = 0;
    int result = 0;
    for (int i = 0; i < FILES; i++) {
        paths[i] = memory_printf("%s/%s.keys", folder, names[i]);
        char *text = memory_printf("# Keep this file secret. Its public key is %s\n"
                                   "set_key: '%s'\nsecret_key: '%s'\n%s",
                                   pairs[i].public, pairs[SMF].public, pairs[i].secret,
                                   i == SMF ? grants : "");
        if (result == 0)
            result = write_new(paths[i], text, error);
        written += result == 0;
        free(text);
    }
    for (int i = 0; i < FILES; i++) {
        if (result < 0 && i < written)
            unlink(paths[i]);
        free(paths[i]);
    }
    free(grants);
    return result;
}
