#include "common/bytes.h"
#include "common/memory.h"
#include "common/text.h"
#include "tests/bench/forwarding/bench.h"
#include "upfd/daemon.h"

#include <getopt.h>
#include <stdlib.h>
#include <unistd.h>

#define MAX_RUNS           99
#define MAX_FILTERED       100000
#define CHANGES_PER_SECOND 10000

static const char usage[] =
    "Usage: bench_forwarding [--sessions N] [--packets N] [--runs N] [--only TEXT]\n"
    "Forwards 64-byte packets on one core through in-memory ports, with a QER and a URR on every\n"
    "session. Defaults: 1000 sessions, 10000000 packets a run, 5 runs, every row.\n";

static const struct row {
    const char *name;
    enum service service;
    enum pattern pattern;
    bool changes_rules;
} rows[] = {
    {"uplink", SERVICE_PLAIN, PATTERN_UPLINK, false},
    {"downlink", SERVICE_PLAIN, PATTERN_DOWNLINK, false},
    {"downlink, rules changing", SERVICE_PLAIN, PATTERN_DOWNLINK, true},
    {"uplink, 16 SDF filters", SERVICE_FILTERED, PATTERN_UPLINK, false},
    {"downlink, 16 SDF filters", SERVICE_FILTERED, PATTERN_DOWNLINK, false},
    {"local switch", SERVICE_GROUP, PATTERN_LOCAL, false},
    {"to N19", SERVICE_GROUP, PATTERN_N19, false},
    {"Ethernet switch", SERVICE_ETHERNET, PATTERN_FRAMES, false},
    {"broadcast to 100, copies", SERVICE_AUDIENCE, PATTERN_BROADCAST, false},
};

static uint64_t sessions = 1000, packets = 10000000, runs = 5;
static const char *only = "";
static struct ue *ues;
static double changes_began;
static uint64_t changes;

struct ip_addr address_of(uint32_t number)
{
    struct ip_addr address = {.family = IP_V4};
    bytes_put32(address.bytes, number);
    return address;
}

double seconds_on(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

void fail(const char *what)
{
    fprintf(stderr, "bench_forwarding: %s\n", what);
    _exit(EXIT_FAILURE);
}

static double resident_bytes(void)
{
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    if (!file || !fgets(line, sizeof(line), file) || !strchr(line, ' '))
        fail("cannot read /proc/self/statm");
    fclose(file);
    return strtod(strchr(line, ' '), NULL) * getpagesize();
}

static void change_a_rule(void)
{
    if ((double)changes > (seconds_on(CLOCK_MONOTONIC) - changes_began) * CHANGES_PER_SECOND)
        usleep(1000);
    else
        smf_touch(&ues[changes++ * 7919 % sessions]);
}

static int by_value(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void print_spread(double *values, int digits)
{
    char text[64];
    qsort(values, runs, sizeof(*values), by_value);
    snprintf(text, sizeof(text), "%.*f (%.*f-%.*f)", digits, values[runs / 2], digits, values[0],
             digits, values[runs - 1]);
    printf("  %-22s", text);
}

static size_t sessions_of(enum service service)
{
    return service == SERVICE_AUDIENCE ? AUDIENCE + 1 : sessions;
}

static void measure(const struct row *row)
{
    double ours[MAX_RUNS];
    double bare[MAX_RUNS];
    double ratios[MAX_RUNS];
    double changing_seconds = 0;
    uint64_t all_changes = 0;
    traffic_plan(row->pattern, ues, sessions_of(row->service));
    for (size_t i = 0; i < runs; i++) {
        bare[i] = traffic_through_mac_swap(packets) / 1e6;
        changes = 0;
        changes_began = seconds_on(CLOCK_MONOTONIC);
        ours[i] = traffic_through_upfd(packets, row->changes_rules ? change_a_rule : NULL) / 1e6;
        changing_seconds += seconds_on(CLOCK_MONOTONIC) - changes_began;
        all_changes += changes;
        ratios[i] = ours[i] / bare[i];
    }
    printf("%-26s", row->name);
    print_spread(ours, 1);
    print_spread(bare, 1);
    print_spread(ratios, 2);
    if (row->changes_rules)
        printf("%.0f changes/s", (double)all_changes / changing_seconds);
    printf("\n");
}

static bool is_wanted(const struct row *row, enum service service)
{
    return row->service == service && strstr(row->name, only) &&
           (service != SERVICE_FILTERED || sessions <= MAX_FILTERED);
}

static void measure_service(enum service service)
{
    bool any = false;
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
        any |= is_wanted(&rows[i], service);
    if (!any)
        return;
    double memory = -resident_bytes();
    double seconds = -smf_upfd_seconds();
    for (size_t i = 0; i < sessions_of(service); i++)
        smf_establish(&ues[i], i, service);
    memory += resident_bytes();
    seconds += smf_upfd_seconds();
    uint64_t mesh = service == SERVICE_GROUP ? smf_establish_mesh(ues, sessions) : 0;

    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        if (is_wanted(&rows[i], service))
            measure(&rows[i]);
    }
    if (service == SERVICE_PLAIN)
        printf("  each of these sessions took %.1f us of CPU to set up, and %.0f bytes\n",
               seconds / (double)sessions * 1e6, memory / (double)sessions);
    for (size_t i = 0; i < sessions_of(service); i++)
        smf_delete(ues[i].seid);
    if (mesh)
        smf_delete(mesh);
}

static void read_options(int argc, char **argv)
{
    static const struct option options[] = {
        {"sessions", required_argument, NULL, 's'}, {"packets", required_argument, NULL, 'p'},
        {"runs", required_argument, NULL, 'r'},     {"only", required_argument, NULL, 'o'},
        {"help", no_argument, NULL, 'h'},           {0},
    };
    for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
        uint64_t *number = option == 's' ? &sessions : option == 'p' ? &packets : &runs;
        if (option == 'o') {
            only = optarg;
        } else if (option == 'h' || option == '?' ||
                   text_to_uint(optarg, option == 'r' ? MAX_RUNS : UINT32_MAX, number) < 0 ||
                   *number == 0) {
            fputs(usage, option == 'h' ? stdout : stderr);
            exit(option == 'h' ? EXIT_SUCCESS : 2);
        }
    }
}

