#include "backends/docsis/vlan_maps.h"

#include <ctype.h>
#include <stdio.h>
#include <strings.h>
#include <uv.h>

#include "backends/docsis/ios.h"

#define LIST_COMMAND "show cable l2-vpn dot1q-vc-map"
#define MAX_QUOTED 120

/* Between failed logins, in ms. Many in a row could lock the account. */
#define MIN_PAUSE 250
#define MAX_PAUSE 120000

enum {
    MAC_TEXT_SIZE = sizeof "0000.0000.0000",
    MAX_STEPS = 3,
};

/* While 'busy', all but 'cancelled' belongs to the pool's thread. */
struct vlan_maps {
    struct cli_config config;
    bool pool[VLAN_ID_MASK + 1];
    vlan_maps_done_function *done;
    void *context;

    uv_work_t work;
    bool busy;
    atomic_bool cancelled;
    struct error *(*job)(struct vlan_maps *);
    struct vlan_map wanted;
    struct error *outcome;

    struct ios ios;
    vlan_map_vector all;

    struct error *login_failure; /* NULL unless the last try failed. */
    int64_t pause, next_login;
};

static struct error *
log_in(struct vlan_maps *maps)
{
    if (terminal_clock() >= maps->next_login) {
        error_free(maps->login_failure);
        maps->login_failure = ios_log_in(&maps->ios);
        maps->pause = maps->login_failure
                          ? MIN(MAX(2 * maps->pause, MIN_PAUSE), MAX_PAUSE)
                          : 0;
        maps->next_login = terminal_clock() + maps->pause;
    }
    return maps->login_failure ? error_clone(maps->login_failure) : NULL;
}

/* Reading. */

static bool
parse_mac(const char **text, uint64_t *mac)
{
    *mac = 0;
    for (size_t i = 0; i < MAC_TEXT_SIZE - 1; i++) {
        int c = tolower((unsigned char)*(*text)++);
        if (i % 5 == 4 ? c != '.' : !isxdigit(c)) {
            return false;
        }
        if (c != '.') {
            *mac = *mac << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10);
        }
    }
    return true;
}

static const char *
print_mac(uint64_t mac, char text[MAC_TEXT_SIZE])
{
    snprintf(text, MAC_TEXT_SIZE, "%04x.%04x.%04x", (uint16_t)(mac >> 32),
             (uint16_t)(mac >> 16), (uint16_t)mac);
    return text;
}

/* IOS shortens the letters as it likes: "Gi0/1" is "GigabitEthernet0/1". */
static bool
same_interface(const char *shown, size_t size, const char *ours)
{
    size_t n_shown = MIN(strcspn(shown, "0123456789"), size);
    size_t n_ours = strcspn(ours, "0123456789");
    return n_shown && !strncasecmp(shown, ours, MIN(n_shown, n_ours)) &&
           size - n_shown == strlen(ours + n_ours) &&
           !strncmp(shown + n_shown, ours + n_ours, size - n_shown);
}

bool
vlan_map_parse(const char *line, const char *interface, struct vlan_map *map)
{
    line += strspn(line, " ");
    if (!parse_mac(&line, &map->modem) || *line != ' ') {
        return false;
    }
    line += strspn(line, " ");
    size_t size = strcspn(line, " \n");
    map->ours = same_interface(line, size, interface);
    line += size + strspn(line + size, " ");

    size = strspn(line, "0123456789");
    long vlan = size ? strtol(line, NULL, 10) : 0;
    map->vlan = vlan;
    return vlan && vlan < VLAN_ID_MASK && strchr(" \n", line[size]);
}

static const struct vlan_map *
find_modem(const struct vlan_maps *maps, uint64_t modem)
{
    VECTOR_FOR_EACH (map, &maps->all) {
        if (map->modem == modem) {
            return map;
        }
    }
    return NULL;
}

