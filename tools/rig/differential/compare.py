"""Drives two switches alike, and raises at the first difference."""

from collections import Counter
from dataclasses import replace
from random import Random
from typing import Callable

from rig import wire
from rig.client import Client
from rig.differential.faulty import error_numbers
from rig.differential.observe import Fact, error_fact, facts
from rig.differential.profile import Profile
from rig.differential.requests import Request, RequestMaker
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


def narrow(rng: Random, profile: Profile) -> Profile:
    """Keeps a run clear of Departure.RECIRCULATED_ACTION_SET."""
    if "SELECT" not in profile.group_types and (
            "pop_mpls" not in profile.actions):
        return profile
    if rng.random() < 0.3:
        return replace(profile, action_set=False)
    return replace(
        profile, actions=profile.actions - {"pop_mpls"},
        group_types=tuple(t for t in profile.group_types if t != "SELECT"))


def tally(found: list[Fact]) -> Counter[str]:
    return Counter(f"{kind} {properties}" for kind, properties in found
                   if kind != "PortStatus")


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
        return found

    def check(self, story: Callable[[], str], expected: list[Fact],
              actual: list[Fact]) -> None:
        self.seen.update(kind for kind, _ in expected)
        wanted, got = tally(expected), tally(actual)
        if wanted != got:
            raise Difference("\n".join([
                f"seed {self.seed}",
                *(f"only Open vSwitch: {fact}" for fact in wanted - got),
                *(f"only the subject:  {fact}" for fact in got - wanted),
                "after:", story(),
                "Open vSwitch holds:", *contents(self.reference.bridge),
                "The subject's device holds:",
                *contents(self.subject.bridge)]))

    def ask(self, requests: list[Request]) -> None:
        client = self.reference.client
        for_subject, for_reference, errors = [], [], []
        for request in requests:
            self.xid += 1
            data = client.encode(request.message)
            data = data[:4] + self.xid.to_bytes(4, "big") + data[8:]
            for_subject.append(data)
            if request.departure:
                errors.append(error_fact(
                    self.xid, *error_numbers(client, request.error)))
            else:
                for_reference.append(data)
        self.check(lambda: "".join(map(describe, for_subject)),
                   self.outcome(self.reference, for_reference) + errors,
                   self.outcome(self.subject, for_subject))

    def inject(self, port: int, frame: bytes) -> None:
        def trace() -> str:
            bridge = self.reference.bridge
            return f"{frame.hex()}\n" + bridge.ovs.appctl(
                "ofproto/trace", bridge.name, f"in_port={port}", frame.hex())

        for side in self.reference, self.subject:
            side.inject(port, frame)
        self.check(trace, self.outcome(self.reference, []),
                   self.outcome(self.subject, []))

    def set_link(self, port: int, up: bool) -> None:
        for side in self.reference, self.subject:
            side.set_link(port, up)
        self.check(lambda: f"link {port} up: {up}",
                   self.outcome(self.reference, []),
                   self.outcome(self.subject, []))

    def step(self) -> None:
        roll = self.rng.random()
        if roll < 0.55:
            self.inject(*self.maker.frame())
        elif roll < 0.57 and self.profile.link_changes:
            self.set_link(self.rng.choice(self.profile.ports),
                          self.rng.random() < 0.6)
        else:
            self.ask([self.maker.request()
                      for _ in range(self.rng.choice((1, 1, 2, 5)))])


def compare(ovs: OpenVSwitch, subject: Subject, profile: Profile, seed: int,
            steps: int = 150) -> Counter[str]:
    """Returns how many facts of each kind agreed, or raises Difference.

    The subject starts empty, and has the profile's ports.
    """
    comparison = Comparison(ovs, subject, profile, seed)
    try:
        for step in range(1, steps + 1):
            comparison.step()
            if step % SURVEY_INTERVAL == 0 or step == steps:
                comparison.ask(comparison.maker.survey())
    finally:
        comparison.reference.client.close()
    return comparison.seen
