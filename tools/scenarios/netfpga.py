"""Offload to a model of the NetFPGA-1G, by its registers.

    controller (ovs-ofctl)
         |
      halvisor
         |
    halvisor-agent     every rule, in software
         |  ioctl
    the card's model   an exact table, and 32 wildcard rows
      |   |   |   |
      h1  h2  h3  h4
"""

import copy
import re

from rig.chip import N_PINGS, ChipSwitch
from rig.demo import Demo
from rig.network import Host
from rig.wait import wait_until

SERVICE = "10.0.0.100"  # An address that stands for h3.
N_IDLE = 8


def ping_flow(a: Host, b: Host, port: int, icmp_type: int) -> str:
    return (f"in_port={port},vlan_vid=0,dl_src={a.mac},dl_dst={b.mac},icmp,"
            f"nw_src={a.ip},nw_dst={b.ip},ip_dscp=0,icmp_type={icmp_type},"
            f"icmp_code=0")


def install(switch: ChipSwitch) -> None:
    h1, h2, h3, _ = switch.hosts
    to_h3 = f"set_field:{h3.ip}->ip_dst,output:3"
    switch.add_rules(
        f"priority=61,{ping_flow(h1, h2, 1, 8)},actions=output:2",
        f"priority=60,{ping_flow(h2, h1, 2, 0)},actions=output:1",
        f"priority=52,in_port=1,icmp,nw_dst={SERVICE},actions={to_h3}",
        f"priority=51,in_port=3,icmp,nw_dst={h1.ip},"
        f"actions=set_field:{SERVICE}->ip_src,output:1",
        f"priority=50,udp,nw_dst={SERVICE},actions={to_h3}",
        f"priority=42,ip,nw_dst={h2.ip},actions=dec_ttl,output:2",
        f"priority=41,ip,nw_dst={h1.ip},actions=output:1",
        "priority=30,tcp6,actions=output:4",
        "priority=1,arp,actions=flood")


def show_full_table(demo: Demo, switch: ChipSwitch) -> None:
    h1, _, _, h4 = switch.hosts
    switch.add_rules(*(f"priority={10 + i},ip,nw_dst=10.{i}.0.0/16,"
                       f"actions=output:2" for i in range(1, N_IDLE + 1)))
    switch.add_rules(f"priority=5,ip,nw_dst={h4.ip},actions=output:4")
    demo.check(switch.placement(5)["cause"] == "full" and h1.reaches(h4),
               "the route to h4 finds no room, and works in software")
    wait_until(lambda: h1.ping(h4, count=10) and switch.placement(5)["table"],
               "the route to h4 to be placed", 120)
    demo.check(switch.ping(h1, h4) == 0,
               "it was busy, so it has taken an idle rule's rows")


def check_port(demo: Demo, switch: ChipSwitch) -> None:
    h1, _, _, h4 = switch.hosts

    def sent() -> int:
        text = switch.ofctl("dump-ports", "4")
        return int(re.findall(r"tx pkts=(\d+)", text)[0])

    before = sent()
    switch.ping(h1, h4)
    demo.check(sent() - before == N_PINGS, "port 4 has counted the requests")
    switch.ofctl("mod-port", "4", "down")
    demo.check(not h1.ping(h4, wait=0.3), "with the port down, none passes")
    switch.ofctl("mod-port", "4", "up")
    demo.check(h1.reaches(h4), "and they pass again when it is up")


def run(demo: Demo) -> None:
    demo.heading("Four hosts on the card, the agent on it, and the proxy")
    switch = ChipSwitch(demo, "netfpga", "nf2c", {"assume_no_fragments": True})
    h1, h2, h3, _ = switch.hosts
    install(switch)
    demo.check(h1.reaches(h2), "h1 finds h2 by ARP, which the card floods")
    switch.know_each_other()

    demo.heading("The card forwards, rewrites and counts by itself")
    before = switch.packets(ping_flow(h1, h2, 1, 8))
    switch.check_without_agent(h1, h2)
    counted = switch.packets(ping_flow(h1, h2, 1, 8)) - before
    demo.check(counted == N_PINGS,
               f"the controller's rule has counted {counted} requests")
    service = copy.copy(h3)
    service.ip = SERVICE
    h1.remember(service)
    switch.check_without_agent(h1, service)

    demo.heading("What it cannot do is done in software")
    demo.check(switch.ping(h2, h1) == N_PINGS,
               "those are the replies, whose TTL is decremented")

    demo.heading("Which rules went to which table, and why the others did not")
    switch.show()
    switch.check_table(61, "exact", "a whole flow")
    switch.check_table(52, "wildcard", "the rewrite of ICMP")
    switch.check_software(50, "checksum", "the rewrite of UDP")
    switch.check_software(42, "ttl", "the TTL's decrement")
    switch.check_software(30, "IPv6", "a rule on TCP over IPv6")

    demo.heading("When the wildcard table is full, the busiest rules stay")
    show_full_table(demo, switch)
    switch.show_cpu_share()

    demo.heading("The card's ports")
    check_port(demo, switch)