/* Adds the rows of 'modem', or of all if that is 0. */
static struct error *
take_rows(struct vlan_maps *maps, uint64_t modem)
{
    const char *complaint = ios_find_line(&maps->ios, "%");
    if (complaint) {
        return error_new(0, "\"" LIST_COMMAND "\": %.*s",
                         (int)MIN(strcspn(complaint, "\n"), MAX_QUOTED),
                         complaint);
    }

    size_t n = 0;
    VECTOR_FOR_EACH (map, &maps->all) {
        if (modem && map->modem != modem) {
            maps->all.items[n++] = *map;
        }
    }
    maps->all.n = n;
    for (const char *line = buffer_string(&maps->ios.output); *line;
         line += strcspn(line, "\n") + 1) {
        struct vlan_map map;
        if (vlan_map_parse(line, maps->config.interface, &map) &&
            (!modem || map.modem == modem)) {
            map.ours &= maps->pool[map.vlan];
            VECTOR_PUSH(&maps->all, map);
        }
    }
    return NULL;
}

static struct error *
read_all(struct vlan_maps *maps)
{
    RETURN_IF_ERROR(ios_run(&maps->ios, LIST_COMMAND));
    return take_rows(maps, 0);
}

static struct error *
read_one(struct vlan_maps *maps, uint64_t modem)
{
    char mac[MAC_TEXT_SIZE];
    RETURN_IF_ERROR(ios_run(&maps->ios, LIST_COMMAND " | include %s",
                            print_mac(modem, mac)));
    return take_rows(maps, modem);
}

/* Changing. Commands are made of numbers and the checked interface name, and
 * never of text from the device. */

struct step {
    struct vlan_map map;
    bool add;
};

static struct error *
read_back(struct vlan_maps *maps, struct step step, bool *in_force)
{
    RETURN_IF_ERROR(read_one(maps, step.map.modem));
    const struct vlan_map *map = find_modem(maps, step.map.modem);
    *in_force = step.add == (map && map->ours && map->vlan == step.map.vlan);
    return NULL;
}

/* Keeps the first of two errors. */
static struct error *
first_error(struct error *first, struct error *second)
{
    error_free(first ? second : NULL);
    return first ? first : second;
}

/* Not every refusal has a known text, so only the list is believed. */
static struct error *
take_step(struct vlan_maps *maps, struct step step)
{
    struct ios *ios = &maps->ios;
    char mac[MAC_TEXT_SIZE];
    RETURN_IF_ERROR(ios_run(ios, "configure terminal"));
    struct error *error = ios_run(
        ios, "%scable dot1q-vc-map %s %s %d", step.add ? "" : "no ",
        print_mac(step.map.modem, mac), maps->config.interface, step.map.vlan);

    char said[MAX_QUOTED];
    const char *output = buffer_string(&ios->output);
    snprintf(said, sizeof said, "%.*s", (int)strcspn(output, "\n"), output);

    struct error *stuck = ios_run(ios, "end");
    if (stuck) {
        ios_close(ios);
    }
    bool in_force = false;
    RETURN_IF_ERROR(first_error(first_error(error, stuck),
                                read_back(maps, step, &in_force)));
    if (!in_force) {
        return error_new(0, "the map of %s to VLAN %d is %s there%s%s", mac,
                         step.map.vlan, step.add ? "not" : "still",
                         *said ? "; it said: " : "", said);
    }
    return NULL;
}

static struct error *
undo_step(struct vlan_maps *maps, struct step step)
{
    if (!maps->ios.terminal) {
        RETURN_IF_ERROR(log_in(maps));
    }
    bool undone = false;
    step.add = !step.add;
    RETURN_IF_ERROR(read_back(maps, step, &undone));
    return undone ? NULL : take_step(maps, step);
}

/* The step that failed is among them, since it may have taken all the same. */
static struct error *
roll_back(struct vlan_maps *maps, const struct step *steps, size_t n,
          struct error *cause)
{
    struct error *error = NULL;
    while (n-- && !error) {
        error = undo_step(maps, steps[n]);
    }
    if (!error) {
        return cause;
    }
    error = error_prefix(error, "%s; and rolling back failed", cause->reason);
    error_free(cause);
    return error;
}

