"""A cable network as one switch, with subscribers who come and go.

                   learning controller
                           |
                       halvisor ...... SNMP and SSH to the CMTS
                           4
        gateway --2  Open vSwitch  3-- dnsmasq, for the modems
                           1  a VLAN for each modem
                         CMTS
                /          |          \\
             modem       modem       modem
               |           |           |
              OUI         OUI        dave
             /   \\         |
         alice   bob     carol

Each OUI is an Open vSwitch of its own, whose only way to halvisor is its modem.
"""

import json
import re
from dataclasses import dataclass
from itertools import combinations

from rig.address import Address
from rig.demo import Demo
from rig.halvisor import Config, Halvisor
from rig.network import Host, Namespace, cable
from rig.ofctl import Ofctl
from rig.ovs import Bridge, OpenVSwitch
from rig.process import Process
from rig.process import run as execute
from rig.wait import wait_until

TRUNK, UPLINK, PROVISIONING, PROXY = 1, 2, 3, 4
MODEM_PORT, LOCAL_PORT = 9, 8  # On each OUI.
PROXY_ADDRESS = "10.255.0.1"
FIRST_PORT = 101


@dataclass
class Home:
    name: str
    mac: str
    port: int
    place: Namespace  # Where its end of the modem's cable is.
    hosts: list[Host]
    oui: Bridge | None = None

    @property
    def ports(self) -> set[int]:
        n_users = len(self.hosts) if self.oui else 0
        return {self.port, *(10 * self.port + 1 + i for i in range(n_users))}

    def plug(self, up: bool) -> None:
        self.place.run("ip", "link", "set", "cable" if self.oui else "eth0",
                       "up" if up else "down")


def give_address(namespace: Namespace | None, interface: str,
                 address: str) -> None:
    prefix = namespace.prefix if namespace else []
    execute(*prefix, "ip", "address", "add", address, "dev", interface)
    execute(*prefix, "ethtool", "-K", interface, "tx", "off")


def build_oui(demo: Demo, home: Home, version: str) -> Bridge:
    """All OUIs are alike, down to their address and datapath id."""
    box = home.place
    ovs = OpenVSwitch(box.prefix)
    demo.cleanup.callback(ovs.stop)
    oui = ovs.add_bridge(version, ports=0, dpid=1)
    cable(box, "local", box, "self")
    give_address(box, "self", "10.255.0.2/24")
    ports = {MODEM_PORT: "cable", LOCAL_PORT: "local"}
    for port, host in enumerate(home.hosts, 1):
        host.plug(box, ports.setdefault(port, f"user{port}"))
    for port, interface in ports.items():
        box.run("ip", "link", "set", interface, "arp", "off")
        oui.attach(port, interface)

    ovs.vsctl("--id=@c", "create", "controller", "max_backoff=1000",
              f'target="tcp:{PROXY_ADDRESS}:6653"',
              "--", "set", "bridge", oui.name, "controller=@c")
    oui.ofctl.add_flows(
        f"in_port={LOCAL_PORT},actions=output:{MODEM_PORT}",
        f"in_port={MODEM_PORT},dl_vlan=0xffff,actions=output:{LOCAL_PORT}")
    return oui


def build_homes(demo: Demo, cmts: Namespace) -> list[Home]:
    homes = []
    for index, (version, *names) in enumerate(
            [("1.3", "alice", "bob"), ("", "dave"), ("1.0", "carol")]):
        hosts = [demo.host(name) for name in names]
        place = demo.namespace(f"oui-of-{names[0]}") if version else hosts[0]
        home = Home(" and ".join(names), f"a4:a2:4a:00:00:{index + 1:02x}",
                    FIRST_PORT + index, place, hosts)
        if version:
            cable(cmts, f"modem{home.port}", place, "cable")
            home.oui = build_oui(demo, home, version)
        else:
            hosts[0].plug(cmts, f"modem{home.port}")
        home.plug(False)
        homes.append(home)
        demo.say(f"{home.name:13}  modem {home.mac}, unplugged, "
                 + (f"with an OpenFlow {version} OUI" if version else "no OUI"))
    return homes


