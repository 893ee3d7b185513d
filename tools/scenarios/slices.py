"""Two tenants on shared trunks across three switches.

    red controller (1.0)     blue controller (1.3)
                     \\       /
                      halvisor
                    /    |    \\
    red1  --1  west 3===3 middle 4===3 east  1-- red3
    blue1 --2  (1.3)      (1.0)        (1.3) 2-- blue3
                          1   2
                        red2 blue2

Each tenant has a port on every switch, and a VLAN on the trunks that halvisor
adds and removes for it.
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
from rig.process import CommandError
from scenarios.access import ping_across

VERSIONS = {"west": "1.3", "middle": "1.0", "east": "1.3"}
TRUNKS = {"west": [3], "middle": [3, 4], "east": [3]}

LEFT_OUT = (r"cookie=\w+, |send_flow_rem |reset_counts |,dl_src=[\w:]+|"
            r",(nw|icmp)_\w+=[\w.]+")

Switches = dict[str, Bridge]


@dataclass
class Tenant:
    name: str
    version: str
    port: int
    vlan: int
    listen: dict[str, Address] = field(
        default_factory=lambda: {name: Address.free() for name in VERSIONS})
    hosts: list[Host] = field(default_factory=list)

    def ofctl(self, switch: str) -> Ofctl:
        return Ofctl(self.listen[switch].active, self.version)


def build_network(demo: Demo, tenants: list[Tenant]) -> Switches:
    switches = {name: demo.ovs.add_bridge(version, ports=0)
                for name, version in VERSIONS.items()}
    for end, port in ("west", 3), ("east", 4):
        cable(None, f"{end}-middle", None, f"middle-{end}")
        switches[end].attach(3, f"{end}-middle")
        switches["middle"].attach(port, f"middle-{end}")
    for tenant in tenants:
        for number, (name, switch) in enumerate(switches.items(), 1):
            host = demo.host(f"{tenant.name}{number}", switch, tenant.port)
            tenant.hosts.append(host)
            demo.say(f"{host.name:6} {host.ip}  on port {tenant.port} of "
                     f"{name}, an OpenFlow {VERSIONS[name]} switch")
    return switches


def configuration(demo: Demo, switches: Switches,
                  tenants: list[Tenant]) -> Config:
    def slice_of(tenant: Tenant) -> Config:
        controller = demo.learning_controller(f"{tenant.name}-controller",
                                              tenant.version)
        return {"controllers": [controller.active], "switches": [
            {"backend": name, "listen": tenant.listen[name].passive,
             "flowspace": [{"ports": tenant.port}],
             "tag": {"vlan": tenant.vlan, "ports": TRUNKS[name]}}
            for name in switches]}

    return {"backends": {name: s.backend() for name, s in switches.items()},
            "slices": {tenant.name: slice_of(tenant) for tenant in tenants}}


def show_rules(demo: Demo, switches: Switches, tenant: Tenant) -> None:
    def towards(flows: list[str]) -> list[str]:
        return [re.sub(LEFT_OUT, "", flow) for flow in flows
                if "icmp_type=8" in flow
                and f"dl_src={source.mac},dl_dst={target.mac}" in flow]

    source, target = tenant.hosts[0], tenant.hosts[-1]
    for name, switch in switches.items():
        rules = towards(tenant.ofctl(name).flows())
        entries = towards(switch.ofctl.flows())
        demo.say(name, *(f"  rule:  {flow}" for flow in rules),
                 *(f"  entry: {flow}" for flow in entries))
        demo.check(rules and entries and not re.search(
            r"dl_vlan=\d|_vlan|vlan_vid", "".join(rules)),
            "the rule is on the switch, and the tenant sees no tag")


def trespass(demo: Demo, halvisor: Halvisor, red: Tenant, blue: Tenant) -> None:
    try:
        red.ofctl("west").add_flows(f"actions=output:{blue.port}")
        answer = "no error"
    except CommandError as error:
        answer = "".join(re.findall(r"OFPBAC_\w+", str(error)))
    demo.check(answer == "OFPBAC_BAD_OUT_PORT",
               f"a rule that sends to blue's port gets {answer}")
    demo.say(*(f"log: {line.split(' ', 1)[1]}"
               for line in halvisor.log().splitlines() if "is not in" in line))

    red.ofctl("west").add_flows(
        f"priority=65535,in_port={red.port},actions=mod_vlan_vid:{blue.vlan},3")
    demo.say(f"red now tags its packets with blue's VLAN, {blue.vlan}")
    ping_across(demo, red.hosts[0], blue.hosts[-1])

    for name in VERSIONS:
        red.ofctl(name)("del-flows")
        red.ofctl(name).add_flows("priority=65535,actions=drop")
    red.ofctl("middle")("mod-port", 3, "down")
    demo.check(blue.hosts[0].reaches(blue.hosts[-1]),
               "red drops everything and shuts a trunk; blue1 -> blue3 passes")
    red.ofctl("middle")("mod-port", 3, "up")
    for name in VERSIONS:
        red.ofctl(name)("del-flows")


def run(demo: Demo) -> None:
    red = Tenant("red", "1.0", port=1, vlan=10)
    blue = Tenant("blue", "1.3", port=2, vlan=20)
    tenants = [red, blue]

    demo.heading("Three switches in a row, and six hosts in one subnet")
    switches = build_network(demo, tenants)

    demo.heading("halvisor, with an ovs-testcontroller for each tenant")
    halvisor = demo.halvisor(configuration(demo, switches, tenants))
    for name in switches:
        halvisor.wait_up(name)
    for tenant in tenants:
        text = tenant.ofctl("middle")("show")
        ports = [int(n) for n in re.findall(r"^ (\d+)\(", text, re.MULTILINE)]
        demo.check(ports == [tenant.port, *TRUNKS["middle"]],
                   f"{tenant.name} sees ports {ports} on middle, and has "
                   f"VLAN {tenant.vlan} on the trunks")

    demo.heading("Pings pass within each slice, over the same trunks")
    for tenant in tenants:
        for a, b in combinations(tenant.hosts, 2):
            demo.check(a.reaches(b), f"{a.name} -> {b.name}")

    demo.heading("None cross, even with the other's MAC address known")
    ping_across(demo, red.hosts[0], blue.hosts[-1])
    ping_across(demo, blue.hosts[1], red.hosts[1])

    for tenant in tenants:
        demo.heading(f"{tenant.name}1 -> {tenant.name}3: the tenant's rules, "
                     f"and their entries (some fields left out)")
        show_rules(demo, switches, tenant)

    demo.heading("Red turns hostile")
    trespass(demo, halvisor, red, blue)

    demo.suggest("Ping within a slice", f"blue1 ping -c3 {blue.hosts[-1].ip}")
    demo.suggest("Ping across slices, in vain",
                 f"red1 ping -c3 -W1 {blue.hosts[-1].ip}")
    for tenant in tenants:
        demo.suggest(f"The rules of {tenant.name} on west",
                     f"ovs-ofctl -O {protocol_names(tenant.version)} "
                     f"dump-flows {tenant.listen['west'].active}")
    demo.suggest("The entries of west itself",
                 f"ovs-ofctl -O OpenFlow13 dump-flows {switches['west'].name}")
