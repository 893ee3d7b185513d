/* Kinds of value that several parts of the file have. */
#include <ctype.h>
#include <inttypes.h>

#include "config/reader.h"
#include "core/base/timer.h"
#include "core/openflow/message.h"

#define MAX_NAME_LENGTH 128
#define MAX_LISTED 4096
#define DPID_DIGITS 16
#define HEX_DIGITS "0123456789abcdefABCDEF"

/* The path of the node that came first to 'key', or NULL if that is 'node'. */
static const char *
first_claimant(struct reader *reader, const struct node *node, const char *key)
{
    const json_t *earlier = json_object_get(reader->claims, key);
    if (!earlier) {
        char *path = node_path(node);
        json_object_set_new_nocheck(reader->claims, key,
                                    json_string_nocheck(path));
        free(path);
    }
    return json_string_value(earlier);
}

struct error *
claim(struct reader *reader, const struct node *node, const void *scope,
      const char *format, ...)
{
    struct buffer key = {0};
    buffer_printf(&key, "%p ", scope);
    size_t start = key.size;
    va_list args;
    va_start(args, format);
    buffer_vprintf(&key, format, args);
    va_end(args);

    const char *earlier = first_claimant(reader, node, buffer_string(&key));
    struct error *error = earlier
                              ? node_error(node, "%s is already used by %s",
                                           buffer_string(&key) + start, earlier)
                              : NULL;
    buffer_free(&key);
    return error;
}

struct error *
check_name(const struct node *node, const char *name)
{
    size_t length = strlen(name);
    if (!length || length > MAX_NAME_LENGTH) {
        return node_error(node, "a name must be 1 to %d bytes long",
                          MAX_NAME_LENGTH);
    }
    for (size_t i = 0; i < length; i++) {
        if (iscntrl((unsigned char)name[i])) {
            return node_error(node, "a name may not hold control characters");
        }
    }
    if (name[0] == ' ' || name[length - 1] == ' ') {
        return node_error(node, "a name may not start or end with a space");
    }
    return strcmp(name, "*") ? NULL : node_error(node, "\"*\" is not a name");
}

struct error *
read_path(const struct reader *reader, const struct node *node,
          const char *initial, char **path)
{
    if (!initial) {
        RETURN_IF_ERROR(node_require(node));
    }
    const char *text = initial ? initial : "";
    RETURN_IF_ERROR(node_string(node, &text));
    const char *slash = strrchr(reader->file, '/');
    int kept = slash && text[0] != '/' ? (int)(slash + 1 - reader->file) : 0;
    *path = xasprintf("%.*s%s", kept, reader->file, text);
    note_file(reader, *path);
    return NULL;
}

struct error *
read_seconds(const struct node *node, int64_t min, int64_t max, int64_t *ms)
{
    if (!node->json) {
        return NULL;
    }
    double value;
    bool is_number = node_get_number(node, &value);
    value *= MS_PER_SECOND;
    if (!is_number || value < (double)min || value > (double)max) {
        return node_error(
            node, "must be a number of seconds from %.10g to %.10g",
            (double)min / MS_PER_SECOND, (double)max / MS_PER_SECOND);
    }
    *ms = (int64_t)(value + 0.5);
    return NULL;
}

static bool
parse_dpid(const char *text, uint64_t *dpid)
{
    bool prefixed = text[0] == '0' && tolower((unsigned char)text[1]) == 'x';
    if (prefixed || !strchr(text, ':')) {
        const char *digits = prefixed ? text + 2 : text;
        size_t n = strspn(digits, HEX_DIGITS);
        *dpid = strtoull(digits, NULL, 16);
        return !digits[n] && n <= DPID_DIGITS &&
               n >= (prefixed ? 1 : DPID_DIGITS);
    }
    *dpid = 0;
    for (size_t left = sizeof *dpid; left--; text += strlen("00:")) {
        if (strspn(text, HEX_DIGITS) != 2 || text[2] != (left ? ':' : '\0')) {
            return false;
        }
        *dpid = *dpid << 8 | strtoul(text, NULL, 16);
    }
    return true;
}

