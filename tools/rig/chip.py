"""A chip's model on veth pairs, and for demos a whole switch around it."""

import re
import textwrap
from pathlib import Path
from typing import Any, Iterable, Mapping

from rig.address import Address
from rig.agent import Agent, agent_backend, wait_for_carrier
from rig.demo import Demo
from rig.halvisor import program, whole_switch
from rig.network import Host, cable
from rig.ofctl import Ofctl
from rig.process import Process
from rig.wait import wait_until

N_PORTS = 4
N_PINGS = 20


def _received(interfaces: Iterable[str]) -> int:
    """Frames that have arrived on them, by the kernel's count."""
    packets = dict(re.findall(r"(\S+): +\d+ +(\d+)",
                              Path("/proc/net/dev").read_text()))
    return sum(int(packets[name]) for name in interfaces)


class Chip(Process):
    """chip-simulator, with the cable of each port on one of 'wires'.

    It makes the host's interfaces, 'ports', whose names are the prefix and a
    number from 0. A program that has 'env' talks to the model.
    """

    def __init__(self, kind: str, prefix: str, wires: list[str],
                 folder: Path) -> None:
        self.ports = [f"{prefix}{index}" for index in range(len(wires))]
        for port in self.ports:
            cable(None, port, None, f"chip-{port}")
        for name in *self.ports, *wires:
            wait_for_carrier(name)

        socket = folder / "chip.socket"
        self.env = {"LD_PRELOAD": str(program("libchip-preload.so")),
                    "HALVISOR_CHIP": str(socket)}
        super().__init__([program("chip-simulator"), kind, socket,
                          *(f"{port}:chip-{port}:{wire}"
                            for port, wire in zip(self.ports, wires))],
                         folder / "chip.log")
        self.wait_for_log("ready")

    def command(self, *words: object) -> list[object]:
        """The command, with the model behind its system calls."""
        return ["env", "ASAN_OPTIONS=verify_asan_link_order=0",
                *(f"{name}={value}" for name, value in self.env.items()),
                *words]


class ChipSwitch:
    """Hosts, the chip, halvisor-agent and the proxy. Host N is on port N."""

    def __init__(self, demo: Demo, kind: str, prefix: str,
                 options: Mapping[str, object]) -> None:
        self.demo = demo
        numbers = range(1, N_PORTS + 1)
        self.hosts = [demo.host(f"h{number}") for number in numbers]
        self.wires = [f"wire{number}" for number in numbers]
        for host, wire in zip(self.hosts, self.wires):
            host.plug(None, wire)
        self.chip = Chip(kind, prefix, self.wires, demo.folder)
        demo.cleanup.callback(self.chip.stop)
        demo.processes.append(self.chip)
        self.ports = self.chip.ports

        device, tenant = Address.free(), Address.free()
        backend = agent_backend(dict(zip(numbers, self.ports)), kind,
                                options=options)
        self.agent = Agent(whole_switch(backend, device, dpid=1),
                           demo.folder / "agent", env=self.chip.env)
        demo.cleanup.callback(self.agent.finish)
        demo.processes.append(self.agent)
        self.agent.wait_up()
        demo.halvisor(whole_switch(
            {"type": "openflow", "dpid": "0x1", "connect": device.active},
            tenant)).wait_up()
        self.ofctl = Ofctl(tenant.active)

        demo.suggest("Ping through the chip", f"h1 ping -c3 {self.hosts[1].ip}")
        demo.suggest("What is in hardware", f"{program('halvisor-agent')} -c "
                     f"{self.agent.config_file} show offload")
        demo.suggest("The controller's rules",
                     f"ovs-ofctl -O OpenFlow13 dump-flows {tenant.active}")

    def _report(self) -> Any:
        return self.agent.manage("show", "offload")[0]

    def add_rules(self, *rules: str) -> None:
        """Adds them through the proxy, and waits until they are placed."""
        self.ofctl.add_flows(*rules)
        wait_until(lambda: all(rule["cause"] != "pending"
                               for rule in self._report()["rules"]),
                   "the rules to be placed")

    def placement(self, priority: int) -> Any:
        """What 'show offload' says of the one rule with that priority."""
        [rule] = (rule for rule in self._report()["rules"]
                  if rule["priority"] == priority)
        return rule

    def check_table(self, priority: int, table: str, what: str) -> None:
        self.demo.check(self.placement(priority)["table"] == table,
                        f"{what} is in the {table} table")

    def check_software(self, priority: int, words: str, what: str) -> None:
        rule = self.placement(priority)
        self.demo.check(not rule["table"] and words in rule["reason"],
                        f"{what} stays in software")

    def show(self) -> None:
        """Prints 'show offload', with its rules folded to fit a terminal."""
        text = self.agent.manage_text("show", "offload")
        self.demo.say(*text.partition("PRIORITY")[0].splitlines())
        for rule in self._report()["rules"]:
            place = rule["table"] or ("trap" if rule["trap"] else "software")
            what = f"{rule['match']} -> {rule['actions']}"
            lines = textwrap.wrap(what.replace(",", ", "), 60)
            if rule["reason"]:
                for reason in re.split(r"; (?=\w+:)", rule["reason"]):
                    lines += textwrap.wrap(reason, 60, initial_indent="  - ",
                                           subsequent_indent="    ")
            self.demo.say(f"{rule['priority']:3}  {place:8}  {lines[0]}",
                          *(" " * 15 + line for line in lines[1:]))
        self.demo.say("")

    def packets(self, match: str) -> int:
        """What the controller is told that those rules have counted."""
        text = "".join(self.ofctl.flows(match, True))
        return sum(map(int, re.findall(r"n_packets=(\d+)", text)))

    def ping(self, a: Host, b: Host) -> int:
        """Checks the answers, and returns how many frames the CPU saw."""
        before = _received(self.ports)
        answered = sum(a.ping(b, wait=10) for _ in range(N_PINGS))
        seen = _received(self.ports) - before
        self.demo.check(answered == N_PINGS,
                        f"{a.name} -> {b.ip}: {answered} of {N_PINGS} "
                        f"answered, and the CPU saw {seen} frames")
        return seen

    def know_each_other(self) -> None:
        """From here on no host sends ARP, so counts of frames are exact."""
        for a in self.hosts:
            for b in self.hosts:
                if a is not b:
                    a.remember(b)

    def check_without_agent(self, a: Host, b: Host) -> None:
        self.agent.pause()
        try:
            self.demo.check(self.ping(a, b) == 0, "with the agent paused")
        finally:
            self.agent.resume()

    def show_cpu_share(self) -> None:
        self.demo.heading("The share of packets that the CPU saw")
        total, seen = _received(self.wires), _received(self.ports)
        self.demo.check(0 < seen < total,
                        f"{seen} of {total} frames from the hosts, or "
                        f"{seen / total:.0%}, by the interfaces' counts")
        self.demo.check(self._report()["cpu_packets"] == seen,
                        "the agent counted as many")
