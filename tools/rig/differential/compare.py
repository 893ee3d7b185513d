"""Drives two switches alike, and raises at the first difference."""

from collections import Counter
from random import Random
from typing import Callable

from rig import wire
from rig.client import Client
from rig.differential.faulty import error_numbers
from rig.differential.observe import Fact, error_fact, facts, removal_facts
from rig.differential.profile import Profile, narrow
from rig.differential.requests import MISS_COOKIES, Request, RequestMaker
from rig.ovs import LOCAL, Bridge, Frames, OpenVSwitch
from rig.process import attempt

SURVEY_INTERVAL = 10
MARKER = 0xabc  # Neither a port nor a cookie of the random requests.


class Difference(AssertionError):
    pass


class Subject:
    """A switch under test: 'client' drives it, and 'bridge' has its ports.

    Where its ports are not simply the bridge's, override the first three
    methods.
    """

    def __init__(self, client: Client, bridge: Bridge) -> None:
        self.client = client
        self.bridge = bridge
        self._addresses = {number: bytes.fromhex(port.hw_addr.replace(":", ""))
                           for number, port in client.ports().items()}

    def inject(self, port: int, frame: bytes) -> None:
        self.bridge.inject(port, frame)

    def sent(self) -> Frames:
        return self.bridge.sent()

    def set_link(self, port: int, up: bool) -> None:
        self.bridge.set_link(port, up)

    def blur(self, fact: Fact, profile: Profile) -> Fact:
        """Takes from a fact of either switch what the two cannot share."""
        return fact

    def settle(self) -> None:
        """Waits until all that is under way has reached 'client.events'."""
        # Port counters come from the device, behind whatever it sent before.
        # The second round trip covers what the proxy did about that.
        client = self.client
        for _ in range(2):
            self.bridge.ovs.settle()
            client.stats(client.parser.OFPPortStatsRequest(
                client, flags=0, port_no=min(self._addresses)))

    def adapt(self, request: bytes) -> bytes:
        """Puts its own port's address into a port-mod that has none."""
        if request[1] != self.client.ofp.OFPT_PORT_MOD:
            return request
        size, start = (2, 10) if self.client.version == "1.0" else (4, 16)
        port = int.from_bytes(request[8:8 + size], "big")
        if port not in self._addresses or any(request[start:start + 6]):
            return request
        return request[:start] + self._addresses[port] + request[start + 6:]


class Reference(Subject):
    """Plain Open vSwitch."""

    def settle(self) -> None:
        # Departure.LATE_FLOW_REMOVED: they come late, but in order.
        client, ofp = self.client, self.client.ofp
        marker = {"in_port": MARKER}
        client.send(client.flow_mod(marker, cookie=MARKER,
                                    flags=ofp.OFPFF_SEND_FLOW_REM),
                    client.flow_mod(marker, command=ofp.OFPFC_DELETE_STRICT))
        client.wait_for(lambda message: message.msg_type == wire.FLOW_REMOVED
                        and message.cookie == MARKER)
        super().settle()


def tally(found: list[Fact]) -> Counter[str]:
    """A port may take any number of steps to its new state."""
    last = {fact[1]["port_no"]: fact for fact in found
            if fact[0] == "PortStatus"}
    others = [fact for fact in found if fact[0] != "PortStatus"]
    return Counter(f"{kind} {properties}"
                   for kind, properties in (*others, *last.values()))


def describe(request: bytes) -> str:
    return attempt("ovs-ofctl", "ofp-print", request.hex()).stdout


def contents(bridge: Bridge) -> list[str]:
    groups = bridge.ofctl.groups() if bridge.version != "1.0" else []
    return (groups + bridge.ofctl.flows())[:200]