static struct error *
visit_dpid(char *item, void *dpid)
{
    return parse_dpid(item, dpid)
               ? NULL
               : error_new(0,
                           "\"%s\" is not a datapath id: write \"0x\" and 1 to "
                           "16 hexadecimal digits, or all 16 with or without "
                           "colons, or a number without quotes",
                           item);
}

struct error *
read_dpid(const struct node *node, uint64_t *dpid)
{
    const char *text = json_string_value(node->json);
    if (text && !strchr(text, ',')) {
        return node_items(node, visit_dpid, dpid);
    }
    if (json_is_integer(node->json) && json_integer_value(node->json) >= 0) {
        *dpid = json_integer_value(node->json);
        return NULL;
    }
    return node->json ? node_error(node, "must be one datapath id, such as "
                                         "\"0xa1\"")
                      : NULL;
}

static struct error *
visit_version(char *item, void *context)
{
    static const enum of_version all[] = {OF_10, OF_12, OF_13};
    const char *names[ARRAY_SIZE(all) + 1] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
        names[i] = of_version_name(all[i]);
    }

    unsigned *versions = context;
    size_t index;
    struct error *error = choose_name("version", item, names, &index);
    if (error) {
        error_free(error);
        return error_new(0, "\"%s\" is not one of the versions %s, %s and %s",
                         item, names[0], names[1], names[2]);
    }
    if (*versions & BIT(all[index])) {
        return error_new(0, "%s is listed twice", item);
    }
    *versions |= BIT(all[index]);
    return NULL;
}

struct error *
read_versions(const struct node *node, unsigned *versions)
{
    if (!node->json) {
        return NULL;
    }
    *versions = 0;
    RETURN_IF_ERROR(node_items(node, visit_version, versions));
    return *versions ? NULL : node_error(node, "must name a version");
}

static struct error *
expand(enum field_id notation, char *item, number_vector *numbers)
{
    struct value_range range;
    RETURN_IF_ERROR(parse_range(notation, item, &range));
    size_t size = MIN(fields[notation].size, sizeof(uint64_t));
    uint64_t low = load_be(range.low, size);
    uint64_t high = load_be(range.high, size);
    if (high >= UINT32_MAX) {
        return error_new(0, "%" PRIu64 " is too large", high);
    }
    if (numbers->n + (high - low) >= MAX_LISTED) {
        return error_new(0, "the list has more than %d numbers", MAX_LISTED);
    }
    for (uint64_t number = low; number <= high; number++) {
        VECTOR_PUSH(numbers, number);
    }
    return NULL;
}

static struct error *
visit_port(char *item, void *ports)
{
    return expand(FIELD_IN_PORT, item, ports);
}

static struct error *
visit_queue(char *item, void *queues)
{
    /* Any wide field of plain numbers reads them. */
    return strchr(item, '/') ? error_new(0, "a queue takes no mask")
                             : expand(FIELD_METADATA, item, queues);
}

static struct error *
visit_vlan(char *item, void *context)
{
    number_vector *vlans = context;
    size_t first = vlans->n;
    if (strchr(item, '/')) {
        return error_new(0, "a VLAN here takes no mask");
    }
    RETURN_IF_ERROR(expand(FIELD_METADATA, item, vlans));
    if (vlans->items[first] < MIN_VLAN ||
        vlans->items[vlans->n - 1] > MAX_VLAN) {
        return error_new(0, "\"%s\": a VLAN is from %d to %d", item, MIN_VLAN,
                         MAX_VLAN);
    }
    return NULL;
}

static int
compare_numbers(const void *a, const void *b)
{
    uint32_t first = *(const uint32_t *)a;
    uint32_t second = *(const uint32_t *)b;
    return (first > second) - (first < second);
}

