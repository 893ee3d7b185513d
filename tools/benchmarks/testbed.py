"""The load generator, with halvisor, a relay or nothing in the middle."""

import json
import os
import socket
import struct
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, Iterator

from rig.address import LOOPBACK, Address
from rig.halvisor import Halvisor, program
from rig.process import CommandError, Process

DIRECT, RELAY, HALVISOR = "direct", "relay", "halvisor"
UNSTORED = "halvisor without a store"
WIRE_VERSIONS = {"1.0": 1, "1.3": 4}
FIRST_TAIL = 101
BYSTANDER_DPID = 0xffff
PATIENCE = 120  # In seconds, as bench_load's.

Figures = dict[str, int]


@dataclass(frozen=True)
class Network:
    """Slice n has VLAN n of every switch, unless prefixes or tails are set."""
    version: str
    switches: int = 1
    slices: int = 1
    prefixes: int = 0  # One slice, with this many IP prefixes.
    tails: int = 0  # One slice, with all of an access network.

    def backends(self) -> dict[str, Any]:
        backends: dict[str, Any] = {
            f"s{dpid}": {"type": "openflow", "dpid": dpid}
            for dpid in range(1, self.switches + 1)}
        if self.tails:
            backends["pon"] = {
                "type": "gepon", "switch": "s1", "trunk": 1, "uplinks": [2],
                "tails": [{"port": FIRST_TAIL + i, "vlan": 1 + i}
                          for i in range(self.tails)]}
        return backends

    def virtual_switches(self, tenant: int) -> list[dict[str, Any]]:
        if self.tails:
            return [{"backend": "pon", "dpid": 1}]
        flowspace: list[dict[str, object]] = [
            {"ports": "1-4",
             "ipv4_dst": f"{IPv4Address('10.0.0.0') + (i << 9)}/24"}
            for i in range(self.prefixes)
        ] or [{"ports": "1-4", "vlan": tenant + 1}]
        return [{"backend": f"s{dpid}", "dpid": tenant << 16 | dpid,
                 "flowspace": flowspace}
                for dpid in range(1, self.switches + 1)]


def expect(figures: Figures, **wanted: int) -> Figures:
    for name, value in wanted.items():
        if figures[name] != value:
            raise CommandError(f"expected {name} to be {value}: {figures}")
    return figures