def build_head_end(demo: Demo, cmts: Namespace) -> Bridge:
    switch = demo.ovs.add_bridge("1.3", ports=0)
    server = demo.namespace("provisioning")
    for port, name, namespace, address in (
            (TRUNK, "trunk", cmts, "10.1.0.1/24"),
            (PROVISIONING, "dhcp", server, "10.1.0.2/24"),
            (PROXY, "proxy", None, f"{PROXY_ADDRESS}/16")):
        cable(None, f"to-{name}", namespace, name)
        execute("ip", "link", "set", f"to-{name}", "arp", "off")
        give_address(namespace, name, address)
        switch.attach(port, f"to-{name}")

    cable(None, "management", cmts, "management")
    give_address(None, "management", "10.2.0.1/24")
    give_address(cmts, "management", "10.2.0.2/24")
    demo.start("dnsmasq", [
        "dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0",
        "--no-ping", "--leasefile-ro", "--dhcp-range=10.1.0.100,10.1.0.199"],
        server).wait_for_log("DHCP, IP range")
    return switch


def start_cmts(demo: Demo, namespace: Namespace,
               homes: list[Home]) -> tuple[Process, Config]:
    file = demo.folder / "cmts.json"
    modems = [word for home in homes
              for word in ("--modem", f"modem{home.port}", home.mac)]
    cmts = demo.simulator("cmts", [
        "trunk", *modems, "--relay", "10.1.0.1", "10.1.0.2",
        "--address", "10.2.0.2", "--traps", "10.2.0.1",
        "--write-config", file], namespace)
    cmts.wait_for_log("forwarding")
    return cmts, json.loads(file.read_text())


def configuration(demo: Demo, switch: Bridge, login: Config,
                  listen: Address) -> Config:
    plant = {
        "type": "docsis", "switch": "edge", "trunk": TRUNK, "uplinks": [UPLINK],
        "provisioning_port": PROVISIONING,
        "cmts": {**login, "ports": f"{FIRST_PORT}-199", "vlans": "11-99",
                 "keep_seconds": 0},
        "ouis": {"proxy_port": PROXY, "listen": f"ptcp:6653:{PROXY_ADDRESS}",
                 "aliases": "10.255.16.0/20", "modem_port": MODEM_PORT,
                 "local_port": LOCAL_PORT}}
    controller = demo.learning_controller("controller", "1.3",
                                          "-vvconn:console:dbg")
    return {"backends": {"edge": switch.backend(), "cable": plant},
            "slices": {"isp": {
                "controllers": [controller.active],
                "switches": [{"backend": "cable", "dpid": "0xc1",
                              "listen": listen.passive}]}}}


def shown_ports(ofctl: Ofctl) -> set[int]:
    return set(map(int, re.findall(r"^ (\d+)\(", ofctl("show"), re.MULTILINE)))


def expect_ports(demo: Demo, ofctl: Ofctl, homes: list[Home]) -> None:
    wanted = {UPLINK}.union(*(home.ports for home in homes))
    wait_until(lambda: shown_ports(ofctl) == wanted, f"the ports {wanted}")
    demo.say(f"The switch has the ports {sorted(wanted)}")


def controller_hears(demo: Demo, text: str) -> bool:
    [controller] = (p for p in demo.processes if p.name == "controller")
    try:
        controller.wait_for_log(text)
    except TimeoutError:
        return False
    return True


def plug_in(demo: Demo, cmts: Process, halvisor: Halvisor, home: Home) -> None:
    home.plug(True)
    cmts.wait_for_log(f"{home.mac} is online")
    for port in sorted(home.ports):
        demo.check(controller_hears(demo, f"ADD: {port}("),
                   f"the controller is told of port {port}")
    cmts.wait_for_log("configured", home.port - FIRST_PORT + 1)
    demo.say(*(f"CMTS: {line}" for line in cmts.log().splitlines()[-2:]))
    demo.say(*re.findall(rf"backend cable/oui{home.port} is up.*",
                         halvisor.log()))


