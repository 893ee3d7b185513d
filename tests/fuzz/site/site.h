/* The whole proxy on the unit tests' model datapath, with its connections and
 * its store in memory, and a clock that moves only when it is told to.
 *
 * The model is the proxy's backend, or else is "wired": a second proxy makes an
 * OpenFlow switch of it, which the real backend dials. No configuration can
 * have any other device opened. There is one site at a time. */
#pragma once

#include "proxy/inventory.h"
#include "tests/fuzz/site/layouts.h"

#define SITE_N_PORTS 4
#define SITE_N_DEVICES 6
#define SITE_FIRST_WIRED_DEVICE 3

struct site {
    struct proxy *proxy;    /* NULL if it has refused to start. */
    struct datapath *model; /* NULL while nothing has it open. */
    struct layout layout;
    uint8_t wire_version; /* 0 unless it is wired. */
};

extern struct site site;

/* The number picks the kind of device. The second requires that nothing is left
 * in the model, or on the clock. */
void site_open(unsigned number, struct layout);
void site_close(void);

/* Runs the loop until it is idle. */
void site_settle(void);

/* Does that now and again, while 'ms' go by. 'each', if any, follows it. */
void site_wait(int64_t ms, void (*each)(void));

/* The configuration that it was started with, for the caller to free. */
char *site_file(void);

/* Changes nothing if the proxy refuses the layout. */
void site_reload(struct layout);

/* Takes away all slices, and requires that a wired device is then empty. */
void site_vacate(void);

void site_stop(void);
void site_start(void);

/* Whether the backend is up. */
bool site_is_up(void);

/* Borrowed; NULL if the tenant has none. */
struct vswitch *site_switch(enum tenant);
