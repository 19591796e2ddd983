#include "tests/fuzz/harness/n4_link.h"

#include "common/memory.h"
#include "tests/fuzz/harness/fuzz.h"
#include "tests/fuzz/harness/upf.h"

#include <event2/event.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

enum { MAX_TIMERS = 256 };

struct pfcp_socket {
    int fd; /* always readable */
};

struct timers {
    size_t count;
    struct event *items[MAX_TIMERS];
};

static struct event_base *loop;
static void (*watch)(const struct pfcp_datagram *message);
static const struct pfcp_datagram *arriving;
static msec_t present = 1000000;

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's --wrap dictates the names
msec_t __wrap_clock_now(void);
msec_t __wrap_clock_now(void)
{
    return present;
}

int __wrap_usleep(useconds_t span);
int __wrap_usleep(useconds_t span)
{
    present += span / 1000;
    return 0;
}
// NOLINTEND(bugprone-reserved-identifier)

int pfcp_socket_open(const struct pfcp_peer *local, struct pfcp_socket **out, struct error *error)
{
    (void)local, (void)error;
    *out = memory_zalloc(sizeof(**out));
    (*out)->fd = eventfd(1, EFD_CLOEXEC);
    INVARIANT((*out)->fd >= 0);
    return 0;
}

void pfcp_socket_close(struct pfcp_socket *udp)
{
    close(udp->fd);
    free(udp);
}

int pfcp_socket_fd(const struct pfcp_socket *udp)
{
    return udp->fd;
}

size_t pfcp_socket_receive(struct pfcp_socket *udp, struct pfcp_datagram out[PFCP_SOCKET_BATCH])
{
    (void)udp;
    if (!arriving)
        return 0;
    *out = *arriving;
    arriving = NULL;
    return 1;
}

void pfcp_socket_queue(struct pfcp_socket *udp, const struct pfcp_datagram *message, bool bundle)
{
    (void)udp, (void)bundle;
    watch(message);
}

size_t pfcp_socket_flush(struct pfcp_socket *udp)
{
    (void)udp;
    return 0;
}

void n4_link_start(struct event_base *base, void (*watcher)(const struct pfcp_datagram *message))
{
    loop = base;
    watch = watcher;
}

void n4_link_deliver(const struct pfcp_datagram *datagram)
{
    arriving = datagram;
    upf_run();
    INVARIANT(!arriving);
}

static int note_timer(const struct event_base *base, const struct event *event, void *context)
{
    (void)base;
    struct timers *timers = context;
    if (event_get_fd(event) < 0 && timers->count < MAX_TIMERS)
        timers->items[timers->count++] = (struct event *)event;
    return 0;
}

void n4_link_pass(msec_t span)
{
    struct timers timers = {0};
    present += span;
    event_base_foreach_event(loop, note_timer, &timers);
    for (size_t i = 0; i < timers.count; i++)
        event_active(timers.items[i], EV_TIMEOUT, 0);
    upf_run();
}
