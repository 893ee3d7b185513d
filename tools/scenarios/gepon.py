"""Subscribers who plug in to a PON become ports of a controller's switch.

                 ovs-testcontroller (1.3)
                           |
                        halvisor . . . . . . .
                           |                 .
        gateway --2  Open vSwitch            . SNMP
                           1                 .
                    simulated BDCOM OLT  . . .
                      /    |    \\
                   alice  bob  carol
"""

import re

from rig.address import LOOPBACK, Address, free_port
from rig.demo import Demo
from rig.halvisor import Config, Halvisor
from rig.network import Host, cable
from rig.ofctl import Ofctl
from rig.ovs import Bridge
from rig.process import Process
from rig.wait import wait_until

TRUNK, UPLINK = 1, 2
ALICE, BOB, CAROL = 101, 102, 103


def set_plugged(host: Host, plugged: bool) -> None:
    host.run("ip", "link", "set", "eth0", "up" if plugged else "down")


def start_olt(demo: Demo, switch: Bridge, subscribers: list[Host]) -> Config:
    """Returns how to reach it."""
    cable(None, "trunk", None, "olt-trunk")
    switch.attach(TRUNK, "trunk")
    port, trap_port = free_port(), free_port()
    arguments = ["olt-trunk", "--make", "bdcom", "--port", port,
                 "--trap-port", trap_port]
    for host in subscribers:
        host.plug(None, f"onu-{host.name}")
        set_plugged(host, False)
        arguments += ["--onu", f"onu-{host.name}", 0]
    demo.simulator("olt", arguments).wait_for_log("forwarding")
    return {"host": LOOPBACK, "port": port, "community": "private",
            "traps": {"port": trap_port}}


def links(ofctl: Ofctl) -> dict[int, bool]:
    """Whether each port of the virtual switch has its link."""
    ports = re.findall(r"^ (\d+)\(.*\n.*\n\s+state:\s+(.*)", ofctl("show"),
                       re.MULTILINE)
    return {int(number): "LINK_DOWN" not in state for number, state in ports}


def hear(demo: Demo, controller: Process, reason: str, port: int) -> None:
    """Shows a port-status message, from the controller's own log."""
    found = wait_until(lambda: re.findall(
        rf"received: (OFPT_PORT_STATUS.*{reason}: {port}\(.*)",
        controller.log()), f"the controller to hear of port {port}")
    demo.check(found, f"the controller got {found[-1]}")


def plug(demo: Demo, host: Host, port: int, ofctl: Ofctl,
         halvisor: Halvisor) -> None:
    set_plugged(host, True)
    wait_until(lambda: links(ofctl).get(port), f"port {port} to come up")
    line = re.findall(rf"tail \S+ is port {port} .*", halvisor.log())[-1]
    demo.say(f"{host.name} ({host.ip}): {line}")


def run(demo: Demo) -> None:
    demo.heading("Open vSwitch, a simulated OLT, and nobody plugged in")
    switch = demo.ovs.add_bridge("1.3", ports=0)
    alice, bob, carol = map(demo.host, ("alice", "bob", "carol"))
    gateway = demo.host("gateway", switch, UPLINK)
    olt = {"snmp": start_olt(demo, switch, [alice, bob, carol]),
           "ports": "101-199", "vlans": "1001-1099", "keep_seconds": 0}

    address, listen = Address.free(), Address.free()
    controller = demo.start("controller", [
        "ovs-testcontroller", "-O", "OpenFlow13", "-vsyslog:off",
        "-vvconn:console:dbg", f"--unixctl={demo.folder}/controller.control",
        address.passive])
    halvisor = demo.halvisor({
        "backends": {"edge": switch.backend(),
                     "pon": {"type": "gepon", "switch": "edge", "trunk": TRUNK,
                             "uplinks": [UPLINK], "olt": olt}},
        "slices": {"provider": {
            "controllers": [address.active],
            "switches": [{"backend": "pon", "dpid": "0xa1",
                          "listen": listen.passive}]}}})
    ofctl = Ofctl(listen.active)
    controller.wait_for_log("OFPT_FEATURES_REPLY")
    halvisor.wait_for_log("the head end answers")
    demo.check("driver is bdcom" in halvisor.log(),
               "halvisor tells the OLT's make from its sysObjectID")
    demo.check(list(links(ofctl)) == [UPLINK],
               f"the controller's switch has only the uplink, port {UPLINK}")

    demo.heading("Two subscribers plug in, and get a port and a VLAN each")
    for host, port in (alice, ALICE), (bob, BOB):
        plug(demo, host, port, ofctl, halvisor)
        hear(demo, controller, "ADD", port)
    for a, b in (alice, bob), (alice, gateway), (bob, gateway):
        demo.check(a.reaches(b), f"{a.name} pings {b.name}")

    demo.heading("The OLT's counters are the port's")
    counters = " ".join(ofctl("dump-ports", ALICE).split("\n", 1)[1].split())
    demo.say(*re.findall(r"[rt]x pkts=\S+ bytes=\w+", counters))
    demo.check(re.search(r"tx pkts=[1-9]", counters),
               "they include what was sent to alice, which only the OLT knows")

    demo.heading("Bob unplugs")
    set_plugged(bob, False)
    hear(demo, controller, "DEL", BOB)
    demo.check(not alice.ping(bob), "alice no longer pings bob")
    demo.check(alice.reaches(gateway), "alice still pings the gateway")

    demo.heading("Carol plugs in, and bob comes back to the port that he had")
    for host, port in (carol, CAROL), (bob, BOB):
        plug(demo, host, port, ofctl, halvisor)
    demo.check(carol.reaches(bob), "carol pings bob")

    demo.suggest("Unplug a subscriber", "carol ip link set eth0 down")
    demo.suggest("The virtual switch's ports",
                 f"ovs-ofctl -O OpenFlow13 show {listen.active}")
    demo.suggest("Shut a subscriber's line",
                 f"ovs-ofctl -O OpenFlow13 mod-port {listen.active} 101 down")
    demo.suggest("halvisor's configuration and log",
                 f"cat {halvisor.config_file} {halvisor.log_file}")
