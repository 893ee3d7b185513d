"""A private Open vSwitch, which needs no privileges and no kernel module."""

import itertools
import json
import shutil
import socket
import struct
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Iterable, SupportsBytes

from rig import wire
from rig.address import Address
from rig.ofctl import Ofctl, protocol_names
from rig.process import CommandError, Process, run
from rig.wait import TIMEOUT, wait_until

LOCAL = 0xfffe
Frames = dict[int, list[bytes]]


def _dial(path: Path) -> socket.socket:
    peer = socket.socket(socket.AF_UNIX)
    peer.settimeout(TIMEOUT)
    wait_until(lambda: peer.connect_ex(str(path)) == 0, str(path))
    return peer


class OpenVSwitch:
    """'prefix' is a command that runs the switch, as in another namespace."""

    def __init__(self, prefix: Iterable[str] = ()) -> None:
        self._prefix = list(prefix)
        self.bridges: list[Bridge] = []
        self._serials = itertools.count(1)
        with ExitStack() as stack:
            # Not under a test's folder: the paths of sockets must be short.
            self.folder = Path(tempfile.mkdtemp(prefix="halvisor-ovs-"))
            stack.callback(shutil.rmtree, self.folder)
            self._env = {f"OVS_{name}DIR": str(self.folder)
                         for name in ("RUN", "DB", "LOG", "SYSCONF")}
            self._start_database(stack)
            self._start_switch(stack)
            self._cleanup = stack.pop_all()

    def _start_database(self, stack: ExitStack) -> None:
        run("ovsdb-tool", "create", env=self._env)
        server = Process(["ovsdb-server", "--remote=punix:db.sock"],
                         self.folder / "ovsdb-server.log", self._env)
        stack.callback(server.kill)
        _dial(self.folder / "db.sock").close()
        # With its cache on, packets meet stale entries even after a barrier.
        self.vsctl("--no-wait", "init", "--", "set", "Open_vSwitch", ".",
                   "other_config:flow-limit=0", "other_config:vlan-limit=2",
                   "other_config:n-handler-threads=1",
                   "other_config:n-revalidator-threads=1")

    def _start_switch(self, stack: ExitStack) -> None:
        control = self.folder / "control"
        self.process = Process(
            [*self._prefix,
             "ovs-vswitchd", "--enable-dummy", "--disable-system",
             "--disable-system-route", "-vsyslog:off", f"--unixctl={control}"],
            self.folder / "ovs-vswitchd.log", self._env)
        stack.callback(self.process.kill)
        self._control = stack.enter_context(_dial(control))

        self.vsctl("add-br", "idle", "--", "set", "bridge", "idle",
                   "datapath_type=dummy", "fail_mode=secure")
        self._greet_idle()
        stack.callback(lambda: self._idle.close())

    def _greet_idle(self) -> None:
        self._idle = _dial(self.folder / "idle.mgmt")
        self._idle.sendall(bytes(wire.hello("1.3")))
        wire.read_message(self._idle)

    def _echo(self) -> None:
        self._idle.sendall(bytes(wire.Message(4, wire.ECHO_REQUEST, 0)))
        while wire.read_message(self._idle).type != wire.ECHO_REPLY:
            pass

    def _death(self) -> CommandError:
        return CommandError(f"ovs-vswitchd died: {self.process.log()[-1000:]}")

    def stop(self) -> None:
        self._cleanup.close()

    def vsctl(self, *arguments: object) -> str:
        return run("ovs-vsctl", f"--timeout={TIMEOUT:.0f}", *arguments,
                   env=self._env)

    def appctl(self, command: str, *arguments: object) -> str:
        """As ovs-appctl, without the cost of a process."""
        self._control.sendall(json.dumps({
            "id": 0, "method": command,
            "params": [str(word) for word in arguments]}).encode())
        data = b""
        while True:
            part = self._control.recv(1 << 20)
            if not part:
                raise self._death()
            data += part
            try:
                reply = json.loads(data)
            except ValueError:
                continue
            if reply.get("error"):
                raise CommandError(f"{command}: {reply['error']}")
            return str(reply["result"])

    def settle(self) -> None:
        """Waits for a whole turn of the switch's main loop.

        A turn takes a frame from each port, then serves OpenFlow, then appctl.
        """
        try:
            self._echo()
        except (EOFError, ConnectionError):
            # The switch drops a connection that is silent for two minutes.
            self._idle.close()
            self._greet_idle()
            self._echo()
        self.appctl("version")

    def add_bridge(self, *versions: str, ports: int | Iterable[int] = 4,
                   dpid: int | None = None) -> "Bridge":
        """Makes an empty bridge that speaks 'versions', by default 1.3.

        'ports' is the numbers of its dummy ports, or how many there are.
        """
        serial = next(self._serials)
        numbers = range(1, ports + 1) if isinstance(ports, int) else ports
        bridge = Bridge(self, f"br{serial}", versions or ("1.3",), numbers,
                        serial if dpid is None else dpid)
        self.bridges.append(bridge)
        return bridge

    def remove_bridges(self) -> None:
        if not self.process.running():
            raise self._death()
        if self.bridges:
            self.vsctl(*(word for bridge in self.bridges for word in
                         ("--", "--if-exists", "del-br", bridge.name)))
            self.bridges.clear()

    def link(self, a: "Bridge", a_port: int, b: "Bridge", b_port: int) -> None:
        """Joins two bridges with a new pair of patch ports."""
        def end(near: Bridge, port: int, peer: str) -> list[str]:
            return near.port_commands(port, near.port_name(port), "type=patch",
                                      f"options:peer={peer}")

        self.vsctl(*end(a, a_port, b.port_name(b_port)),
                   *end(b, b_port, a.port_name(a_port)))

    def cable(self, a: "Bridge", a_port: int, b: "Bridge",
              b_port: int) -> None:
        """As link(), but each bridge handles a frame on its own, in its own
        time, where patch ports make one pipeline of the two."""
        path = self.folder / f"{a.port_name(a_port)}.cable"
        for bridge, port, option in ((a, a_port, f"pstream=punix:{path}"),
                                     (b, b_port, f"stream=unix:{path}")):
            self.vsctl(*bridge.port_commands(port, bridge.port_name(port),
                                             "type=dummy", f"options:{option}"))
        wait_until(lambda: " connected" in self.appctl(
            "netdev-dummy/conn-state", b.port_name(b_port)), "the cable")


