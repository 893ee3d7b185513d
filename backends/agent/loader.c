#include "backends/agent/loader.h"

#include <dlfcn.h>
#include <inttypes.h>

#include "translators/offload/offload.h"

static struct error *
check_driver(const struct hv_driver *driver)
{
    if (!driver) {
        return error_new(0, "it is no driver: it lacks " HV_DRIVER_SYMBOL);
    }
    if (driver->api_major != HV_API_MAJOR || driver->api_minor > HV_API_MINOR) {
        return error_new(0,
                         "it is built for version %" PRIu32 ".%" PRIu32
                         " of the driver API, and this program has %d.%d",
                         driver->api_major, driver->api_minor, HV_API_MAJOR,
                         HV_API_MINOR);
    }
    if (!driver->name || !driver->open || !driver->close) {
        return error_new(0, "the driver needs a name, an open and a close");
    }
    return NULL;
}

struct error *
driver_load(const char *path, const struct hv_driver **result)
{
    /* Without a slash, it would be looked for among the system's libraries. */
    char *file = xasprintf("%s%s", strchr(path, '/') ? "" : "./", path);
    void *library = dlopen(file, RTLD_NOW | RTLD_LOCAL);
    free(file);
    if (!library) {
        return error_new(0, "%s", dlerror());
    }

    const struct hv_driver *driver = dlsym(library, HV_DRIVER_SYMBOL);
    struct error *error = check_driver(driver);
    if (error) {
        dlclose(library);
        return error_prefix(error, "%s", path);
    }
    *result = driver;
    return NULL;
}

struct error *
driver_check_device(const struct hv_device *device)
{
    const struct hv_port_driver *ports = device->ports;
    if (ports && ports->send &&
        (!ports->get_state || !ports->enable || !ports->read)) {
        return error_new(0, "a port driver that sends needs all its calls");
    }
    if (device->n_tables > OFFLOAD_MAX_TABLES) {
        return error_new(0, "it has more than %d tables", OFFLOAD_MAX_TABLES);
    }
    for (size_t i = 0; i < device->n_tables; i++) {
        const struct hv_table *table =
            device->tables ? device->tables[i] : NULL;
        if (!table || !table->name || !table->check || !table->insert ||
            !table->remove || !table->clear) {
            return error_new(0, "table %zu lacks its name or a call", i);
        }
        if (table->flags & (HV_COUNTS_PACKETS | HV_COUNTS_BYTES) &&
            !table->read) {
            return error_new(0, "table %s counts, but has no read",
                             table->name);
        }
    }
    return NULL;
}

struct error *
driver_error(int code, enum hv_status status, const struct hv_reason *reason)
{
    return reason->text[0]
               ? error_new(code, "%.*s", (int)sizeof reason->text, reason->text)
               : error_new(code, "the driver gave status %d and no reason",
                           (int)status);
}