static struct error *
plan_steps(struct vlan_maps *maps, struct step *steps, size_t *n)
{
    struct vlan_map wanted = maps->wanted;
    if (wanted.vlan && !maps->pool[wanted.vlan]) {
        return error_new(0, "VLAN %d is not in the pool", wanted.vlan);
    }
    RETURN_IF_ERROR(read_one(maps, wanted.modem));
    const struct vlan_map *old = find_modem(maps, wanted.modem);
    if (old && !old->ours) {
        return wanted.vlan ? error_new(0,
                                       "somebody else has mapped the modem, to "
                                       "VLAN %d",
                                       old->vlan)
                           : NULL;
    }
    if ((old ? old->vlan : 0) == wanted.vlan) {
        return NULL;
    }

    if (old) {
        steps[(*n)++] = (struct step){*old, false};
    }
    VECTOR_FOR_EACH (map, &maps->all) {
        if (map->ours && map->vlan == wanted.vlan) {
            if (*n == MAX_STEPS - 1) {
                return error_new(0, "VLAN %d has several modems", wanted.vlan);
            }
            steps[(*n)++] = (struct step){*map, false};
        }
    }
    if (wanted.vlan) {
        steps[(*n)++] = (struct step){wanted, true};
    }
    return NULL;
}

static struct error *
set_one(struct vlan_maps *maps)
{
    struct step steps[MAX_STEPS];
    size_t n = 0;
    RETURN_IF_ERROR(plan_steps(maps, steps, &n));
    for (size_t i = 0; i < n; i++) {
        struct error *error = take_step(maps, steps[i]);
        if (error) {
            return roll_back(maps, steps, i + 1, error);
        }
    }
    return NULL;
}

/* Jobs. */

static struct error *
run_job(struct vlan_maps *maps)
{
    /* IOS hangs up on an idle session, which shows only now. */
    if (maps->ios.terminal) {
        error_free(ios_run(&maps->ios, "%s", ""));
    }
    if (!maps->ios.terminal) {
        RETURN_IF_ERROR(log_in(maps));
        if (maps->job != read_all) {
            RETURN_IF_ERROR(read_all(maps));
        }
    }
    return maps->job(maps);
}

static void
work(uv_work_t *request)
{
    struct vlan_maps *maps = CONTAINER_OF(request, struct vlan_maps, work);
    maps->outcome = run_job(maps);
}

static void
vlan_maps_free(struct vlan_maps *maps)
{
    ios_close(&maps->ios);
    cli_config_free(&maps->config);
    VECTOR_FREE(&maps->all);
    error_free(maps->login_failure);
    free(maps);
}

static void
worked(uv_work_t *request, int status)
{
    struct vlan_maps *maps = CONTAINER_OF(request, struct vlan_maps, work);
    struct error *error = maps->outcome;
    maps->outcome = NULL;
    maps->busy = false;
    if (maps->cancelled) {
        error_free(error);
        vlan_maps_free(maps);
    } else {
        maps->done(maps->context, error_prefix(error, "command line of %s",
                                               maps->config.host));
    }
}

static void
start(struct vlan_maps *maps, struct error *(*job)(struct vlan_maps *))
{
    assert(!maps->busy);
    maps->busy = true;
    maps->job = job;
    uv_queue_work(uv_default_loop(), &maps->work, work, worked);
}

void
vlan_maps_read(struct vlan_maps *maps)
{
    start(maps, read_all);
}

void
vlan_maps_set(struct vlan_maps *maps, uint64_t modem, uint16_t vlan)
{
    maps->wanted = (struct vlan_map){modem, vlan, true};
    start(maps, set_one);
}

const vlan_map_vector *
vlan_maps_all(const struct vlan_maps *maps)
{
    assert(!maps->busy);
    return &maps->all;
}

struct vlan_maps *
vlan_maps_open(const struct cli_config *config, const number_vector *pool,
               vlan_maps_done_function *done, void *context)
{
    struct vlan_maps *maps = xzalloc(sizeof *maps);

    /* The thread may outlast the configuration by a moment. */
    cli_config_copy(&maps->config, config);
    VECTOR_FOR_EACH (vlan, pool) {
        maps->pool[*vlan] = true;
    }
    maps->done = done;
    maps->context = context;
    maps->ios =
        (struct ios){.config = &maps->config, .cancelled = &maps->cancelled};
    return maps;
}

void
vlan_maps_close(struct vlan_maps *maps)
{
    if (maps && maps->busy) {
        maps->cancelled = true;
    } else if (maps) {
        vlan_maps_free(maps);
    }
}
