/* The driver and the chip under the offload layer, against software alone. */
#include "backends/nxp/nxp.h"
#include "tests/chips/versus.h"
#include "tools/simulators/chips/seville.h"

#define TCAM_SIZE 24

static void
set_up(void)
{
    jig_set_up(seville_new(TCAM_SIZE), "swp");
}

TestSuite(nxp_property, .init = set_up, .fini = jig_tear_down);

Test(nxp_property, ip_mode)
{
    jig_open(&nxp_driver, "tcam_size=24");
    jig_versus_software((struct versus){0});
}

Test(nxp_property, mac_mode)
{
    jig_open(&nxp_driver, "tcam_size=24 mac_ports=all");
    jig_versus_software((struct versus){0});
}

Test(nxp_property, both_modes)
{
    jig_open(&nxp_driver, "tcam_size=24 mac_ports=1,3");
    jig_versus_software((struct versus){0});
}

static unsigned n_by_mac_table;

static bool
missed_the_tcam(void)
{
    bool missed = !CONTAINER_OF(jig.chip, struct seville, chip)->last_hit;
    n_by_mac_table +=
        missed && jig.outcome.n && jig.outcome.copies[0].side == CHIP_WIRE;
    return missed;
}

static void
match_a_destination(struct random *random, struct match *match)
{
    match_set(match, FIELD_ETH_DST, 1 + random_below(random, 3));
}

Test(nxp_property, with_the_mac_table)
{
    jig_open(&nxp_driver, "tcam_size=24 bridge=hv0");
    jig_versus_software((struct versus){match_a_destination, missed_the_tcam});
    cr_expect_gt(n_by_mac_table, 20, "%u", n_by_mac_table);
}
