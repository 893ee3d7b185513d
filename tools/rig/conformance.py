"""Runs os-ken's switch tester on plain Open vSwitch and through halvisor.

Exits with 0 if all that passes on the first also passes through the second.
"""

import argparse
import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Sequence

from rig.address import LOOPBACK, Address
from rig.halvisor import Halvisor, build, whole_switch
from rig.ovs import OpenVSwitch
from rig.process import Process

# For each test, why it failed, or None if it passed.
Results = dict[str, str | None]

TARGET, TESTER = 1, 2
SECONDS_FOR_A_FILE = 120
FILES_IN_A_RUN = 8


class Suite(NamedTuple):
    folder: str
    version: str
    devices: tuple[str, ...]  # The versions to try below halvisor.


SUITES = (Suite("of10", "1.0", ("1.0", "1.3")),
          Suite("of13/action", "1.3", ("1.3",)),
          Suite("of13/match", "1.3", ("1.3",)))


def parse_log(log: str) -> Results:
    body = log.partition("--- Test start ---")[2].partition("---  Test end")[0]
    results: Results = {}
    heading = name = ""
    for line in body.splitlines():
        if found := re.fullmatch(r" {4}(\S.*?) +(OK|ERROR)", line):
            name = f"{heading}: {found[1]}"
            while name in results:
                name += " (again)"
            results[name] = None if found[2] == "OK" else ""
        elif line.startswith(" " * 8) and results.get(name) == "":
            results[name] = line.strip()
        elif line.startswith(("action: ", "match: ")):
            heading = line
    return results


def run_tester(patterns: Sequence[Path], version: str,
               device: str | None) -> Results:
    """'device' is the version below halvisor, or None to leave it out."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "patterns").mkdir()
        for number, pattern in enumerate(patterns):
            (folder / f"patterns/{number}.json").symlink_to(pattern.resolve())

        ovs = OpenVSwitch()
        stack.callback(ovs.stop)
        target = ovs.add_bridge(device or version, ports=0, dpid=TARGET)
        tester = ovs.add_bridge("1.3", ports=0, dpid=TESTER)
        for port in 1, 2, 3:
            ovs.cable(target, port, tester, port)

        address = Address.free()
        process = Process(
            ["osken-manager", "--ofp-listen-host", LOOPBACK,
             "--ofp-tcp-listen-port", address.port,
             "--test-switch-target-version",
             "openflow" + version.replace(".", ""),
             "--test-switch-dir", folder / "patterns",
             "os_ken.tests.switch.tester"], folder / "tester.log")
        stack.callback(process.kill)
        address.dial().close()
        tester.dial(address)
        if device:
            config = whole_switch(target.backend(), Address.free(), TARGET,
                                  controllers=[address.active],
                                  versions=[version])
            stack.callback(Halvisor(config, folder / "halvisor").finish)
        else:
            target.dial(address)
        process.wait_for_log("---  Test end  ---",
                             timeout=SECONDS_FOR_A_FILE * len(patterns))
        log = process.log()
    return parse_log(log)


def regressions(plain: Results, proxied: Results) -> Results:
    return {name: proxied.get(name, "it did not run") for name in plain
            if plain[name] is None and proxied.get(name, "") is not None}


def score(results: Results) -> str:
    return f"{list(results.values()).count(None)} of {len(results)}"


def run_suite(patterns: list[Path], version: str, device: str | None,
              jobs: int) -> Results:
    runs = -(-len(patterns) // FILES_IN_A_RUN)
    with ThreadPoolExecutor(jobs) as pool:
        parts = pool.map(
            lambda run: run_tester(patterns[run::runs], version, device),
            range(runs))
        return {name: part[name] for part in parts for name in part}


def main() -> int:
    parser = argparse.ArgumentParser("tools/conformance", description=__doc__)
    data = os.environ.get("HALVISOR_TEST_DATA")
    parser.add_argument(
        "folder", nargs="?", type=Path,
        default=data and f"{data}/os-ken/switch",
        help="os_ken/tests/switch of os-ken's source, which Debian does not "
             "ship; by default $HALVISOR_TEST_DATA/os-ken/switch")
    parser.add_argument("-j", "--jobs", type=int, default=4,
                        help="how many testers to run at once")
    arguments = parser.parse_args()
    if not arguments.folder:
        parser.error("name the folder of patterns, or set HALVISOR_TEST_DATA")
    build()

    lost: Results = {}
    for suite in SUITES:
        folder = arguments.folder / suite.folder
        patterns = sorted(folder.rglob("*.json"))
        if not patterns:
            parser.error(f"{folder} has no patterns")
        plain = run_suite(patterns, suite.version, None, arguments.jobs)
        print(f"{suite.folder:12} {'plain Open vSwitch':33} {score(plain)}",
              flush=True)
        for device in suite.devices:
            proxied = run_suite(patterns, suite.version, device, arguments.jobs)
            print(f"{'':12} {f'halvisor, on a {device} switch':33} "
                  f"{score(proxied)}", flush=True)
            lost |= regressions(plain, proxied)
    for name, reason in lost.items():
        print(f"Fails only through halvisor: {name}\n    {reason}")
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
