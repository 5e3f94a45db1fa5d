/* paced PORT RATE SECONDS: posts observations to the filters f0 .. f63 on 127.0.0.1 at a steady
 * rate, over a connection each, and prints the rate reached and the median and 99th percentile of
 * the latency in seconds. Latency counts from when a request was due, so a stall is charged to all
 * the requests that it held up, and not just to the one that met it. */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    CONNECTIONS = 64,
    MESSAGE_SIZE = 4096,
    PAUSE_NANOSECONDS = 200000,
};

typedef struct {
    bool waiting;
    double due;
    size_t received;
    char answer[MESSAGE_SIZE];
} client;

static client clients[CONNECTIONS];
static struct pollfd sockets[CONNECTIONS];

static double now(void)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    return clock.tv_sec + clock.tv_nsec * 1e-9;
}

static bool clients_connect(int port)
{
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    for (size_t i = 0; i < CONNECTIONS; i++) {
        int fd = socket(AF_INET, SOCK_STREAM, 0);
        sockets[i] = (struct pollfd){fd, POLLIN};
        if (fd < 0 || connect(fd, (struct sockaddr *)&address, sizeof address) != 0 ||
            setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) != 0) {
            return false;
        }
    }
    return true;
}

static bool client_send(size_t index, double due)
{
    static const char body[] = "{\"z\":[1.5,-2.25]}";
    char request[MESSAGE_SIZE];
    int size = snprintf(request, sizeof request,
                        "POST /v1/filters/f%zu/observations HTTP/1.1\r\nHost: 127.0.0.1\r\n"
                        "Content-Length: %zu\r\n\r\n%s",
                        index, strlen(body), body);
    clients[index].waiting = true;
    clients[index].due = due;
    clients[index].received = 0;
    return write(sockets[index].fd, request, size) == size;
}

/* Reads what has come. False unless it is part of a 200, which ends with its estimate's brace. */
static bool client_receive(size_t index)
{
    client *client = &clients[index];
    ssize_t size = read(sockets[index].fd, client->answer + client->received,
                        MESSAGE_SIZE - 1 - client->received);
    if (size <= 0) {
        return false;
    }
    client->received += size;
    client->answer[client->received] = '\0';
    client->waiting = !strchr(client->answer, '}');
    return client->waiting || strncmp(client->answer, "HTTP/1.1 200", strlen("HTTP/1.1 200")) == 0;
}

static bool load_run(double rate, size_t count, double *latencies)
{
    double start = now();
    size_t sent = 0;
    size_t answered = 0;
    while (answered < count) {
        double due_count = (now() - start) * rate;
        for (size_t i = 0; i < CONNECTIONS && sent < count && sent <= due_count; i++) {
            if (!clients[i].waiting && !client_send(i, start + sent++ / rate)) {
                return false;
            }
        }
        ppoll(sockets, CONNECTIONS, &(struct timespec){0, PAUSE_NANOSECONDS}, NULL);
        for (size_t i = 0; i < CONNECTIONS; i++) {
            if (sockets[i].revents && (!clients[i].waiting || !client_receive(i))) {
                return false;
            }
            if (sockets[i].revents && !clients[i].waiting) {
                latencies[answered++] = now() - clients[i].due;
            }
        }
    }
    return true;
}

static int latency_compare(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fputs("usage: paced PORT RATE SECONDS\n", stderr);
        return 2;
    }
    double rate = strtod(argv[2], NULL);
    size_t count = (size_t)(rate * strtod(argv[3], NULL)) + 1;
    double *latencies = calloc(count, sizeof *latencies);
    bool connected = latencies && clients_connect((int)strtol(argv[1], NULL, 10));
    double start = now();
    bool ran = connected && load_run(rate, count, latencies);
    if (ran) {
        double reached = count / (now() - start);
        qsort(latencies, count, sizeof *latencies, latency_compare);
        printf("%.0f %g %g\n", reached, latencies[count / 2], latencies[count * 99 / 100]);
    } else {
        fputs("a connection or a request failed\n", stderr);
    }
    free(latencies);
    return !ran;
}
