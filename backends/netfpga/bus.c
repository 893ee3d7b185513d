#include "backends/netfpga/bus.h"

#include <errno.h>
#include <sys/ioctl.h>

#define READ_REGISTER SIOCDEVPRIVATE
#define WRITE_REGISTER (SIOCDEVPRIVATE + 1)

static uint32_t
access_register(struct nf_bus *bus, unsigned long command, uint32_t address,
                uint32_t value)
{
    uint32_t argument[] = {address, value};
    struct ifreq request = {.ifr_data = (char *)argument};
    memcpy(request.ifr_name, bus->interface, sizeof request.ifr_name);
    if (!bus->error && ioctl(bus->fd, command, &request)) {
        bus->error = errno;
    }
    return bus->error ? 0 : argument[1];
}

uint32_t
nf_read(struct nf_bus *bus, uint32_t address)
{
    return access_register(bus, READ_REGISTER, address, 0);
}

void
nf_write(struct nf_bus *bus, uint32_t address, uint32_t value)
{
    access_register(bus, WRITE_REGISTER, address, value);
}

void
nf_write_words(struct nf_bus *bus, uint32_t address, const uint32_t *words,
               size_t n)
{
    for (size_t i = 0; i < n; i++) {
        nf_write(bus, address + 4 * i, words[i]);
    }
}

enum hv_status
nf_bus_status(const struct nf_bus *bus, struct hv_reason *reason)
{
    if (!bus->error) {
        return HV_OK;
    }
    char space[64];
    return kit_refuse(
        reason, HV_FAILED, "%s: cannot reach the card's registers: %s",
        bus->interface, strerror_r(bus->error, space, sizeof space));
}
