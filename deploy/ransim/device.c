#include "deploy/ransim/device.h"

#include "common/ip.h"
#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <sched.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define DEVICE "ue0"

struct kind {
    const char *session_type;
    short flags;
    /* Writes the `ip` commands that follow once the device is up. */
    int (*configure)(int script, const Weft__Session *session, struct error *error);
};

static int configure_ip(int script, const Weft__Session *session, struct error *error)
{
    struct ip_addr ipv4 = {0};
    struct ip_prefix ipv6 = {0};
    if ((session->ipv4 && ip_parse(session->ipv4, &ipv4) < 0) ||
        (session->ipv6 && ip_prefix_parse(session->ipv6, &ipv6) < 0))
        return error_set(error, EINVAL, "the session's address cannot be read");
    if (session->ipv4)
        dprintf(script, "address add %s/32 dev " DEVICE "\nroute add 0.0.0.0/0 dev " DEVICE "\n",
                ip_format(&ipv4).text);
    if (session->ipv6) {
        ipv6.addr.bytes[15] = 1;
        dprintf(script, "address add %s dev " DEVICE " nodad\nroute add ::/0 dev " DEVICE "\n",
                ip_prefix_format(&ipv6).text);
    }
    return 0;
}

static const struct kind kinds[] = {
    {"ipv4", IFF_TUN, configure_ip},
    {"ipv6", IFF_TUN, configure_ip},
    {"ipv4v6", IFF_TUN, configure_ip},
};

/* `input` is its standard input, or -1. What it has to say goes to our standard error. */
static int run_ip(const char *const *argv, int input, struct error *error)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (input >= 0)
        posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    pid_t pid = 0;
    int code = posix_spawnp(&pid, "ip", &actions, NULL, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (code)
        return error_set(error, code, "cannot run ip (from iproute2): %s", strerror(code));
    int status = 0;
    while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
        continue;
    if (status)
        return error_set(error, EIO, "`ip %s %s %s` failed", argv[1], argv[2], argv[3]);
    return 0;
}

static int open_namespace(const char *netns)
{
    char path[PATH_MAX];
    snprintf(path, sizeof(path), "/run/netns/%s", netns);
    return open(path, O_RDONLY | O_CLOEXEC);
}

int device_add_namespace(const char *netns, struct error *error)
{
    int fd = open_namespace(netns);
    if (fd >= 0) {
        close(fd);
        return 0;
    }
    int result = run_ip((const char *[]){"ip", "netns", "add", netns, NULL}, -1, error);
    return result < 0 ? result : 1;
}

void device_remove_namespace(const char *netns)
{
    struct error error;
    if (run_ip((const char *[]){"ip", "netns", "delete", netns, NULL}, -1, &error) < 0)
        log_warning("%s", error.text);
}

/* A TUN device is born in the namespace where its descriptor was opened. */
static int open_inside(const char *netns, struct error *error)
{
    int home = open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC);
    int inside = open_namespace(netns);
    int result = 0;
    if (home < 0 || inside < 0 || setns(inside, CLONE_NEWNET) < 0) {
        result = error_set(error, errno, "cannot enter namespace %s: %s", netns, strerror(errno));
    } else {
        result = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
        if (result < 0)
            result = error_set(error, errno, "/dev/net/tun: %s", strerror(errno));
        if (setns(home, CLONE_NEWNET) < 0)
            log_error("cannot leave namespace %s: %s", netns, strerror(errno));
    }
    if (home >= 0)
        close(home);
    if (inside >= 0)
        close(inside);
    return result;
}

static int configure(const struct kind *kind, const char *netns, const Weft__Session *session,
                     uint32_t mtu, struct error *error)
{
    int script = memfd_create("ip", MFD_CLOEXEC);
    if (script < 0)
        return error_set(error, errno, "memfd_create: %s", strerror(errno));
    dprintf(script,
            "link set dev lo up\n"
            "link set dev " DEVICE " mtu %u txqueuelen 4096 addrgenmode none\n"
            "link set dev " DEVICE " up\n",
            session->mtu ? session->mtu : mtu);
    int result = kind->configure(script, session, error);
    lseek(script, 0, SEEK_SET);
    if (result == 0)
        result = run_ip((const char *[]){"ip", "-n", netns, "-batch", "-", NULL}, script, error);
    close(script);
    return result;
}

int device_open(const char *netns, const Weft__Session *session, uint32_t mtu, struct error *error)
{
    const char *type = session->type ? session->type : "unknown";
    const struct kind *kind = kinds;
    while (strcmp(kind->session_type, type) != 0)
        if (++kind == kinds + ARRAY_SIZE(kinds))
            return error_set(error, ENOTSUP, "there is no device for a session of type %s", type);
    int fd = open_inside(netns, error);
    if (fd < 0)
        return fd;
    struct ifreq request = {.ifr_name = DEVICE, .ifr_flags = (short)(kind->flags | IFF_NO_PI)};
    int result =
        ioctl(fd, TUNSETIFF, &request) < 0
            ? error_set(error, errno, "cannot make a device in %s: %s", netns, strerror(errno))
            : configure(kind, netns, session, mtu, error);
    if (result < 0)
        close(fd);
    return result < 0 ? result : fd;
}
