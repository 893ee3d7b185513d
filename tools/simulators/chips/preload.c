/* libchip-preload.so: passes a program's calls on to chip-simulator. */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>

#include "tools/simulators/chips/interpose.h"
#include "tools/simulators/chips/protocol.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int simulator = -1;

static void
dial(void)
{
    const char *path = getenv("HALVISOR_CHIP");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", path ? path : "");
    simulator = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (connect(simulator, (struct sockaddr *)&address, sizeof address)) {
        perror("no chip-simulator at HALVISOR_CHIP");
        abort();
    }
}

/* Returns the size of what follows the answer. */
static long
exchange(struct chip_call *call, struct iovec request,
         struct chip_answer *answer, struct iovec replies)
{
    struct iovec out[] = {{call, sizeof *call}, request};
    struct iovec in[] = {{answer, sizeof *answer}, replies};
    long size = sizeof *answer;
    *answer = (struct chip_answer){0};

    pthread_mutex_lock(&mutex);
    if (simulator < 0) {
        dial();
    }
    if (writev(simulator, out, 2) < 0) {
        size = -1;
    } else if (call->type != CHIP_WRITE) {
        do {
            size = readv(simulator, in, 2);
        } while (size < 0 && errno == EINTR);
    }
    pthread_mutex_unlock(&mutex);

    if (size < (long)sizeof *answer) {
        answer->error = EIO;
    }
    return size - sizeof *answer;
}

long
interposed_netlink(const struct nlmsghdr *request,
                   uint8_t replies[INTERPOSED_MAX_REPLY])
{
    struct chip_answer answer;
    long size =
        exchange(&(struct chip_call){.type = CHIP_NETLINK},
                 (struct iovec){(void *)request, request->nlmsg_len}, &answer,
                 (struct iovec){replies, INTERPOSED_MAX_REPLY});
    return answer.error ? -1 : size;
}

int
interposed_register(const char *interface, bool writing, uint32_t address,
                    uint32_t *value)
{
    struct chip_call call = {.type = writing ? CHIP_WRITE : CHIP_READ,
                             .address = address,
                             .value = *value};
    struct chip_answer answer;
    snprintf(call.interface, sizeof call.interface, "%s", interface);
    exchange(&call, (struct iovec){0}, &answer, (struct iovec){0});
    if (!writing) {
        *value = answer.value;
    }
    return answer.error;
}

bool
interposed_is_imaginary(const char *interface)
{
    return false;
}
