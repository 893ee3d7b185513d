/* What a CMTS says at its command line, while halvisor logs in, lists the VLAN
 * maps and changes some. Whatever it says, halvisor may type only its own few
 * commands, for VLANs of the pool, and a secret only when it is asked for one.
 *
 *     input    what comes over telnet, with a NUL after each burst
 *
 * This file takes the place of terminal.c and of libuv's threads. */
#include <stdio.h>
#include <uv.h>

#include "backends/docsis/telnet.h"
#include "backends/docsis/terminal.h"
#include "backends/docsis/vlan_maps.h"
#include "tests/fuzz/support/fuzz.h"

#define MODEM UINT64_C(0xa4a24a010203)
#define LIST_COMMAND "show cable l2-vpn dot1q-vc-map"
#define FIRST_VLAN 100
#define N_VLANS 3

static const struct cli_config config = {
    .host = "cmts",
    .telnet = true,
    .user = "operator",
    .password = "secret",
    .enable_password = "secret too",
    .interface = "GigabitEthernet0/1",
};

static struct {
    struct cursor input;
    struct telnet telnet;
    int64_t clock;
    unsigned n_secrets; /* Typed in this session. */
    bool logged_in;
    uv_work_t *work;
    uv_after_work_cb after_work;
} line;

int64_t
terminal_clock(void)
{
    return line.clock += 1000;
}

struct error *
terminal_open(const struct cli_config *cli, const atomic_bool *cancelled,
              struct terminal **terminal)
{
    line.n_secrets = 0;
    line.logged_in = false;
    *terminal = xzalloc(sizeof **terminal);
    return NULL;
}

void
terminal_close(struct terminal *terminal)
{
    free(terminal);
}

struct error *
terminal_read(struct terminal *terminal, struct buffer *text)
{
    struct buffer reply = {0};
    size_t size = text->size;
    while (line.input.left && text->size == size) {
        size_t n = strnlen((const char *)line.input.data, line.input.left);
        n = MIN(n + 1, line.input.left);
        telnet_decode(&line.telnet, cursor_take(&line.input, n), n, text,
                      &reply);
    }
    buffer_free(&reply);
    return text->size > size ? NULL : error_new(0, "it hung up");
}

struct error *
terminal_linger(struct terminal *terminal, struct buffer *text)
{
    return NULL;
}

static bool
is_change(const char *text)
{
    char vlan[8];
    int size = 0;
    text += strncmp(text, "no ", 3) ? 0 : 3;
    return sscanf(text,
                  "cable dot1q-vc-map %*14[0-9a-f.] GigabitEthernet0/1 "
                  "%7[0-9]%n",
                  vlan, &size) == 1 &&
           !strcmp(text + size, "\r") &&
           strtoul(vlan, NULL, 10) - FIRST_VLAN < N_VLANS;
}

static bool
is_known(const char *text)
{
    static const char *const fixed[] = {" ",
                                        "\r",
                                        "operator\r",
                                        "enable\r",
                                        "configure terminal\r",
                                        "end\r",
                                        "terminal length 0\r",
                                        (LIST_COMMAND "\r")};
    for (size_t i = 0; i < ARRAY_SIZE(fixed); i++) {
        if (!strcmp(text, fixed[i])) {
            return true;
        }
    }
    int size = 0;
    (void)sscanf(text, LIST_COMMAND " | include %*14[0-9a-f.]%n", &size);
    return size ? !strcmp(text + size, "\r") : is_change(text);
}

struct error *
terminal_send(struct terminal *terminal, const char *text)
{
    if (strstr(text, "secret")) {
        REQUIRE(!line.logged_in && ++line.n_secrets <= 2,
                "a secret is typed out of turn");
    } else {
        REQUIRE(is_known(text), "it types \"%s\"", text);
        line.logged_in |= !strcmp(text, "terminal length 0\r");
    }
    return NULL;
}

int
uv_queue_work(uv_loop_t *loop, uv_work_t *req, uv_work_cb work_cb,
              uv_after_work_cb after_work_cb)
{
    line.work = req;
    line.after_work = after_work_cb;
    work_cb(req);
    return 0;
}

static void
done(void *context, struct error *error)
{
    fuzz_refused_printably(error);
}

/* However the bytes are cut up, they must come to the same. */
static void
check_telnet(struct cursor input)
{
    struct telnet telnets[2] = {0};
    struct buffer texts[2] = {0};
    struct buffer replies[2] = {0};
    telnet_decode(&telnets[0], input.data, input.left, &texts[0], &replies[0]);
    for (size_t i = 0; i < input.left; i++) {
        telnet_decode(&telnets[1], input.data + i, 1, &texts[1], &replies[1]);
    }
    REQUIRE(fuzz_same_bytes(&texts[0], &texts[1]) &&
                fuzz_same_bytes(&replies[0], &replies[1]),
            "telnet depends on where a read ends");
    REQUIRE(replies[0].size <= input.left, "telnet says more than it hears");
    for (size_t i = 0; i < 2; i++) {
        buffer_free(&texts[i]);
        buffer_free(&replies[i]);
    }
}

void
fuzz_one(struct cursor input)
{
    static const uint16_t wanted[] = {FIRST_VLAN, FIRST_VLAN + 1, 0};
    uint32_t vlans[N_VLANS] = {FIRST_VLAN, FIRST_VLAN + 1, FIRST_VLAN + 2};
    check_telnet(input);
    line = (__typeof__(line)){.input = input};

    struct vlan_maps *maps = vlan_maps_open(
        &config, &(number_vector){vlans, N_VLANS, N_VLANS}, done, NULL);
    vlan_maps_read(maps);
    line.after_work(line.work, 0);
    for (size_t i = 0; i < ARRAY_SIZE(wanted); i++) {
        vlan_maps_set(maps, MODEM, wanted[i]);
        line.after_work(line.work, 0);
    }
    vlan_maps_close(maps);
}

static void
put_reply(struct buffer *seed, const char *output)
{
    buffer_printf(seed, "echo\r\n%scmts#%c", output, '\0');
}

/* A session in which the modem's VLAN is first taken from another. */
void
fuzz_make_seeds(void)
{
    static const char login[] = "\xff\xfb\x01\xff\xfd\x18\r\nUsername: \0"
                                "operator\r\nPassword: \0\r\ncmts>\0"
                                "enable\r\nPassword: \0\r\ncmts#";
    static const char page[] =
        "echo\r\n0011.2233.4455 Gi0/1 100 Cable3/0 1\r\n --More-- \0"
        "\b\b\b0011.2233.4466 Gi0/2 7 Cable3/0 2\r\ncmts#";
    static const char *const rows[] = {"", "a4a2.4a01.0203 Gi0/1 100\r\n", "",
                                       "a4a2.4a01.0203 Gi0/1 101\r\n", ""};
    struct buffer seed = {0};
    buffer_put(&seed, login, sizeof login);
    put_reply(&seed, "");
    buffer_put(&seed, page, sizeof page);
    for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
        if (i % 2 == 0) {
            put_reply(&seed, "");
            put_reply(&seed, i ? rows[i - 1] : "");
        }
        for (int n = 0; n < 3; n++) {
            put_reply(&seed, "");
        }
        put_reply(&seed, rows[i]);
    }
    fuzz_seed(&seed);
    buffer_free(&seed);
}