static struct error *
read_numbers(const struct node *node, item_visitor *visit,
             number_vector *numbers)
{
    RETURN_IF_ERROR(node_items(node, visit, numbers));
    if (numbers->n) {
        qsort(numbers->items, numbers->n, sizeof *numbers->items,
              compare_numbers);
    }
    for (size_t i = 1; i < numbers->n; i++) {
        if (numbers->items[i] == numbers->items[i - 1]) {
            return node_error(node, "%" PRIu32 " is listed twice",
                              numbers->items[i]);
        }
    }
    return NULL;
}

struct error *
read_ports(const struct node *node, number_vector *ports)
{
    return read_numbers(node, visit_port, ports);
}

struct error *
read_queues(const struct node *node, number_vector *queues)
{
    return read_numbers(node, visit_queue, queues);
}

struct error *
read_vlans(const struct node *node, number_vector *vlans)
{
    return read_numbers(node, visit_vlan, vlans);
}

/* A listener on every address of a family clashes with any other of it. */
static struct error *
claim_listener(struct reader *reader, const struct node *node,
               const struct address *address)
{
    const char *host =
        strcmp(address->host, "localhost") ? address->host : "127.0.0.1";
    RETURN_IF_ERROR(
        claim(reader, node, NULL, "port %u of %s", address->port, host));

    const char *every = strchr(host, ':') ? "::" : "0.0.0.0";
    bool is_wide = !strcmp(host, every);
    char *wide = xasprintf("wide %s %u", every, address->port);
    char *narrow = xasprintf("narrow %s %u", every, address->port);
    first_claimant(reader, node, is_wide ? wide : narrow);
    const char *rival = json_string_value(
        json_object_get(reader->claims, is_wide ? narrow : wide));
    free(wide);
    free(narrow);
    return rival ? node_error(node,
                              "port %u is already used by %s, and one of the "
                              "two listens on every address",
                              address->port, rival)
                 : NULL;
}

static struct error *
read_one_address(struct reader *reader, const struct node *node,
                 enum direction direction, struct address *address)
{
    char text[WORD_SIZE] = "";
    RETURN_IF_ERROR(node_word(node, text));
    if (strchr(text, ',')) {
        return node_error(node, "\"%s\": give each address a string of its own",
                          text);
    }
    RETURN_IF_ERROR(node_blame(node, address_parse(text, address)));
    if (address->passive && direction == DIALS) {
        return node_error(node,
                          "\"%s\" listens, but this is an address to dial: "
                          "write tcp:HOST:PORT or ssl:HOST:PORT",
                          text);
    }
    if (!address->passive && direction == LISTENS) {
        return node_error(node,
                          "\"%s\" dials, but this is an address to listen on: "
                          "write ptcp:PORT:HOST or pssl:PORT:HOST",
                          text);
    }
    if (!address->port) {
        return node_error(node, "the port must be from 1 to 65535");
    }
    if (address->tls && !reader->config->tls) {
        return node_error(node, "\"%s\" needs \"tls\" at the top level", text);
    }
    return address->passive ? claim_listener(reader, node, address) : NULL;
}

struct error *
read_address(struct reader *reader, const struct node *node,
             enum direction direction, struct address **address)
{
    if (!node->json) {
        return NULL;
    }
    *address = xzalloc(sizeof **address);
    return read_one_address(reader, node, direction, *address);
}

static struct error *
add_address(struct reader *reader, const struct node *node,
            enum direction direction, address_vector *addresses)
{
    struct address address;
    RETURN_IF_ERROR(read_one_address(reader, node, direction, &address));
    RETURN_IF_ERROR(claim(reader, node, addresses, "%s", address.text));
    VECTOR_PUSH(addresses, address);
    return NULL;
}

struct error *
read_addresses(struct reader *reader, const struct node *node,
               enum direction direction, address_vector *addresses)
{
    if (json_is_string(node->json)) {
        return add_address(reader, node, direction, addresses);
    }
    RETURN_IF_ERROR(node_array(node));
    for (size_t i = 0; i < json_array_size(node->json); i++) {
        RETURN_IF_ERROR(
            add_address(reader, ELEMENT(node, i), direction, addresses));
    }
    return NULL;
}