def pin(pid: int, position: int) -> None:
    """Keeps the scheduler from moving a main thread in mid-measurement."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(pid, {cores[position]})


class Generator:
    """bench_load, whose commands are in load/main.c."""

    def __init__(self, network: Network, listen: Address, dial: Address,
                 keeps_rules: bool, first_dpid: int = 1) -> None:
        operands = (WIRE_VERSIONS[network.version], listen.port, dial.port,
                    network.switches, first_dpid, network.tails,
                    int(keeps_rules))
        self._child = subprocess.Popen(
            [program("bench_load"), *map(str, operands)], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT)
        pin(self._child.pid, 0)
        self.do("settle")  # Returns once it is listening.

    def do(self, *words: object) -> Figures:
        assert self._child.stdin and self._child.stdout
        if self._child.poll() is None:
            print(*words, file=self._child.stdin, flush=True)
        line = self._child.stdout.readline()
        if not line.startswith("{"):
            raise CommandError(f"'{words[0]}' failed: {line}")
        return dict(json.loads(line))

    def close(self) -> None:
        self._child.kill()
        self._child.communicate()


class Bystander(threading.Thread):
    """Times echoes to a virtual switch that has no part in the load."""

    ECHO = struct.pack("!BBHI", 1, 2, 8, 0)
    HELLO = struct.pack("!BBHI", 1, 0, 8, 0)
    INTERVAL = 0.001

    def __init__(self, address: Address) -> None:
        super().__init__(daemon=True)
        self._socket = address.dial()
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.sendall(self.HELLO)
        self._input = self._socket.makefile("rb")
        self._echoing = threading.Lock()
        self._longest = 0.0
        self._ended = threading.Event()
        self._echo()
        self.start()

    def _echo(self) -> float:
        start = time.perf_counter()
        self._socket.sendall(self.ECHO)
        kind = None
        while kind != 3:
            _, kind, length, _ = struct.unpack("!BBHI", self._input.read(8))
            self._input.read(length - 8)
        return time.perf_counter() - start

    def run(self) -> None:
        while not self._ended.wait(self.INTERVAL):
            with self._echoing:
                self._longest = max(self._longest, self._echo())

    def take_longest(self) -> float:
        """The longest round trip since the last call, in seconds."""
        with self._echoing:
            longest, self._longest = self._longest, 0.0
        if not self.is_alive():
            raise CommandError("the bystander lost its connection")
        return longest

    def close(self) -> None:
        self._ended.set()
        self.join()
        self._socket.close()


class Testbed:
    def __init__(self, cleanup: ExitStack, path: str, network: Network,
                 keeps_rules: bool, watched: bool) -> None:
        self._cleanup = cleanup
        self._folder = Path(cleanup.enter_context(
            tempfile.TemporaryDirectory(prefix="halvisor-bench-")))
        self._controllers = Address.free()
        self._switches = self._controllers if path == DIRECT else Address.free()
        self._watch = Address.free() if watched else None
        self._n_controllers = network.switches * network.slices
        self.config = self._configure(network)

        if path == RELAY:
            self._start_relay()
        elif path == UNSTORED:
            # A folder that cannot be made, which halvisor does without.
            self.config["state_dir"] = "halvisor.json/state"
        if path in (HALVISOR, UNSTORED):
            self.start_halvisor()
            cleanup.callback(lambda: self._halvisor.finish())
            has_store = "nothing will outlast" not in self.proxy.log()
            if has_store != (path == HALVISOR):
                raise CommandError(f"this is not {path}:\n{self.proxy.log()}")
        self.load = Generator(network, self._controllers, self._switches,
                              keeps_rules)
        cleanup.callback(self.load.close)
        self._watching = ExitStack()
        cleanup.callback(self._watching.close)
        self._bystander: Bystander | None = None
        self.connect()

    def connect(self) -> Figures:
        """Connects the bystander, if any, and then the load."""
        if self._watch:
            device = Generator(Network("1.3"), Address.free(), self._switches,
                               False, BYSTANDER_DPID)
            self._watching.callback(device.close)
            device.do("connect")
            self._bystander = Bystander(self._watch)
            self._watching.callback(self._bystander.close)
        return self.load.do("connect", self._n_controllers)

    def _adopt(self, proxy: Process) -> None:
        self.proxy = proxy
        pin(proxy.pid, -1)

    def _start_relay(self) -> None:
        file = self._folder / "haproxy.cfg"
        probe = Address.free()
        file.write_text(f"""
            global
                nbthread 1
                maxconn 2000
            listen relay
                mode tcp
                timeout connect 10s
                timeout client 10m
                timeout server 10m
                bind {LOOPBACK}:{self._switches.port}
                server controller {LOOPBACK}:{self._controllers.port}
            frontend probe
                timeout client 1s
                bind {LOOPBACK}:{probe.port}\n""")
        relay = Process(["haproxy", "-db", "-f", file],
                        self._folder / "haproxy.log")
        self._cleanup.callback(relay.kill)
        probe.dial().close()  # Any other connection would be passed on.
        self._adopt(relay)

    def _configure(self, network: Network) -> dict[str, Any]:
        backends = network.backends()
        slices: dict[str, Any] = {
            f"t{tenant}": {"controllers": [self._controllers.active],
                           "switches": network.virtual_switches(tenant)}
            for tenant in range(network.slices)}
        if self._watch:
            backends["aside"] = {"type": "openflow", "dpid": BYSTANDER_DPID}
            slices["bystander"] = {"switches": [
                {"backend": "aside", "listen": self._watch.passive}]}
        return {"listen": [self._switches.passive], "backends": backends,
                "slices": slices}

    def start_halvisor(self) -> None:
        self._halvisor = Halvisor(self.config, self._folder)
        self._adopt(self._halvisor)

    def reload(self) -> None:
        """Puts the changes to 'config' in force."""
        self._halvisor.write_config(self.config)
        self._halvisor.manage("reload")

    def crash(self) -> None:
        """Kills halvisor. The switches keep their rules."""
        self._watching.close()
        self._halvisor.pause()  # The load fails if it is hung up on.
        self.load.do("disconnect")
        self.load.do("dismiss")
        self._halvisor.crash()

    def wait_for_log(self, text: str, count: int) -> None:
        try:
            self.proxy.wait_for_log(text, count, PATIENCE)
        except TimeoutError as error:
            self.load.do("settle")  # It may have failed, and will say why.
            raise CommandError(f"{error}:\n{self.proxy.log()[-2000:]}")

    def take_stall(self) -> float:
        """The longest since the last call, or 0 if nobody is watching."""
        return self._bystander.take_longest() if self._bystander else 0.0

    def cpu_seconds(self) -> float:
        """Of all its threads, the store's among them."""
        files = Path(f"/proc/{self.proxy.pid}/task").glob("*/schedstat")
        return sum(int(file.read_text().split()[0]) for file in files) / 1e9

    def memory(self, name: str = "VmRSS") -> int:
        """In bytes. 'VmHWM' is the peak."""
        words = Path(f"/proc/{self.proxy.pid}/status").read_text().split()
        return int(words[words.index(f"{name}:") + 1]) * 1024


@contextmanager
def testbed(path: str, network: Network, keeps_rules: bool = False,
            watched: bool = False) -> Iterator[Testbed]:
    """Yields once every controller has its switch."""
    with ExitStack() as cleanup:
        yield Testbed(cleanup, path, network, keeps_rules, watched)
