"""The agent's software switch against Open vSwitch's userspace datapath."""

import os
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Callable, Iterator, NamedTuple

from benchmarks.report import Sample, Scale, Table, interleave, judged
from rig.address import Address
from rig.agent import (Agent, agent_backend, become_root, private_network,
                       wait_for_carrier)
from rig.halvisor import program, whole_switch
from rig.network import cable
from rig.ofctl import Ofctl
from rig.ovs import OpenVSwitch
from rig.process import CommandError, run

AGENT, OVS = "agent", "ovs"
PORTS = {1: "p1", 2: "p2"}
MAX_ROUNDS = 3
TIMEOUT = 900

# Open vSwitch's socket holds about 90 long frames.
WINDOW = 64


class Case(NamedTuple):
    title: str
    size: int = 60
    flows: int = 1
    routes: bool = False
    window: int = WINDOW
    share: float = 1  # Of the frames in a sample.


CASES = (Case("one rule, 64 bytes"),
         Case("one rule, 1,518 bytes", size=1514),
         Case("router, 1,000 flows", flows=1000, routes=True),
         Case("one frame at a time", window=1, share=0.1))


def router(flows: int) -> list[str]:
    """A filter with 16 masks that nothing hits, routes, and a next hop."""
    return [
        *(f"priority={100 + bits},udp,nw_src=192.168.0.0/{bits},tp_dst={port},"
          f"actions=drop" for bits in range(16, 32) for port in range(1, 20)),
        "priority=1,actions=goto_table:1",
        *(f"table=1,ip,nw_dst=10.1.{flow >> 8}.{flow & 255},actions=dec_ttl,"
          f"write_metadata:1/255,goto_table:2" for flow in range(flows)),
        "table=2,metadata=1/255,actions=set_field:02:00:00:00:00:09->eth_dst,"
        "output:2"]


@contextmanager
def switch(kind: str) -> Iterator[tuple[int, Ofctl, Callable[[], object]]]:
    """Yields the process that forwards, the way to its tables, and a call that
    puts a change to them in force."""
    with ExitStack() as stack:
        if kind == AGENT:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            address = Address.free()
            agent = Agent(whole_switch(agent_backend(PORTS), address), folder)
            stack.callback(agent.finish)
            agent.wait_up()
            yield agent.pid, Ofctl(address.active), lambda: None
            return
        ovs = OpenVSwitch()
        stack.callback(ovs.stop)
        # With its caches, which the tests turn off, and with one bridge.
        ovs.vsctl("remove", "Open_vSwitch", ".", "other_config", "flow-limit",
                  "--", "del-br", "idle")
        bridge = ovs.add_bridge(ports=0)
        for port, name in PORTS.items():
            bridge.attach(port, name)
        yield (ovs.process.pid, bridge.ofctl,
               lambda: ovs.appctl("revalidator/purge"))


def cpu_nanoseconds(pid: int) -> int:
    return sum(int((task / "schedstat").read_text().split()[0])
               for task in Path(f"/proc/{pid}/task").iterdir())


def push(kind: str, case: Case, count: int) -> int:
    """Returns the nanoseconds that so many frames take."""
    core = min(os.sched_getaffinity(0))
    elapsed, lost = map(int, run(
        "taskset", "-c", core, program("bench_frames"), "w1", "w2", count,
        case.size, case.flows, case.window, timeout=TIMEOUT).split())
    if lost:
        raise CommandError(f"{case.title}: {kind} lost {lost} of {count}")
    return elapsed


def sample(kind: str, frames: int) -> Sample:
    figures = {}
    with switch(kind) as (pid, ofctl, enforce):
        os.sched_setaffinity(pid, {max(os.sched_getaffinity(0))})
        for case in CASES:
            ofctl("del-flows")
            ofctl.add_flows(*(router(case.flows) if case.routes
                              else ["in_port=1,actions=output:2"]))
            enforce()
            count = int(frames * case.share)
            push(kind, case, 2 * case.flows + count // 10)  # Fills the caches.
            before = cpu_nanoseconds(pid)
            elapsed = push(kind, case, count)
            figures[f"{case.title} rate"] = count * 1e9 / elapsed
            figures[f"{case.title} cpu"] = (
                (cpu_nanoseconds(pid) - before) / count / 1000)
    return figures


def compare(rounds: int, frames: int) -> None:
    for port, name in PORTS.items():
        cable(None, name, None, f"w{port}")
        wait_for_carrier(f"w{port}")
    medians = interleave(rounds, (AGENT, OVS),
                         lambda kind: sample(kind, frames))
    table = Table("Forwarding between two veth pairs, without loss. Target: a "
                  "ratio of 1.", "Case", "Agent, frames/s", "Open vSwitch",
                  "Ratio", "Agent, CPU µs a frame", "Open vSwitch")
    for case in CASES:
        rates, cpu = ([medians[kind][f"{case.title} {figure}"]
                       for kind in (AGENT, OVS)] for figure in ("rate", "cpu"))
        table.row(case.title, *rates, judged(rates[0] / rates[1], 1), *cpu)


def forwarding(scale: Scale) -> None:
    """The agent's software switch against Open vSwitch's."""
    print(run(sys.executable, "-m", "benchmarks.forwarding",
              min(scale.rounds, MAX_ROUNDS), scale.flows * scale.passes // 2,
              timeout=TIMEOUT), end="")


if __name__ == "__main__":
    become_root()
    with private_network():
        compare(*map(int, sys.argv[1:]))
