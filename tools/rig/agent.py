"""halvisor-agent on veth pairs, in a network namespace of its own."""

import ctypes
import os
import socket
import struct
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Iterable, Iterator, Mapping, SupportsBytes

from rig.address import Address
from rig.halvisor import Config, Halvisor, program, whole_switch
from rig.network import Namespace, cable
from rig.ofctl import Ofctl
from rig.ovs import Frames
from rig.process import Process, run
from rig.wait import wait_until

CLONE_NEWNET = 0x40000000
ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_AUXDATA = 8
PACKET_IGNORE_OUTGOING = 23
TP_STATUS_VLAN_VALID = 1 << 4
AUXDATA = struct.Struct("=I12xHH")  # The status, and a tag's two halves.


def _call_libc(name: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        number = ctypes.get_errno()
        raise OSError(number, f"{name}: {os.strerror(number)}")


@contextmanager
def private_network() -> Iterator[None]:
    """Puts this thread, and what it starts, in a new network namespace.

    Raises PermissionError unless run by root, or under 'unshare -Urn'.
    """
    with open("/proc/thread-self/ns/net") as home:
        _call_libc("unshare", CLONE_NEWNET)
        try:
            run("ip", "link", "set", "lo", "up")
            yield
        finally:
            _call_libc("setns", home.fileno(), CLONE_NEWNET)


def become_root() -> None:
    """Starts this program over in a user namespace, unless root runs it."""
    if os.geteuid():
        sys.stdout.flush()
        os.execvp("unshare", [
            "unshare", "--map-root-user", "--net", "sh", "-c",
            'ip link set lo up && exec "$@"', "sh", *sys.orig_argv])


def agent_backend(ports: Mapping[int, str], kind: str = "linux",
                  **keys: object) -> dict[str, object]:
    """An entry of "backends". 'ports' has the interface for each number."""
    return {"type": kind, **keys,
            "ports": [{"port": number, "interface": name}
                      for number, name in ports.items()]}


class Agent(Halvisor):
    """'halvisor-agent run', here or in 'namespace'.

    In a demo, follow it with demo.cleanup.callback(agent.finish).
    """

    def __init__(self, config: Config, folder: Path,
                 namespace: Namespace | None = None,
                 env: Mapping[str, str] | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.config_file = folder / "agent.json"
        self.write_config(config)
        self._killed = False

        # env(1), so that LD_PRELOAD reaches the agent and nothing else.
        settings = {"UBSAN_OPTIONS": "print_stacktrace=1",
                    "ASAN_OPTIONS": "handle_abort=1:verify_asan_link_order=0",
                    **(env or {})}
        Process.__init__(
            self, [*(namespace.prefix if namespace else []), "env",
                   *(f"{name}={value}" for name, value in settings.items()),
                   program("halvisor-agent"), "run", self.config_file],
            folder / "agent.log")
        self.wait_for_log("is running")

    def manage_text(self, *words: object) -> str:
        return run(program("halvisor-agent"), "-c", self.config_file, *words)


class Tap:
    """Sends and captures frames on an interface."""

    def __init__(self, interface: str) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.bind((interface, ETH_P_ALL))

    def close(self) -> None:
        self.socket.close()

    def frames(self) -> list[bytes]:
        """What has arrived since the last call, with its tags."""
        frames: list[bytes] = []
        while True:
            try:
                frame, [(_, _, aux)], _, _ = self.socket.recvmsg(
                    1 << 16, 64, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return frames
            status, control, kind = AUXDATA.unpack(aux)
            tagged = status & TP_STATUS_VLAN_VALID
            tag = struct.pack("!HH", kind, control) if tagged else b""
            frames.append(frame[:12] + tag + frame[12:])


class AgentSwitch:
    """An agent that is one whole switch, for use in a private_network().

    Port N is the interface pN, and a Tap listens on its peer wN. The methods
    are those of a Bridge.
    """

    version = "1.3"

    def __init__(self, folder: Path, ports: Iterable[int] = (1, 2, 3, 4),
                 dpid: int = 0xa1, backend: Config | None = None,
                 **slice_keys: Any) -> None:
        self.dpid = dpid
        self.address = Address.free()
        self.ofctl = Ofctl(self.address.active)
        self.taps: dict[int, Tap] = {}
        names = {port: f"p{port}" for port in ports}
        with ExitStack() as stack:
            stack.callback(self._close_taps)
            for port in names:
                self.plug(port)
            self.agent = Agent(
                whole_switch({**agent_backend(names), **(backend or {})},
                             self.address, dpid, **slice_keys), folder)
            stack.callback(self.agent.finish)
            self.agent.wait_up()
            self._cleanup = stack.pop_all()

    def _close_taps(self) -> None:
        for tap in self.taps.values():
            tap.close()

    def close(self) -> None:
        """Raises unless the agent ends well."""
        self._cleanup.close()

    def plug(self, port: int) -> None:
        cable(None, f"w{port}", None, f"p{port}")
        self.listen(port)

    def listen(self, port: int) -> None:
        """Waits for its link, and starts to capture afresh."""
        for name in f"w{port}", f"p{port}":
            wait_for_carrier(name)
        if port in self.taps:
            self.taps[port].close()
        self.taps[port] = Tap(f"w{port}")

    def unplug(self, port: int) -> None:
        """Deletes its interface."""
        self.taps.pop(port).close()
        run("ip", "link", "delete", f"p{port}")

    def set_link(self, port: int, up: bool) -> None:
        run("ip", "link", "set", f"p{port}", "up" if up else "down")
        if up:
            self.listen(port)

    def backend(self, **keys: object) -> dict[str, object]:
        """Its entry in "backends", for a halvisor that is to dial it."""
        return {"type": "openflow", "dpid": hex(self.dpid),
                "connect": self.address.active, **keys}

    def inject(self, port: int, frame: SupportsBytes) -> None:
        self.taps[port].socket.send(bytes(frame))

    def sent(self) -> Frames:
        return {port: frames for port, tap in self.taps.items()
                if (frames := tap.frames())}

    def wait_sent(self, count: int = 1) -> Frames:
        frames: Frames = {}
        left = count
        while left > 0:
            for port, more in wait_until(self.sent, "a frame").items():
                frames.setdefault(port, []).extend(more)
                left -= len(more)
        return frames


def wait_for_carrier(interface: str) -> None:
    """Until then the kernel drops what is sent on it."""
    wait_until(lambda: "state UP" in run("ip", "link", "show", interface),
               f"{interface} to come up")
