#include "common/secret.h"

#include "common/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define MAX_FILE_BYTES 4096

int secret_read(const char *path, struct secret *out, struct error *error)
{
    struct stat status;
    char *text = NULL;
    secret_erase(out);
    if (stat(path, &status) < 0)
        return error_set(error, EIO, "secret file %s: %s", path, strerror(errno));
    if (!S_ISREG(status.st_mode))
        return error_set(error, EIO, "secret file %s: it is not a regular file", path);
    if (status.st_mode & S_IROTH)
        return error_set(error, EIO,
                         "secret file %s: every user can read it; run `chmod o-r` on it", path);
    if (text_read_file(path, MAX_FILE_BYTES, &text, error) < 0)
        return -EIO;
    bool taken = text_copy_line(out->text, sizeof(out->text), text);
    explicit_bzero(text, strlen(text));
    free(text);
    return taken ? 0
                 : error_set(error, EIO, "secret file %s: it must hold one line of 1 to %d bytes",
                             path, SECRET_MAX_BYTES);
}

void secret_erase(struct secret *secret)
{
    explicit_bzero(secret, sizeof(*secret));
}

int secret_setting(const void *value, struct error *error)
{
    if (**(char *const *)value == '/')
        return 0;
    return error_set(error, EINVAL, "give the absolute path of a file that holds the secret");
}