class _Recording:
    """The pcap file in which a dummy port records what it sends."""

    FILE_HEADER_SIZE = 24
    RECORD = struct.Struct("=8xI4x")

    def __init__(self, path: Path) -> None:
        self.path = path
        self._offset = self.FILE_HEADER_SIZE
        path.unlink(missing_ok=True)

    def new_frames(self) -> list[bytes]:
        with open(self.path, "rb") as file:
            file.seek(self._offset)
            data = file.read()
        frames = []
        start = 0
        while (body := start + self.RECORD.size) <= len(data):
            end = body + self.RECORD.unpack_from(data, start)[0]
            if end > len(data):
                break
            frames.append(data[body:end])
            start = end
        self._offset += start
        return frames


class Bridge:
    """A switch, listening for controllers at 'address'."""

    def __init__(self, ovs: OpenVSwitch, name: str, versions: tuple[str, ...],
                 ports: Iterable[int], dpid: int) -> None:
        self.ovs = ovs
        self.name = name
        self.dpid = dpid
        self.version = max(versions)
        self.address = Address.free()
        self.ofctl = Ofctl(f"unix:{ovs.folder}/{name}.mgmt", self.version)
        self._recordings: dict[int, _Recording] = {}
        ovs.vsctl(
            "add-br", name,
            "--", "--id=@c", "create", "controller", "type=primary",
            f'target="{self.address.passive}"', "inactivity_probe=0",
            "--", "set", "bridge", name, "datapath_type=dummy",
            "fail_mode=secure", "controller=@c",
            f"protocols={protocol_names(*versions)}",
            "other_config:disable-in-band=true",
            f"other_config:datapath-id={dpid:016x}",
            "--", "set", "interface", name, self._record(LOCAL),
            *(word for port in ports for word in self._dummy_port(port)))

    def backend(self, **keys: object) -> dict[str, object]:
        """Its entry in "backends", for a halvisor that is to dial it."""
        return {"type": "openflow", "dpid": hex(self.dpid),
                "connect": self.address.active, **keys}

    def dial(self, controller: Address) -> None:
        """Makes it dial out as well. Listen first: it is slow to retry."""
        self.ovs.vsctl("--id=@c", "create", "controller", "max_backoff=1000",
                       f'target="{controller.active}"',
                       "--", "add", "bridge", self.name, "controller", "@c")

    def reconnect(self) -> None:
        """Drops its OpenFlow connections, and keeps its tables."""
        self.ovs.appctl("bridge/reconnect", self.name)

    def port_name(self, port: int) -> str:
        return f"{self.name}p{port}"

    def port_commands(self, port: int, name: str, *settings: str) -> list[str]:
        return ["--", "add-port", self.name, name, "--", "set", "interface",
                name, f"ofport_request={port}", *settings]

    def _record(self, port: int) -> str:
        path = self.ovs.folder / f"{self.port_name(port)}.pcap"
        self._recordings[port] = _Recording(path)
        return f"options:tx_pcap={path}"

    def _dummy_port(self, port: int) -> list[str]:
        return self.port_commands(port, self.port_name(port), "type=dummy",
                                  self._record(port))

    def add_port(self, port: int) -> None:
        self.ovs.vsctl(*self._dummy_port(port))

    def attach(self, port: int, interface: str) -> None:
        """Adds a real network interface as a port."""
        self.ovs.vsctl(*self.port_commands(port, interface))

    def remove_port(self, port: int) -> None:
        self.ovs.vsctl("del-port", self.port_name(port))
        self._recordings.pop(port, None)

    def set_link(self, port: int, up: bool) -> None:
        self.ovs.appctl("netdev-dummy/set-admin-state", self.port_name(port),
                        "up" if up else "down")
        self.ovs.settle()

    def inject(self, port: int, frame: SupportsBytes) -> None:
        """Has a port receive a frame, and waits until it is forwarded."""
        name = self.name if port == LOCAL else self.port_name(port)
        self.ovs.appctl("netdev-dummy/receive", name, bytes(frame).hex())
        self.ovs.settle()

    def sent(self) -> Frames:
        """What each port sent since the last call. Omits silent ports."""
        return {port: frames for port, recording in self._recordings.items()
                if (frames := recording.new_frames())}

    def forward(self, port: int, frame: SupportsBytes) -> Frames:
        """What the switch's own tables make of one frame."""
        self.sent()
        self.inject(port, frame)
        return self.sent()

    def wait_sent(self, count: int = 1) -> Frames:
        """As sent(), once there are 'count' frames in all."""
        frames: Frames = {}

        def enough() -> bool:
            for port, more in self.sent().items():
                frames.setdefault(port, []).extend(more)
            return sum(map(len, frames.values())) >= count

        wait_until(enough, f"{self.name} to send {count} frames")
        return frames
