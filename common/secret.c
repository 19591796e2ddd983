#include "common/secret.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int read_line(int file, struct secret *out, struct error *error)
{
    static const char mark[] = "\xef\xbb\xbf";
    struct stat status;
    if (fstat(file, &status) < 0 || !S_ISREG(status.st_mode))
        return error_set(error, EIO, "it is not a regular file");
    if (status.st_mode & S_IROTH)
        return error_set(error, EIO, "every user can read it; run `chmod o-r` on it");

    char text[SECRET_MAX_BYTES + 8] = "";
    ssize_t size = read(file, text, sizeof(text) - 1);
    if (size < 0)
        return error_set(error, EIO, "%s", strerror(errno));
    const char *line = text + (strncmp(text, mark, strlen(mark)) == 0 ? strlen(mark) : 0);
    size_t length = strcspn(line, "\r\n");
    bool fits = length && length <= SECRET_MAX_BYTES &&
                line + length + strspn(line + length, "\r\n") == text + size;
    if (fits)
        memcpy(out->text, line, length);
    explicit_bzero(text, sizeof(text));
    return fits ? 0
                : error_set(error, EIO, "it must hold one line of 1 to %d bytes", SECRET_MAX_BYTES);
}

int secret_read(const char *path, struct secret *out, struct error *error)
{
    secret_erase(out);
    int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC | O_NOCTTY);
    int result =
        file < 0 ? error_set(error, EIO, "%s", strerror(errno)) : read_line(file, out, error);
    if (file >= 0)
        close(file);
    if (result < 0)
        error_prefix(error, "secret file %s", path);
    return result;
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
