#include "deploy/ransim/gnb.h"

#include "common/log.h"
#include "common/memory.h"

#include <errno.h>
#include <inttypes.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { PORT = 2152, BURST = 64, SOCKET_BUFFER = 8 << 20 };
enum { SHORT_HEADER = 8, LONG_HEADER = 12 };
enum { VERSION_1 = 0x30, HAS_EXTENSION = 0x04, HAS_SEQUENCE = 0x02, HAS_LONG_HEADER = 0x07 };
enum { ECHO_REQUEST = 1, ECHO_RESPONSE = 2, ERROR_INDICATION = 26, END_MARKER = 254, G_PDU = 255 };
enum { IE_RECOVERY = 14, IE_TEID = 16, IE_PEER_ADDRESS = 133 };
enum { PDU_SESSION_CONTAINER = 0x85, CONTAINER_UPLINK = 0x10 };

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
    uint8_t type;
    uint32_t teid;
    uint16_t sequence;
    bool has_container;
    const uint8_t *payload;
    size_t size;
};

static void put32(uint8_t *at, uint32_t value)
{
    memcpy(at, &(uint32_t){htonl(value)}, sizeof(value));
}

static bool parse(const uint8_t *bytes, size_t size, struct message *out)
{
    if (size < SHORT_HEADER || (bytes[0] & 0xf0) != VERSION_1 ||
        size - SHORT_HEADER != (size_t)(bytes[2] << 8 | bytes[3]))
        return false;
    out->type = bytes[1];
    out->teid = (uint32_t)bytes[4] << 24 | bytes[5] << 16 | bytes[6] << 8 | bytes[7];
    size_t at = bytes[0] & HAS_LONG_HEADER ? LONG_HEADER : SHORT_HEADER;
    if (size < at)
        return false;
    if (bytes[0] & HAS_SEQUENCE)
        out->sequence = bytes[8] << 8 | bytes[9];
    while ((bytes[0] & HAS_EXTENSION) && bytes[at - 1]) {
        if (at == size || bytes[at] == 0 || bytes[at] * 4U > size - at)
            return false;
        if (bytes[at - 1] == PDU_SESSION_CONTAINER && bytes[at + 1] >> 4 == 0)
            out->has_container = true;
        at += bytes[at] * 4U;
    }
    out->payload = bytes + at;
    out->size = size - at;
    return true;
}

/* Fills in the header's length. */
static bool transmit(const struct port *port, const struct ip_addr *to, uint16_t to_port,
                     uint8_t *header, size_t header_size, const void *body, size_t size)
{
    size_t length = header_size - SHORT_HEADER + size;
    header[2] = length >> 8;
    header[3] = length;
    struct sockaddr_storage peer;
    struct iovec parts[] = {{header, header_size}, {(void *)body, size}};
    struct msghdr message = {.msg_name = &peer,
                             .msg_namelen = ip_to_sockaddr(to, to_port, &peer),
                             .msg_iov = parts,
                             .msg_iovlen = ARRAY_SIZE(parts)};
    return sendmsg(port->fd, &message, 0) >= 0;
}

static void answer_echo(const struct port *port, const struct message *request)
{
    uint8_t header[LONG_HEADER] = {VERSION_1 | HAS_SEQUENCE,
                                   ECHO_RESPONSE, [8] = request->sequence >> 8, request->sequence};
    const uint8_t body[] = {IE_RECOVERY, 0};
    transmit(port, &request->from, request->from_port, header, sizeof(header), body, sizeof(body));
}

static void indicate_error(const struct port *port, const struct message *stray)
{
    size_t address_size = ip_size(&port->address);
    uint8_t header[LONG_HEADER] = {VERSION_1 | HAS_SEQUENCE, ERROR_INDICATION};
    uint8_t body[8 + 16] = {IE_TEID, [5] = IE_PEER_ADDRESS, 0, address_size};
    put32(body + 1, stray->teid);
    memcpy(body + 8, port->address.bytes, address_size);
    transmit(port, &stray->from, PORT, header, sizeof(header), body, 8 + address_size);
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
    struct gnb_tunnel *tunnel = find(gnb, message->teid);
    if (message->type == ECHO_REQUEST) {
        answer_echo(port, message);
    } else if (message->type == ERROR_INDICATION) {
        log_warning("Error Indication from %s", ip_format(&message->from).text);
    } else if (message->type == END_MARKER && tunnel) {
        log_info("%s: End Marker at %s", tunnel->name, ip_format(&port->address).text);
    } else if (message->type != G_PDU) {
        return;
    } else if (!tunnel) {
        gnb->unknown_teid++;
        indicate_error(port, message);
    } else if (!message->has_container) {
        gnb->no_container++;
        log_warning("%s: dropped downlink that has no PDU Session Container", tunnel->name);
    } else {
        gnb->downlink++;
        tunnel->deliver(tunnel, message->payload, message->size);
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
        if (parse(bytes, (size_t)size, &message))
            handle(port, &message);
        else
            port->gnb->malformed++;
    }
}

void gnb_send(struct gnb *gnb, const struct gnb_tunnel *tunnel, const void *payload, size_t size)
{
    const struct port *port = &gnb->ports[gnb->port_count - 1];
    while (port > gnb->ports && !ip_equal(&port->address, &tunnel->local))
        port--;
    uint8_t header[LONG_HEADER + 4] = {VERSION_1 | HAS_EXTENSION, G_PDU};
    put32(header + 4, tunnel->upf_teid);
    memcpy(header + LONG_HEADER - 1,
           (uint8_t[]){PDU_SESSION_CONTAINER, 1, CONTAINER_UPLINK, tunnel->qfi}, 4);
    if (transmit(port, &tunnel->upf, PORT, header, sizeof(header), payload, size))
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
    socklen_t size = ip_to_sockaddr(&port->address, PORT, &local);
    port->fd = socket(local.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (port->fd < 0 || bind(port->fd, (struct sockaddr *)&local, size) < 0)
        return error_set(error, errno, "cannot listen on %s port %d: %s",
                         ip_format(&port->address).text, PORT, strerror(errno));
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
