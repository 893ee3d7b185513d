"""A label-switched path over three switches, from FIB files and no controller.

              push             swap              pop
    alice --- west ----------- core ----------- east --- bob
                     label 100        label 200

The FIBs are config/examples/mpls-*.xml, and tshark watches each link.
"""

import itertools
import shutil
from typing import NamedTuple

from rig.demo import Demo
from rig.halvisor import Halvisor
from rig.network import Host, cable
from rig.ovs import Bridge
from rig.process import ROOT
from rig.wait import wait_until

SWITCHES = "west", "core", "east"
REQUEST, REPLY = "8", "0"


class Sighting(NamedTuple):
    label: str
    label_ttl: str
    ip_ttl: str

    def __str__(self) -> str:
        label = (f"label {self.label} with TTL {self.label_ttl}"
                 if self.label else "no label")
        return f"{label}, IP TTL {self.ip_ttl}"


class Watch:
    """tshark, on one end of each link. Pings are told apart by their size."""

    FIELDS = ("frame.interface_name", "icmp.type", "ip.len", "mpls.label",
              "mpls.ttl", "ip.ttl")

    def __init__(self, demo: Demo, links: dict[str, str]) -> None:
        self.links = links
        self._sizes = itertools.count(100)
        self.tshark = demo.start("tshark", [
            "tshark", "-lnq", "-P", "-Y", "icmp", "-T", "fields",
            *(word for name in links.values() for word in ("-i", name)),
            *(word for field in self.FIELDS for word in ("-e", field))])
        self.tshark.wait_for_log("Capture started")

    def follow(self, a: Host, b: Host) -> dict[tuple[str, str], Sighting]:
        """What one ping and its answer were, by link and ICMP type."""
        size = next(self._sizes)
        a.run("ping", "-nq", "-c", 1, "-W", 20, "-s", size - 28, b.ip)
        names = {interface: name for name, interface in self.links.items()}

        def sightings() -> dict[tuple[str, str], Sighting]:
            rows = (line.split("\t") for line in self.tshark.log().splitlines())
            seen = {(names[row[0]], row[1]): Sighting(*row[3:]) for row in rows
                    if len(row) == len(self.FIELDS) and row[2] == str(size)}
            return seen if len(seen) == 2 * len(self.links) else {}

        return wait_until(sightings, "tshark to see the ping on every link")


def check_path(demo: Demo, watch: Watch, alice: Host, bob: Host,
               ttls: tuple[int, int, int]) -> None:
    """'ttls' are those of the two labels, and of IP at the end."""
    seen = watch.follow(alice, bob)
    links = list(watch.links)
    for kind, name, labels, way in ((REQUEST, "request", (100, 200), links),
                                    (REPLY, "reply", (300, 400), links[::-1])):
        expected = [Sighting("", "", "64"),
                    *(Sighting(str(label), str(ttl), "64")
                      for label, ttl in zip(labels, ttls)),
                    Sighting("", "", str(ttls[2]))]
        for link, sighting in zip(way, expected):
            demo.check(seen[link, kind] == sighting,
                       f"{name:7} on {link:10}: {seen[link, kind]}")


def start_halvisor(demo: Demo, bridges: dict[str, Bridge]) -> Halvisor:
    for name in bridges:
        shutil.copy(ROOT / f"config/examples/mpls-{name}.xml", demo.folder)
    halvisor = demo.halvisor({
        "backends": {name: bridges[name].backend() for name in bridges},
        "slices": {"transport": {"switches": [
            {"backend": name, "fib": f"../mpls-{name}.xml"}
            for name in bridges]}}})
    for name in bridges:
        halvisor.wait_up(name)
    return halvisor


def run(demo: Demo) -> None:
    demo.heading("Three Open vSwitch bridges in a row, and a host at each end")
    bridges = {name: demo.ovs.add_bridge("1.3", ports=0) for name in SWITCHES}
    west, core, east = bridges.values()
    alice, bob = demo.host("alice", west, 1), demo.host("bob", east, 1)
    for edge, port in (west, 1), (east, 2):
        cable(None, edge.port_name(2), None, core.port_name(port))
        edge.attach(2, edge.port_name(2))
        core.attach(port, core.port_name(port))
    watch = Watch(demo, {
        "alice-west": west.port_name(1), "west-core": core.port_name(1),
        "core-east": core.port_name(2), "east-bob": east.port_name(1)})

    demo.heading("halvisor installs a FIB on each")
    halvisor = start_halvisor(demo, bridges)
    demo.check(alice.reaches(bob), "alice -> bob")
    demo.say("", "The core's entries:",
             *(flow.split(", ")[-1] for flow in core.ofctl.flows()))

    demo.heading("What tshark sees: each switch takes one off the TTL")
    check_path(demo, watch, alice, bob, (63, 62, 61))
    demo.check("cannot copy a TTL inward" in halvisor.log(),
               "halvisor did the pops, as Open vSwitch cannot copy a TTL")

    demo.heading("The edges change to the pipe model, which hides the path")
    core_before = core.ofctl.flows()
    for name in "west", "east":
        path = demo.folder / f"mpls-{name}.xml"
        path.write_text(path.read_text().replace("uniform", "pipe"))
    halvisor.manage("reload")
    wait_until(lambda: not any("CONTROLLER" in flow for edge in (west, east)
                               for flow in edge.ofctl.flows()),
               "the edges to pop by themselves")
    demo.check(core.ofctl.flows() == core_before,
               "the reload left the core's entries alone")

    demo.heading("Now the switches do it all, with halvisor paused")
    halvisor.pause()
    try:
        check_path(demo, watch, alice, bob, (255, 254, 64))
    finally:
        halvisor.resume()

    demo.suggest("Ping along the path", f"alice ping -c3 {bob.ip}")
    demo.suggest("The entries of an edge",
                 f"ovs-ofctl -O OpenFlow13 dump-flows {west.name}")