class Comparison:
    def __init__(self, ovs: OpenVSwitch, subject: Subject, profile: Profile,
                 seed: int) -> None:
        bridge = ovs.add_bridge(profile.version, ports=profile.ports)
        self.reference = Reference(
            Client.dial(bridge.address, profile.version), bridge)
        self.subject = subject
        self.seed = seed
        self.rng = Random(seed)
        self.profile = profile
        self.maker = RequestMaker(self.rng, narrow(self.rng, profile),
                                  self.reference.client)
        self.seen: Counter[str] = Counter()
        self.links: dict[int, bool] = {}  # Of the ports that have been down.
        self.xid = 1 << 24  # Clear of the clients' own.

    def outcome(self, side: Subject, requests: list[bytes]) -> list[Fact]:
        """Sends the requests in one write, and gathers all that happened."""
        sent = {int.from_bytes(data[4:8], "big"): side.adapt(data)
                for data in requests}
        client = side.client
        client.reply(client.send(*sent.values(),
                                 client.parser.OFPBarrierRequest(client)))
        side.settle()
        found = [fact for message in client.take_events()
                 for fact in facts(message, sent, self.profile)]
        found += [("Frame", {"port": port, "data": frame.hex()})
                  for port, frames in side.sent().items() for frame in frames
                  if port != LOCAL or self.profile.local_port]
        if side is self.reference:
            found = list(filter(None, map(self.correct, found)))
        return list(filter(None, map(self.allow_for_down_ports, found)))

    def correct(self, fact: Fact) -> Fact | None:
        """Makes what Open vSwitch says into what the specification says."""
        kind, properties = fact
        if kind == "GroupStats":  # Departure.GROUP_REFERENCES
            users = self.maker.users(properties["group_id"])
            properties["ref_count"] += len(users)
        if kind == "PacketIn":  # Departure.PARTIAL_NO_PACKET_IN
            port = properties.get("match", properties)["in_port"]
            if self.maker.port_config.get(port) == "NO_PACKET_IN":
                return None
            if (self.maker.profile.deep_packet_outs
                    and properties.get("cookie") in MISS_COOKIES):
                properties["reason"] = 0  # Departure.PACKET_OUT_MISS
        return fact

    def allow_for_down_ports(self, fact: Fact) -> Fact | None:
        """Departure.DOWN_PORT_SENDS"""
        kind, properties = fact
        if kind == "Frame" and not self.links.get(properties["port"], True):
            return None
        if kind == "PortStats" and properties["port_no"] in self.links:
            del properties["tx_packets"], properties["tx_bytes"]
        return fact

    def check(self, story: Callable[[], str], expected: list[Fact],
              actual: list[Fact]) -> None:
        self.seen.update(kind for kind, _ in expected)
        wanted, got = (tally([self.subject.blur(fact, self.maker.profile)
                              for fact in found])
                       for found in (expected, actual))
        if wanted != got:
            raise Difference("\n".join([
                f"seed {self.seed}",
                *(f"only Open vSwitch: {fact}" for fact in wanted - got),
                *(f"only the subject:  {fact}" for fact in got - wanted),
                "after:", story(),
                "Open vSwitch holds:", *contents(self.reference.bridge),
                "The subject's device holds:",
                *contents(self.subject.bridge)]))

    def ask(self, requests: list[Request], silent: bool = False) -> None:
        """'silent' allows for Departure.SILENT_REMOVAL."""
        client = self.reference.client
        for_subject, for_reference, implied = [], [], []
        for request in requests:
            self.xid += 1
            data = client.encode(request.message)
            data = data[:4] + self.xid.to_bytes(4, "big") + data[8:]
            for_subject.append(data)
            if request.departure:
                implied.append(error_fact(
                    self.xid, *error_numbers(client, request.error)))
            else:
                for_reference.append(data)
        before = client.flows() if silent else []
        expected = self.outcome(self.reference, for_reference) + implied
        if silent:
            expected += removal_facts(
                [flow for flow in before if flow.cookie & 1], client.flows(),
                client.ofp.OFPRR_DELETE if self.profile.meters
                else client.ofp.OFPRR_GROUP_DELETE)
        self.check(lambda: "".join(map(describe, for_subject)), expected,
                   self.outcome(self.subject, for_subject))

    def inject(self, port: int, frame: bytes) -> None:
        def trace() -> str:
            bridge = self.reference.bridge
            return f"{frame.hex()}\n" + bridge.ovs.appctl(
                "ofproto/trace", bridge.name, f"in_port={port}", frame.hex())

        self.subject.inject(port, frame)
        # Departure.NO_RECV_COUNTED
        if (port not in self.profile.uncounted_ports
                or self.maker.port_config.get(port) != "NO_RECV"):
            self.reference.inject(port, frame)
        self.check(trace, self.outcome(self.reference, []),
                   self.outcome(self.subject, []))

    def set_link(self, port: int, up: bool) -> None:
        for side in self.reference, self.subject:
            side.set_link(port, up)
        self.links[port] = up
        self.check(lambda: f"link {port} up: {up}",
                   self.outcome(self.reference, []),
                   self.outcome(self.subject, []))

    def step(self) -> None:
        roll = self.rng.random()
        if roll < 0.55:
            port, frame = self.maker.frame()
            if self.links.get(port, True):
                self.inject(port, frame)
        elif roll < 0.57 and self.profile.link_changes:
            down = [port for port, up in self.links.items() if not up]
            port = self.rng.choice(down * 3 + list(self.profile.ports[:2]))
            self.set_link(port, port in down)
        elif roll > 0.985 and (request := self.maker.silent_delete()):
            self.ask([request], silent=True)
            self.ask(self.maker.plug_misses())
        else:
            self.ask(self.maker.requests())


def compare(ovs: OpenVSwitch, subject: Subject, profile: Profile, seed: int,
            steps: int = 150) -> Counter[str]:
    """Returns how many facts of each kind agreed, or raises Difference.

    The subject starts empty, and has the profile's ports.
    """
    comparison = Comparison(ovs, subject, profile, seed)
    try:
        comparison.ask(comparison.maker.plug_misses())
        for step in range(steps):
            if step % SURVEY_INTERVAL == 0:
                comparison.ask(comparison.maker.survey())
            comparison.step()
        comparison.ask(comparison.maker.survey())
    finally:
        comparison.reference.client.close()
    return comparison.seen
