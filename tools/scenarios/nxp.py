"""Offload to a model of the NXP T1040's switch, by tc flower and a bridge.

    controller (ovs-ofctl)
         |
      halvisor
         |
    halvisor-agent     every rule, in software
         |  netlink
    the chip's model   an ACL table, and a MAC table
      |   |   |   |
      h1  h2  h3  h4
"""

from rig.chip import N_PINGS, ChipSwitch
from rig.demo import Demo
from rig.process import run as run_command


def install(switch: ChipSwitch) -> None:
    h1, _, h3, h4 = switch.hosts
    switch.add_rules(
        "priority=60,tcp,tcp_dst=23,actions=drop",
        f"priority=50,icmp,nw_src={h1.ip},nw_dst={h3.ip},actions=drop",
        f"priority=40,ip,nw_dst={h4.ip},actions=dec_ttl,output:4",
        f"priority=30,ip,nw_dst={h3.ip},actions=output:3",
        *(f"priority={20 + port},dl_dst={host.mac},actions=output:{port}"
          for port, host in enumerate(switch.hosts, 1)),
        "priority=10,dl_vlan=7,actions=output:4",
        f"priority=9,dl_src={h1.mac},ip,nw_dst=192.0.2.0/24,actions=output:2",
        "priority=1,dl_dst=ff:ff:ff:ff:ff:ff,actions=flood")


def run(demo: Demo) -> None:
    demo.heading("Four hosts on the chip, the agent on it, and the proxy")
    switch = ChipSwitch(demo, "nxp", "swp", {"bridge": "hv0"})
    h1, h2, h3, h4 = switch.hosts
    install(switch)
    demo.check(h1.reaches(h2), "h1 finds h2 by ARP, which the CPU floods")
    switch.know_each_other()

    demo.heading("The chip forwards by itself")
    switch.check_without_agent(h1, h2)
    before = switch.packets(f"ip,nw_dst={h3.ip}")
    switch.check_without_agent(h2, h3)
    counted = switch.packets(f"ip,nw_dst={h3.ip}") - before
    demo.check(counted == N_PINGS,
               f"the controller's rule for h3 has counted {counted} of them")
    arrived = h3.pings_received()
    demo.check(not h1.ping(h3, wait=0.3) and h2.reaches(h3) and
               h3.pings_received() > arrived and
               switch.packets(f"icmp,nw_dst={h3.ip}") == 1,
               "h1 -> h3 is dropped by the access list")

    demo.heading("What it cannot do is trapped, and done in software")
    demo.check(switch.ping(h1, h4) == N_PINGS,
               "those are the requests, whose TTL is decremented")

    demo.heading("Which rules went to which table, and why the others did not")
    switch.show()
    switch.check_table(50, "acl", "the access list's rule")
    switch.check_table(30, "acl", "the route to h3")
    switch.check_table(22, "mac", "h2's address")
    switch.check_software(60, "fragments", "a rule on TCP ports")
    switch.check_software(40, "ttl", "a rewrite")
    switch.check_software(10, "vlan", "a rule on a VLAN")
    switch.check_software(9, "MAC address", "a rule on both MAC and IP")

    demo.heading("Port 1 of the chip, as tc shows it")
    filters = run_command(*switch.chip.command(
        "tc", "filter", "show", "dev", "swp0", "ingress"))
    demo.say(*(line.expandtabs(2) for line in filters.splitlines()
               if line.strip() and "index" not in line and "hw" not in line
               and "random" not in line))
    demo.check(f"dst_ip {h3.ip}" in filters and "device swp2" in filters,
               "iproute2 reads back the route to h3")

    switch.show_cpu_share()
