"""Runs os-ken's switch tester on Open vSwitch, halvisor and halvisor-agent.

Exits with 0 if all that passes on plain Open vSwitch also passes through
halvisor, and on the agent.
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
from rig.agent import (Agent, agent_backend, become_root, private_network,
                       wait_for_carrier)
from rig.halvisor import Halvisor, build, whole_switch
from rig.network import cable
from rig.ovs import Bridge, OpenVSwitch
from rig.process import Process

# For each test, why it failed, or None if it passed.
Results = dict[str, str | None]

TARGET, TESTER = 1, 2
PORTS = 1, 2, 3

# In the place of a device's version: the agent alone, and behind halvisor.
AGENT, PROXIED_AGENT = "agent", "proxied agent"

SECONDS_FOR_A_FILE = 120
FILES_IN_A_RUN = 8


class Suite(NamedTuple):
    folder: str
    version: str
    devices: tuple[str, ...]  # The versions to try below halvisor, or AGENT.


SUITES = (Suite("of10", "1.0", ("1.0", "1.3", AGENT)),
          Suite("of13/action", "1.3", ("1.3", AGENT)),
          Suite("of13/match", "1.3", ("1.3", AGENT)))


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


def start_bridge(stack: ExitStack, folder: Path, tester: Bridge,
                 controller: Address, version: str, device: str | None) -> None:
    target = tester.ovs.add_bridge(device or version, ports=0, dpid=TARGET)
    for port in PORTS:
        tester.ovs.cable(target, port, tester, port)
    if device:
        config = whole_switch(target.backend(), Address.free(), TARGET,
                              controllers=[controller.active],
                              versions=[version])
        stack.callback(Halvisor(config, folder / "halvisor").finish)
    else:
        target.dial(controller)


def start_agent(stack: ExitStack, folder: Path, tester: Bridge,
                controller: Address, version: str, proxied: bool) -> None:
    for port in PORTS:
        cable(None, f"p{port}", None, f"w{port}")
        wait_for_carrier(f"p{port}")
        tester.attach(port, f"w{port}")
    backend = agent_backend({port: f"p{port}" for port in PORTS})
    if proxied:
        address = Address.free()
        config = whole_switch(backend, address, TARGET)
        stack.callback(Agent(config, folder / "agent").finish)
        backend = {"type": "openflow", "dpid": TARGET,
                   "connect": address.active}
    config = whole_switch(backend, Address.free(), TARGET,
                          controllers=[controller.active], versions=[version])
    stack.callback((Halvisor if proxied else Agent)(config, folder).finish)


def run_tester(patterns: Sequence[Path], version: str,
               device: str | None) -> Results:
    """'device' is the version below halvisor, or None to leave it out."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "patterns").mkdir()
        for number, pattern in enumerate(patterns):
            (folder / f"patterns/{number}.json").symlink_to(pattern.resolve())

        if device in (AGENT, PROXIED_AGENT):
            stack.enter_context(private_network())
        ovs = OpenVSwitch()
        stack.callback(ovs.stop)
        tester = ovs.add_bridge("1.3", ports=0, dpid=TESTER)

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
        if device in (AGENT, PROXIED_AGENT):
            start_agent(stack, folder, tester, address, version,
                        device == PROXIED_AGENT)
        else:
            start_bridge(stack, folder, tester, address, version, device)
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
    become_root()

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
            subject = ("halvisor-agent" if device == AGENT
                       else f"halvisor, on a {device} switch")
            print(f"{'':12} {subject:33} {score(proxied)}", flush=True)
            lost |= {f"{subject}: {name}": reason for name, reason
                     in regressions(plain, proxied).items()}
    for name, reason in lost.items():
        print(f"Fails only with {name}\n    {reason}")
    return 1 if lost else 0


if __name__ == "__main__":
    sys.exit(main())
