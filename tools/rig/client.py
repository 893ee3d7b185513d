"""A synchronous OpenFlow controller, on os-ken's messages and parsers."""

import itertools
import select
import socket
from typing import Any, Callable, Iterable

from os_ken.ofproto import ofproto_parser, ofproto_protocol

from rig import wire
from rig.address import Address

# An os-ken message. Wherever one is sent, bytes or a wire.Message will do too.
Message = Any


class Refused(Exception):
    """The switch sent an error message."""

    def __init__(self, error: Message) -> None:
        super().__init__(f"OpenFlow error type {error.type}, code "
                         f"{getattr(error, 'code', None)}, xid {error.xid}")
        self.error = error


class Client:
    """One connection. It is also the 'datapath' that os-ken's messages need:

        client.request(client.parser.OFPFeaturesRequest(client))

    Whatever arrives while it waits for something else is kept in 'events'.
    Echo requests are answered whenever it reads.
    """

    def __init__(self, peer: socket.socket, version: str = "1.3",
                 hello: bool = True) -> None:
        self.socket = peer
        self.version = version
        protocol = ofproto_protocol.ProtocolDesc(wire.WIRE_VERSIONS[version])
        self.ofp = self.ofproto = protocol.ofproto
        self.parser = self.ofproto_parser = protocol.ofproto_parser
        self.events: list[Message] = []
        self._xids = itertools.count(1)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if hello:
            self.send(wire.hello(version))
            self.hello = self.receive_raw()
            if self.hello.type != wire.HELLO:
                raise ValueError(f"expected a hello, not {self.hello}")

    @classmethod
    def dial(cls, address: Address, version: str = "1.3",
             hello: bool = True) -> "Client":
        return cls(address.dial(), version, hello)

    @classmethod
    def accept(cls, listener: socket.socket, version: str = "1.3",
               hello: bool = True) -> "Client":
        """Takes the next connection to a socket from Address.listen()."""
        peer = listener.accept()[0]
        peer.settimeout(listener.gettimeout())
        return cls(peer, version, hello)

    def close(self) -> None:
        self.socket.close()

    def encode(self, message: Message) -> bytes:
        """Gives an os-ken message an xid, unless it has one."""
        if not isinstance(message, ofproto_parser.MsgBase):
            return bytes(message)
        if message.xid is None:
            message.set_xid(next(self._xids))
        message.serialize()
        return bytes(message.buf)

    def raw(self, kind: int, body: bytes = b"") -> wire.Message:
        """A message of any type and body, with a good header."""
        return wire.Message(self.ofp.OFP_VERSION, kind, next(self._xids), body)

    def send(self, *messages: Message) -> int:
        """Sends them in one write, and returns the xid of the last."""
        encoded = [self.encode(message) for message in messages]
        self.socket.sendall(b"".join(encoded))
        return int.from_bytes(encoded[-1][4:8], "big")

    def has_input(self) -> bool:
        """Whether anything waits in the socket."""
        return bool(select.select([self.socket], [], [], 0)[0])

    def receive_raw(self) -> wire.Message:
        """Raises EOFError if the switch hangs up."""
        while (raw := wire.read_message(self.socket)).type == \
                wire.ECHO_REQUEST:
            self.send(raw._replace(type=wire.ECHO_REPLY))
        return raw

    def receive(self) -> Message:
        """The next message from the socket, parsed."""
        raw = self.receive_raw()
        data = bytes(raw)
        message = ofproto_parser.msg(self, raw.version, raw.type, len(data),
                                     raw.xid, data)
        if message is None:
            raise ValueError(f"os-ken cannot parse {data.hex()}")
        return message

    def wait_for(self, wanted: Callable[[Message], object]) -> Message:
        """Takes the first message that is wanted, old or new."""
        for index, message in enumerate(self.events):
            if wanted(message):
                return self.events.pop(index)
        while not wanted(message := self.receive()):
            self.events.append(message)
        return message

    def wait_event(self, kind: int) -> Message:
        """Takes the first message of a type, such as wire.PACKET_IN."""
        return self.wait_for(lambda message: message.msg_type == kind)

    def take_events(self, kind: int | None = None) -> list[Message]:
        """Takes what has been read so far, of one type or of all."""
        taken = [m for m in self.events if kind in (None, m.msg_type)]
        self.events = [m for m in self.events
                       if kind not in (None, m.msg_type)]
        return taken

    def reply(self, xid: int) -> Message:
        """Waits for the reply to a request, or raises Refused."""
        unasked = (wire.PACKET_IN, wire.FLOW_REMOVED, wire.PORT_STATUS)
        message = self.wait_for(
            lambda m: m.xid == xid and m.msg_type not in unasked)
        if message.msg_type == wire.ERROR:
            raise Refused(message)
        return message

    def request(self, message: Message) -> Message:
        return self.reply(self.send(message))

    def stats(self, request: Message) -> list[Message]:
        """The items in all parts of the reply to a statistics request."""
        xid = self.send(request)
        items = []
        while True:
            part = self.reply(xid)
            items += part.body if isinstance(part.body, list) else [part.body]
            if not part.flags & 1:
                return items

    def barrier(self) -> None:
        self.request(self.parser.OFPBarrierRequest(self))

    def errors(self, *messages: Message) -> list[Message]:
        """Sends messages and a barrier, and takes all errors up to it."""
        self.reply(self.send(*messages, self.parser.OFPBarrierRequest(self)))
        return self.take_events(wire.ERROR)

    def apply(self, *messages: Message) -> None:
        """Returns once they are in force, or raises Refused."""
        for error in self.errors(*messages):
            raise Refused(error)

    def features(self) -> Message:
        return self.request(self.parser.OFPFeaturesRequest(self))

    def ports(self) -> dict[int, Message]:
        if self.version != "1.3":
            return dict(self.features().ports)
        request = self.parser.OFPPortDescStatsRequest(self, 0)
        return {port.port_no: port for port in self.stats(request)}

    def flows(self) -> list[Message]:
        """The statistics of every rule."""
        if self.version == "1.0":
            return self.stats(self.parser.OFPFlowStatsRequest(
                self, 0, self.parser.OFPMatch(), 0xff, self.ofp.OFPP_NONE))
        return self.stats(self.parser.OFPFlowStatsRequest(self))

    def output(self, port: int) -> Message:
        """An output action. A controller gets the whole packet."""
        return self.parser.OFPActionOutput(port, 0xffff)

    def flow_mod(self, match: dict[str, Any] | None = None,
                 actions: Iterable[Message] = (), **keys: Any) -> Message:
        """A flow-mod, by default an add. 'match' has the version's own names.

        After 1.0, 'actions' are applied ahead of any 'instructions'.
        """
        keys["match"] = self.parser.OFPMatch(**(match or {}))
        keys.setdefault("priority", 0x8000)
        if self.version == "1.0":
            return self.parser.OFPFlowMod(self, actions=list(actions), **keys)
        keys.setdefault("out_port", self.ofp.OFPP_ANY)
        keys.setdefault("out_group", self.ofp.OFPG_ANY)
        if listed := list(actions):
            keys["instructions"] = [
                self.parser.OFPInstructionActions(
                    self.ofp.OFPIT_APPLY_ACTIONS, listed),
                *keys.get("instructions", ())]
        return self.parser.OFPFlowMod(self, **keys)

    def packet_out(self, frame: Any, actions: Iterable[Message],
                   in_port: int | None = None) -> Message:
        return self.parser.OFPPacketOut(
            self, buffer_id=0xffffffff, actions=list(actions),
            in_port=self.ofp.OFPP_CONTROLLER if in_port is None else in_port,
            data=bytes(frame))

    def in_port(self, packet_in: Message) -> int:
        return int(packet_in.in_port if self.version == "1.0"
                   else packet_in.match["in_port"])
