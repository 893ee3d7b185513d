"""Measures halvisor on loopback, and prints docs/performance.md's figures."""

import argparse
import os
import resource
import sys
import time
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

from benchmarks import forwarding, layers, responses, tables, upheavals
from benchmarks.report import FULL, QUICK, TINY, paragraph
from rig.halvisor import build
from rig.process import CommandError

MEASURES = {measure.__name__: measure for measure in (
    responses.rate, responses.latency, responses.store, responses.flowspace,
    responses.access, responses.fairness, tables.memory, tables.stall,
    upheavals.reload, upheavals.restart, tables.growth, layers.pipeline,
    layers.loading, forwarding.forwarding)}


def parse_arguments() -> argparse.Namespace:
    listing = "".join(f"\n  {name:<11}{measure.__doc__}"
                      for name, measure in MEASURES.items())
    parser = argparse.ArgumentParser(
        prog="tools/bench", description=__doc__, epilog=f"measures:{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measures", nargs="*", metavar="MEASURE",
                        help="without any, all of them")
    parser.add_argument("--quick", dest="scale", action="store_const",
                        const=QUICK, default=FULL,
                        help="one round, and smaller tables")
    parser.add_argument("--tiny", dest="scale", action="store_const",
                        const=TINY, help="only show that it all works")
    parser.add_argument("--rounds", type=int, metavar="N",
                        help="take the median of N")
    parser.add_argument("--openflow", choices=FULL.versions,
                        help="use this version alone")
    arguments = parser.parse_args()
    for name in arguments.measures:
        if name not in MEASURES:
            parser.error(f"there is no measure '{name}'")
    if arguments.rounds is not None:
        if arguments.rounds < 1:
            parser.error("--rounds must be at least 1")
        arguments.scale = replace(arguments.scale, rounds=arguments.rounds,
                                  table_rounds=arguments.rounds)
    if arguments.openflow:
        arguments.scale = replace(arguments.scale,
                                  versions=(arguments.openflow,))
    return arguments


def describe_machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines
                  if line.startswith("model name")), os.uname().machine)
    return (f"{len(os.sched_getaffinity(0))} cores of {model}, Linux "
            f"{os.uname().release}, load average {os.getloadavg()[0]:.1f}.")


def main() -> None:
    arguments = parse_arguments()
    with redirect_stdout(sys.stderr):
        build("benchmarks")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    paragraph(f"{describe_machine()} Figures in bold miss their targets.")
    start = time.monotonic()
    try:
        for name in arguments.measures or MEASURES:
            title = str(MEASURES[name].__doc__).rstrip(".")
            print(f"\n### {title}: `{name}`")
            MEASURES[name](arguments.scale)
    except (CommandError, OSError) as error:
        sys.exit(f"tools/bench: {error}")
    paragraph(f"The whole run took {time.monotonic() - start:.0f} s.")


main()
