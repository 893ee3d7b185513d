"""Measures how long a large configuration of slices takes to load.

    PYTHONPATH=tools /usr/bin/python3 -m benchmarks.slices VERSION...

18 switches have 10 ports each, and on each port 4,000 VLANs are shared among
100 slices. The switches are bridges of a private Open vSwitch.
"""

import json
import os
import re
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Iterable

from benchmarks.report import Table, judged
from rig.halvisor import Config, Halvisor, build, program
from rig.ovs import Bridge, OpenVSwitch
from rig.process import run
from rig.wait import wait_until

SWITCHES, PORTS, VLANS, SLICES = 18, 10, 4000, 100


def configuration(backends: Iterable[Config],
                  flowspaces: Iterable[Any]) -> dict[str, Any]:
    named = {f"s{n}": backend for n, backend in enumerate(backends)}
    return {"backends": named, "slices": {
        f"t{n}": {"switches": [{"backend": name, "flowspace": flowspace}
                               for name in named]}
        for n, flowspace in enumerate(flowspaces)}}


def vlan_flowspaces(slices: int) -> list[Any]:
    """An entry for each port, as an operator's script would write them."""
    share = VLANS // slices
    return [[{"ports": str(port), "vlan": f"{first}-{first + share - 1}"}
             for port in range(1, PORTS + 1)]
            for first in range(1, VLANS, share)]


def prefix_flowspaces() -> list[Any]:
    return [[{"ipv4_dst": f"10.{n // 256}.{n % 256}.0/24"}
             for n in range(first, 10000, 10)] for first in range(10)]


def measure_check(table: Table, title: str, config: Config,
                  folder: Path) -> None:
    path = folder / "check.json"
    path.write_text(json.dumps(config))
    runs = []
    for _ in range(5):
        # Started by us, it would inherit this interpreter's peak memory.
        run("time", "-o", folder / "usage", "-f", "%e %M",
            program(), "check", path)
        runs.append([float(n) for n in (folder / "usage").read_text().split()])
    seconds, kilobytes = (statistics.median(each[i] for each in runs)
                          for i in (0, 1))
    table.row(title, judged(seconds, most=1),
              judged(kilobytes / 1024, most=100))


def count_entries(bridge: Bridge) -> int:
    found = re.search(r"flow_count=(\d+)", bridge.ofctl("dump-aggregate"))
    assert found
    return int(found[1])


def usage(pid: int) -> tuple[float, float]:
    """Seconds of CPU time, and MB at the peak."""
    times = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(times[11]) + int(times[12])) / os.sysconf("SC_CLK_TCK")
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert peak
    return seconds, int(peak[1]) / 1024


def measure_run(table: Table, version: str, folder: Path) -> None:
    with ExitStack() as cleanup:
        ovs = OpenVSwitch()
        cleanup.callback(ovs.stop)
        bridges = [ovs.add_bridge(version, ports=PORTS)
                   for _ in range(SWITCHES)]
        config = configuration((bridge.backend() for bridge in bridges),
                               vlan_flowspaces(SLICES))
        start = time.monotonic()
        halvisor = Halvisor(config, folder)
        cleanup.callback(halvisor.finish)
        running = time.monotonic() - start
        wait_until(lambda: halvisor.log().count(" is up") >= SWITCHES,
                   "the switches", timeout=600)
        up = time.monotonic() - start
        cpu, megabytes = usage(halvisor.pid)
        table.row(version, running, judged(up, most=1), cpu,
                  judged(megabytes, most=100),
                  f"{count_entries(bridges[-1]):,}")


def main(versions: list[str]) -> None:
    build()

    def backends(count: int) -> list[Config]:
        return [{"type": "openflow", "dpid": n, "connect": f"tcp:127.0.0.1:{n}"}
                for n in range(1, count + 1)]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table = Table("`halvisor check`. Targets: a second, and 100 MB.",
                      "File", "Seconds", "Peak MB")
        for title, switches, flowspaces in (
                ("18 switches, 100 slices", SWITCHES, vlan_flowspaces(SLICES)),
                ("1 switch, 1,000 slices", 1, vlan_flowspaces(1000)),
                ("1 switch, 10,000 prefixes", 1, prefix_flowspaces())):
            measure_check(table, title,
                          configuration(backends(switches), flowspaces), folder)
        table = Table("`halvisor run` with the first of those files, on Open "
                      "vSwitch. The targets are the same.", "OpenFlow",
                      "Listening after s", "All up after s", "CPU s",
                      "Peak MB", "Entries on each switch")
        for version in versions:
            measure_run(table, version, folder / version)


if __name__ == "__main__":
    main(sys.argv[1:])