int main(int argc, char **argv)
{
    struct upfd_settings settings;
    struct error error;
    read_options(argc, argv);
    setlinebuf(stdout);
    /* Any address of 127/8 is ours, so two benchmarks need not collide. */
    struct ip_addr n4 = address_of(0x7f800000 | ((uint32_t)getpid() & 0x3fffff));
    char *text = memory_printf(
        "n4: {address: %s, heartbeat: 1h}\nmax_sessions: %zu\nlog: {level: warning}\n"
        "ethernet: {table_size: %zu, ageing: 1d}\n"
        "paths: {echo_interval: 0s}\nnetworks: {name: internet, port: dn}\nports:\n"
        "- {name: access, device: 'net_null0,no-rx=1', address: 10.201.0.11/24,\n"
        "   carries: [n3, n19, n4u]}\n"
        "- {name: dn, device: 'net_null1,no-rx=1', address: 10.202.0.11/24, gateway: 10.202.0.1,\n"
        "   carries: [n6]}\n",
        ip_format(&n4).text, (size_t)sessions + AUDIENCE + 1, 2 * (size_t)sessions + 1024);
    struct event_base *base = event_base_new();
    if (settings_parse(text, "settings", &upfd_schema, &settings, &error) < 0)
        fail(error.text);
    log_configure(&settings.log);
    if (daemon_start(base, &settings, &error) < 0)
        fail(error.text);
    traffic_attach();
    smf_associate(base, &n4);
    ues = memory_array(sessions + AUDIENCE, sizeof(*ues));

    printf(
        "%zu sessions; million packets for each second of CPU; median (least-most) of %zu runs\n",
        (size_t)sessions, (size_t)runs);
    printf("%-26s  %-22s  %-22s  %s\n", "", "upfd", "MAC swap", "ratio");
    for (int service = SERVICE_PLAIN; service <= SERVICE_AUDIENCE; service++)
        measure_service(service);

    daemon_stop();
    traffic_free();
    event_base_free(base);
    settings_free(&upfd_schema, &settings);
    free(text);
    free(ues);
    return EXIT_SUCCESS;
}