def show_path(demo: Demo, ofctl: Ofctl, switch: Bridge, a: Home,
              b: Home) -> None:
    def brief(flows: list[str], pattern: str) -> list[str]:
        return [re.sub(r"cookie=\w+, |,(nw|icmp)_\w+=[\w.]+", "", flow)
                for flow in flows if re.search(pattern, flow)]

    assert a.oui and b.oui
    source, target = a.hosts[0], b.hosts[0]
    between = f"icmp,.*dl_src={source.mac},dl_dst={target.mac}"
    wait_until(lambda: source.ping(target) and brief(ofctl.flows(), between))
    for place, flows in (
            ("rule", brief(ofctl.flows(), between)),
            ("ingress OUI", brief(a.oui.ofctl.flows(), r"in_port=1\b")),
            ("aggregation", brief(switch.ofctl.flows(), between)),
            ("egress OUI", brief(b.oui.ofctl.flows(), r"output:1\b"))):
        demo.check(len(flows) == 1, f"{place}: {' '.join(flows)}")

    def count() -> int:
        [line] = re.findall(f".*{between}.*", ofctl("dump-flows"))
        return int(re.findall(r"n_packets=(\d+)", line)[0])

    before = count()
    answered = sum(source.ping(target, wait=5) for _ in range(5))
    counted = wait_until(lambda: (n := count() - before) >= 5 and n)
    demo.check(answered == counted == 5, f"5 pings count as {counted}")


def run(demo: Demo) -> None:
    demo.heading("Open vSwitch, a simulated CMTS, and three homes")
    namespace = demo.namespace("cmts")
    switch = build_head_end(demo, namespace)
    gateway = demo.host("gateway", switch, UPLINK)
    homes = first, second, last = build_homes(demo, namespace)
    cmts, login = start_cmts(demo, namespace, homes)

    demo.heading("halvisor, with an ovs-testcontroller. Its file has no modem")
    listen = Address.free()
    ofctl = Ofctl(listen.active, "1.3")
    halvisor = demo.halvisor(configuration(demo, switch, login, listen))
    halvisor.wait_up("edge")
    demo.check(controller_hears(demo, "FEATURES_REPLY"),
               "the controller is connected")
    expect_ports(demo, ofctl, [])

    for home in homes:
        demo.heading(f"The modem of {home.name} is plugged in")
        plug_in(demo, cmts, halvisor, home)
    expect_ports(demo, ofctl, homes)

    demo.heading("Pings pass between subscribers, and to the uplink")
    hosts = [host for home in homes for host in home.hosts]
    for a, b in combinations([*hosts, gateway], 2):
        demo.check(a.reaches(b), f"{a.name} -> {b.name}")

    demo.heading("One rule, and its entries on three switches")
    show_path(demo, ofctl, switch, first, last)

    demo.heading(f"The modem of {last.name} is unplugged")
    last.plug(False)
    for port in sorted(last.ports):
        demo.check(controller_hears(demo, f"DEL: {port}("),
                   f"the controller is told that port {port} is gone")
    expect_ports(demo, ofctl, [first, second])
    demo.check(hosts[0].reaches(gateway), "the others carry on")

    demo.heading("A modem gets its address while halvisor is paused (SIGSTOP)")
    halvisor.pause()
    last.plug(True)
    cmts.wait_for_log(f"{last.mac} is online", 2)
    demo.say(f"CMTS: {cmts.log().splitlines()[-1]}")
    halvisor.resume()
    expect_ports(demo, ofctl, homes)
    demo.check(last.hosts[0].reaches(gateway),
               f"{last.name} is back, with the same ports")

    demo.suggest("Ping between homes", f"alice ping -c3 {last.hosts[0].ip}")
    demo.suggest("Unplug a modem", f"{last.place.name} ip link set cable down")
    demo.suggest("The ports of the one big switch",
                 f"ovs-ofctl -O OpenFlow13 show {listen.active}")
    demo.suggest("halvisor's configuration and log",
                 f"cat {halvisor.config_file} {halvisor.log_file}")
