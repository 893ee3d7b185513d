"""Steady traffic through bridges, in which every frame is accounted for."""

import struct
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Iterator

from rig.ovs import Bridge, Frames

PAUSE = 0.02


def udp(target: str = "10.0.0.2", port: int = 7, vlan: int = 0) -> bytes:
    """A frame, under a tag if 'vlan' is not 0."""
    tag = struct.pack("!HH", 0x8100, vlan) if vlan else b""
    return (bytes.fromhex("020000000002 020000000001") + tag + struct.pack(
        "!HBBHIBBH4s4sHHHH", 0x800, 0x45, 0, 46, 0, 64, 17, 0, bytes(4),
        ip_address(target).packed, 9, port, 26, 0) + bytes(18))


@dataclass(frozen=True)
class Stream:
    bridge: Bridge
    port: int
    frame: bytes
    outcome: Frames


class Traffic:
    """Sends a frame of each stream in turn, from a thread. While that runs, all
    other frames must be sent with forward()."""

    def __init__(self, streams: list[Stream]) -> None:
        self.streams = streams
        self.n_sent = 0
        self.mishaps: list[str] = []
        self._excused: list[Bridge] = []
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        with self._lock:
            self.streams = []

    def forward(self, bridge: Bridge, port: int, frame: bytes) -> Frames:
        with self._lock:
            return bridge.forward(port, frame)

    def send(self, bridge: Bridge | None = None) -> None:
        """One frame of each stream, or of each through one bridge."""
        for stream in self.streams:
            with self._lock:
                if bridge in (None, stream.bridge) and self.streams \
                        and stream.bridge not in self._excused:
                    self._check(stream)

    @contextmanager
    def excusing(self, bridge: Bridge) -> Iterator[None]:
        """For a bridge that is not expected to forward."""
        with self._lock:
            self._excused.append(bridge)
        yield
        with self._lock:
            self._excused.remove(bridge)

    def _check(self, stream: Stream) -> None:
        self.n_sent += 1
        try:
            outcome: object = stream.bridge.forward(stream.port, stream.frame)
        except Exception as error:  # It would be lost in a thread.
            outcome = error
        if outcome != stream.outcome:
            self.mishaps.append(
                f"{stream.bridge.name}, from port {stream.port}: "
                f"{stream.frame.hex()} came to {outcome!r}")

    def _run(self) -> None:
        while not self._stopping.wait(PAUSE):
            self.send()
