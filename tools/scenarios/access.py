"""Two controllers, each with its own switch on one access network.

    red controller (1.0)     blue controller (1.3)
                     \\       /
                      halvisor
                         |
    red-gateway --2  Open vSwitch  3-- blue-gateway
                         1  a VLAN for each ONU
                        OLT
               /      /     \\      \\
             red1   red2   blue1   blue2
"""

import re
from dataclasses import dataclass, field
from itertools import combinations

from rig.address import Address
from rig.demo import Demo
from rig.halvisor import Config, Halvisor
from rig.network import Host, cable
from rig.ofctl import Ofctl, protocol_names
from rig.ovs import Bridge
from rig.wait import wait_until

TRUNK = 1


@dataclass
class Tenant:
    name: str
    version: str
    dpid: int
    uplink: int
    vlans: dict[int, int]  # Of each ONU, by its virtual port.
    listen: Address = field(default_factory=Address.free)
    hosts: list[Host] = field(default_factory=list)  # The gateway comes last.

    @property
    def ports(self) -> list[int]:
        return [*self.vlans, self.uplink]

    @property
    def ofctl(self) -> Ofctl:
        return Ofctl(self.listen.active, self.version)


def build_network(demo: Demo, tenants: list[Tenant]) -> Bridge:
    switch = demo.ovs.add_bridge("1.3", ports=0)
    olt = demo.namespace("olt")
    cable(None, "trunk", olt, "trunk")
    switch.attach(TRUNK, "trunk")

    onus: list[object] = []
    for tenant in tenants:
        for index, (port, vlan) in enumerate(tenant.vlans.items(), 1):
            host = demo.host(f"{tenant.name}{index}")
            host.plug(olt, f"onu{port}")
            onus += ["--onu", f"onu{port}", vlan]
            tenant.hosts.append(host)
            demo.say(f"{host.name:13} {host.ip}  behind an ONU: VLAN {vlan} "
                     f"on port {TRUNK}, shown as port {port}")
        host = demo.host(f"{tenant.name}-gateway", switch, tenant.uplink)
        tenant.hosts.append(host)
        demo.say(f"{host.name:13} {host.ip}  on port {tenant.uplink}")
    demo.simulator("olt", ["trunk", *onus], olt).wait_for_log("forwarding")
    return switch


def configuration(demo: Demo, switch: Bridge, tenants: list[Tenant]) -> Config:
    def slice_of(tenant: Tenant) -> Config:
        controller = demo.learning_controller(f"{tenant.name}-controller",
                                              tenant.version)
        ports = ",".join(map(str, tenant.ports))
        return {"controllers": [controller.active],
                "switches": [{"backend": "pon", "dpid": hex(tenant.dpid),
                              "listen": tenant.listen.passive,
                              "flowspace": [{"ports": ports}]}]}

    pon = {"type": "gepon", "switch": "edge", "trunk": TRUNK,
           "uplinks": [tenant.uplink for tenant in tenants],
           "tails": [{"port": port, "vlan": vlan} for tenant in tenants
                     for port, vlan in tenant.vlans.items()]}
    return {"backends": {"edge": switch.backend(), "pon": pon},
            "slices": {tenant.name: slice_of(tenant) for tenant in tenants}}


def show_virtual_switch(demo: Demo, tenant: Tenant) -> None:
    text = tenant.ofctl("show")
    ports = sorted(map(int, re.findall(r"^ (\d+)\(", text, re.MULTILINE)))
    demo.check(f"dpid:{tenant.dpid:016x}" in text
               and ports == sorted(tenant.ports),
               f"{tenant.name} sees OpenFlow {tenant.version} switch "
               f"{tenant.dpid:#x}, with ports {ports}")


def ping_across(demo: Demo, source: Host, target: Host) -> None:
    source.remember(target)
    before = target.pings_received()
    answered = source.ping(target, 3, wait=0.5)
    arrived = target.pings_received() - before
    demo.check(answered == arrived == 0,
               f"{source.name} -> {target.name}: {arrived} of 3 arrived")


def between(flows: list[str], source: Host, target: Host) -> list[str]:
    return [flow for flow in flows if ",icmp," in f",{flow}"
            and f"dl_src={source.mac},dl_dst={target.mac}" in flow]


