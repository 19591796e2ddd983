#include "deploy/ransim/gnb.h"

#include "common/log.h"
#include "common/memory.h"
#include "proto/gtpu/gtpu.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { BURST = 64, SOCKET_BUFFER = 8 << 20 };

struct port {
    struct gnb *gnb;
    struct ip_addr address;
    int fd;
    struct event *readable;
};

struct gnb {
    struct gnb_tunnel *tunnels;
    uint64_t uplink, downlink, unsent, malformed, no_container, unknown_teid;
    size_t port_count;
    struct port ports[];
};

struct message {
    struct ip_addr from;
    uint16_t from_port;
    struct gtpu_header header;
    const uint8_t *payload;
};

static bool transmit(const struct port *port, const struct ip_addr *to, uint16_t to_port,
                     struct iovec *parts, size_t count)
{
    struct sockaddr_storage peer;
    struct msghdr message = {.msg_name = &peer,
                             .msg_namelen = ip_to_sockaddr(to, to_port, &peer),
                             .msg_iov = parts,
                             .msg_iovlen = count};
    return sendmsg(port->fd, &message, 0) >= 0;
}

static void answer_echo(const struct port *port, const struct message *request)
{
    uint8_t bytes[GTPU_MAX_MESSAGE];
    size_t size = gtpu_write_echo_response(bytes, request->header.sequence);
    transmit(port, &request->from, request->from_port, &(struct iovec){bytes, size}, 1);
}

static void indicate_error(const struct port *port, const struct message *stray)
{
    uint8_t bytes[GTPU_MAX_MESSAGE];
    size_t size =
        gtpu_write_error_indication(bytes, stray->header.teid, &port->address, stray->from_port);
    transmit(port, &stray->from, GTPU_PORT, &(struct iovec){bytes, size}, 1);
}

static struct gnb_tunnel *find(const struct gnb *gnb, uint32_t teid)
{
    struct gnb_tunnel *tunnel = NULL;
    HASH_FIND(hh, gnb->tunnels, &teid, sizeof(teid), tunnel);
    return tunnel;
}

static void handle(const struct port *port, const struct message *message)
{
    struct gnb *gnb = port->gnb;
    struct gnb_tunnel *tunnel = find(gnb, message->header.teid);
    enum gtpu_type type = message->header.type;
    if (type == GTPU_ECHO_REQUEST) {
        answer_echo(port, message);
    } else if (type == GTPU_ERROR_INDICATION) {
        log_warning("Error Indication from %s", ip_format(&message->from).text);
    } else if (type == GTPU_END_MARKER && tunnel) {
        log_info("%s: End Marker at %s", tunnel->name, ip_format(&port->address).text);
    } else if (type != GTPU_PDU) {
        return;
    } else if (!tunnel) {
        gnb->unknown_teid++;
        indicate_error(port, message);
    } else if (message->header.container.direction != GTPU_DOWNLINK) {
        gnb->no_container++;
        log_warning("%s: dropped downlink that has no PDU Session Container", tunnel->name);
    } else {
        gnb->downlink++;
        tunnel->deliver(tunnel, message->payload, message->header.payload_size);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    static uint8_t bytes[1 << 16];
    struct port *port = context;
    for (int i = 0; i < BURST; i++) {
        struct sockaddr_storage peer;
        ssize_t size = recvfrom(fd, bytes, sizeof(bytes), 0, (struct sockaddr *)&peer,
                                &(socklen_t){sizeof(peer)});
        if (size < 0)
            return;
        struct message message = {0};
        ip_from_sockaddr((struct sockaddr *)&peer, &message.from, &message.from_port);
        if (gtpu_parse(bytes, (size_t)size, &message.header) != GTPU_VALID) {
            port->gnb->malformed++;
            continue;
        }
        message.payload = bytes + message.header.size;
        handle(port, &message);
    }
}

void gnb_send(struct gnb *gnb, const struct gnb_tunnel *tunnel, const void *payload, size_t size)
{
    const struct port *port = &gnb->ports[gnb->port_count - 1];
    while (port > gnb->ports && !ip_equal(&port->address, &tunnel->local))
        port--;
    uint8_t header[GTPU_MAX_HEADER];
    struct gtpu_container container = {.direction = GTPU_UPLINK, .qfi = tunnel->qfi};
    gtpu_write_pdu_header(header, tunnel->upf_teid, container, size);
    struct iovec parts[] = {{header, gtpu_pdu_header_size(container)}, {(void *)payload, size}};
    if (transmit(port, &tunnel->upf, GTPU_PORT, parts, ARRAY_SIZE(parts)))
        gnb->uplink++;
    else
        gnb->unsent++;
}

static void enlarge_buffer(int fd, int forced_option, int option)
{
    int size = SOCKET_BUFFER;
    if (setsockopt(fd, SOL_SOCKET, forced_option, &size, sizeof(size)) < 0)
        setsockopt(fd, SOL_SOCKET, option, &size, sizeof(size));
}

static int open_port(struct port *port, struct event_base *base, struct error *error)
{
    struct sockaddr_storage local;
    socklen_t size = ip_to_sockaddr(&port->address, GTPU_PORT, &local);
    port->fd = socket(local.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (port->fd < 0 || bind(port->fd, (struct sockaddr *)&local, size) < 0)
        return error_set(error, errno, "cannot listen on %s port %d: %s",
                         ip_format(&port->address).text, GTPU_PORT, strerror(errno));
    enlarge_buffer(port->fd, SO_RCVBUFFORCE, SO_RCVBUF);
    enlarge_buffer(port->fd, SO_SNDBUFFORCE, SO_SNDBUF);
    port->readable = event_new(base, port->fd, EV_READ | EV_PERSIST, on_readable, port);
    event_add(port->readable, NULL);
    return 0;
}

int gnb_open(struct event_base *base, const struct ip_addr *addresses, size_t count,
             struct gnb **out, struct error *error)
{
    struct gnb *gnb = memory_zalloc(sizeof(*gnb) + count * sizeof(gnb->ports[0]));
    for (size_t i = 0; i < count; i++) {
        gnb->ports[gnb->port_count++] = (struct port){.gnb = gnb, .address = addresses[i]};
        int result = open_port(&gnb->ports[i], base, error);
        if (result < 0) {
            gnb_close(gnb);
            return result;
        }
    }
    *out = gnb;
    return 0;
}

void gnb_close(struct gnb *gnb)
{
    for (size_t i = 0; gnb && i < gnb->port_count; i++) {
        if (gnb->ports[i].readable)
            event_free(gnb->ports[i].readable);
        if (gnb->ports[i].fd >= 0)
            close(gnb->ports[i].fd);
    }
    free(gnb);
}

void gnb_add(struct gnb *gnb, struct gnb_tunnel *tunnel)
{
    while (tunnel->teid == 0 || find(gnb, tunnel->teid))
        tunnel->teid++;
    HASH_ADD(hh, gnb->tunnels, teid, sizeof(tunnel->teid), tunnel);
}

void gnb_remove(struct gnb *gnb, struct gnb_tunnel *tunnel)
{
    HASH_DEL(gnb->tunnels, tunnel);
}

void gnb_log_counters(const struct gnb *gnb)
{
    log_info("packets: %" PRIu64 " uplink, %" PRIu64 " downlink; dropped: %" PRIu64
             " unsent, %" PRIu64 " malformed, %" PRIu64 " without container, %" PRIu64
             " with unknown TEID",
             gnb->uplink, gnb->downlink, gnb->unsent, gnb->malformed, gnb->no_container,
             gnb->unknown_teid);
}
