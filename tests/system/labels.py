"""What the MPLS extension should do to frames, worked out apart from halvisor.

A frame is described by a Packet, and scapy builds its bytes.
"""

from typing import NamedTuple

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1Q, Ether

from rig import mpls
from rig.agent import AgentSwitch
from rig.mpls import Output, Pop, Push, SetExp, SetLabel

IPV4, IPV6, LABELLED, OTHER = 0x0800, 0x86dd, 0x8847, 0x88b5


class Label(NamedTuple):
    label: int
    exp: int = 5
    ttl: int = 30


class Packet(NamedTuple):
    labels: tuple = ()  # The top one first.
    kind: int = IPV4  # What lies beneath them.
    ttl: int = 64
    tos: int = 0xb6
    dst: str = "02:00:00:00:00:02"
    src: str = "02:00:00:00:00:01"
    ip_dst: str = "10.0.0.2"
    vlan: int = 0

    def __bytes__(self):
        kind = LABELLED if self.labels else self.kind
        frame = Ether(dst=self.dst, src=self.src,
                      type=0x8100 if self.vlan else kind)
        if self.vlan:
            frame /= Dot1Q(vlan=self.vlan, type=kind)
        for depth, (label, exp, ttl) in enumerate(self.labels, 1):
            frame /= MPLS(label=label, cos=exp, ttl=ttl,
                          s=depth == len(self.labels))
        if self.kind == IPV4:
            frame /= IP(src="10.0.0.1", dst=self.ip_dst, ttl=self.ttl,
                        tos=self.tos) / UDP(sport=9, dport=7)
        elif self.kind == IPV6:
            frame /= IPv6(src="fd00::1", dst="fd00::2", hlim=self.ttl,
                          tc=self.tos) / UDP(sport=9, dport=7)
        return bytes(frame / bytes(50))

    def outer(self):
        """The EXP and TTL of its outermost header, if that has them."""
        if self.labels:
            return self.labels[0]
        return None if self.kind == OTHER else Label(0, self.tos & 7, self.ttl)

    def with_outer(self, **values):
        if self.labels:
            return self._replace(
                labels=(self.labels[0]._replace(**values), *self.labels[1:]))
        if self.kind == OTHER:
            return self
        return self._replace(ttl=values.get("ttl", self.ttl),
                             tos=values.get("exp", self.tos))


def labelled(*labels, **keys):
    return Packet(tuple(Label(x) if isinstance(x, int) else x for x in labels),
                  **keys)


class Expired(Exception):
    pass


def less_one(ttl):
    if ttl <= 1:
        raise Expired
    return ttl - 1


def pop(packet, action):
    """Returns the packet, and the label that a later push may draw on."""
    if action.flags & mpls.POP_DEC:
        packet = packet.with_outer(ttl=less_one(packet.labels[0].ttl))
    top = packet.labels[0]
    if not action.flags & mpls.KEEP:
        packet = packet._replace(labels=packet.labels[1:])
        assert packet.labels or action.eth_type == packet.kind
        if action.flags & mpls.COPY_TTL:
            packet = packet.with_outer(ttl=top.ttl)
        if action.flags & mpls.COPY_EXP:
            packet = packet.with_outer(exp=top.exp)
    return packet, top


def push(packet, action, popped):
    def source(from_popped, from_next):
        return (action.flags & from_popped and popped or
                action.flags & from_next and packet.outer() or action)

    ttl = source(mpls.TTL_POPPED, mpls.TTL_NEXT)
    exp = source(mpls.EXP_POPPED, mpls.EXP_NEXT)
    decrements = action.flags & mpls.PUSH_DEC and ttl is not action
    label = Label(action.label, exp.exp,
                  less_one(ttl.ttl) if decrements else ttl.ttl)
    return packet._replace(labels=(label, *packet.labels))


def run(packet, actions, vports=None, popped=None):
    """Yields each port and packet that come of a packet from port 1.

    'vports' has the parent and the actions of each virtual port.
    """
    for action in actions:
        try:
            if isinstance(action, Push):
                packet = push(packet, action, popped)
            elif isinstance(action, Pop) and packet.labels:
                packet, popped = pop(packet, action)
        except Expired:
            return
        if isinstance(action, (SetLabel, SetExp)) and packet.labels:
            packet = packet.with_outer(**action._asdict())
        elif isinstance(action, Output) and action.port >= mpls.VPORT:
            parent, *own = vports[action.port]
            yield from run(packet, [*own, Output(parent)], vports, popped)
        elif isinstance(action, Output) and action.port != mpls.NO_PORT:
            yield 1 if action.port == mpls.IN_PORT else action.port, packet


def check_forwarding(bridge, client, packets, expected):
    """Sends packets into port 1. 'expected' has a port and a packet for each
    frame that must come out, and no other may."""
    wanted = {}
    for port, packet in expected:
        wanted.setdefault(port, []).append(bytes(packet))
    bridge.sent()
    for packet in packets:
        bridge.inject(1, packet)

    # An agent gives no sign that it has dealt with a frame.
    sent = (bridge.wait_sent(sum(map(len, wanted.values())))
            if isinstance(bridge, AgentSwitch) else {})

    # The first reply follows the packet-ins, the second what they set off.
    client.ports(1)
    client.ports(1)
    for port, frames in bridge.sent().items():
        sent.setdefault(port, []).extend(frames)
    for port in {*sent, *wanted}:
        got, want = sorted(sent.get(port, [])), sorted(wanted.get(port, []))
        assert got == want, (
            port, [frame[:40].hex() for frame in got if frame not in want][:3],
            [frame[:40].hex() for frame in want if frame not in got][:3])