def learn(switch: Bridge, a: Host, b: Host) -> None:
    """Pings until the switch has entries for both directions."""
    def learned() -> bool:
        a.ping(b)
        flows = switch.ofctl.flows()
        return bool(between(flows, a, b) and between(flows, b, a))

    wait_until(learned, f"entries between {a.name} and {b.name}")
    a.remember(b)
    b.remember(a)


def show_rules(demo: Demo, switch: Bridge, tenant: Tenant) -> None:
    def brief(flow: str) -> str:
        return re.sub(r"cookie=\w+, |,(nw|icmp)_\w+=[\w.]+", "", flow)

    rules, entries = tenant.ofctl.flows(), switch.ofctl.flows()
    source = tenant.hosts[0]
    for target in tenant.hosts[1:]:
        written = between(rules, source, target)
        derived = between(entries, source, target)
        demo.say(f"{source.name} -> {target.name}",
                 *(f"  rule:  {brief(flow)}" for flow in written),
                 *(f"  entry: {brief(flow)}" for flow in derived))
        demo.check(written and derived, "the rule is on the switch")
    demo.check(not re.search(r"dl_vlan=\d|_vlan|vlan_vid", "".join(rules)),
               f"none of {tenant.name}'s {len(rules)} rules sees a VLAN tag")


def pause(demo: Demo, halvisor: Halvisor, tenants: list[Tenant]) -> None:
    halvisor.pause()
    for tenant in tenants:
        source = tenant.hosts[0]
        for target in tenant.hosts[1:]:
            # Singly, so that a busy machine cannot lose one by lateness.
            answered = sum(source.ping(target, wait=5) for _ in range(5))
            demo.check(answered == 5, f"{source.name} -> {target.name}: "
                                      f"{answered} of 5 answered")
    halvisor.resume()


def suggest(demo: Demo, switch: Bridge, halvisor: Halvisor,
            tenants: list[Tenant]) -> None:
    red, blue = tenants
    demo.suggest("Ping within a slice",
                 f"{red.hosts[0].name} ping -c3 {red.hosts[1].ip}")
    demo.suggest("Ping across slices, in vain",
                 f"{red.hosts[0].name} ping -c3 -W1 {blue.hosts[0].ip}")
    for tenant in tenants:
        demo.suggest(f"The rules of {tenant.name}'s virtual switch",
                     f"ovs-ofctl -O {protocol_names(tenant.version)} "
                     f"dump-flows {tenant.listen.active}")
    demo.suggest("The entries of the real switch",
                 f"ovs-ofctl -O OpenFlow13 dump-flows {switch.name}")
    demo.suggest("halvisor's configuration and log",
                 f"cat {halvisor.config_file} {halvisor.log_file}")


def run(demo: Demo) -> None:
    red = Tenant("red", "1.0", 0xa1, uplink=2, vlans={101: 11, 102: 12})
    blue = Tenant("blue", "1.3", 0xb1, uplink=3, vlans={103: 13, 104: 14})
    tenants = [red, blue]

    demo.heading("Open vSwitch, a simulated OLT, and six hosts in one subnet")
    switch = build_network(demo, tenants)

    demo.heading("halvisor, with an ovs-testcontroller for each tenant")
    halvisor = demo.halvisor(configuration(demo, switch, tenants))
    halvisor.wait_up("edge")
    for tenant in tenants:
        show_virtual_switch(demo, tenant)

    demo.heading("Pings pass within each slice")
    for tenant in tenants:
        for a, b in combinations(tenant.hosts, 2):
            demo.check(a.reaches(b), f"{a.name} -> {b.name}")
            learn(switch, a, b)

    demo.heading("None cross, even with the other's MAC address known")
    for a, b in zip(red.hosts, reversed(blue.hosts)):
        ping_across(demo, a, b)
    ping_across(demo, blue.hosts[0], red.hosts[0])

    for tenant in tenants:
        demo.heading(f"Rules of {tenant.name}'s, and the entries that they "
                     f"became (IP fields left out)")
        show_rules(demo, switch, tenant)

    demo.heading("Learned traffic flows while halvisor is paused (SIGSTOP)")
    pause(demo, halvisor, tenants)
    suggest(demo, switch, halvisor, tenants)
