"""Measures of single layers, which are programs of their own."""

import sys

from benchmarks.report import Scale
from rig.halvisor import program
from rig.process import run

TIMEOUT = 900


def pipeline(scale: Scale) -> None:
    """The cost of one change in the pipeline layer, against table size."""
    print("\nThe pipeline layer alone. Target: 10 µs an entry, and flat.\n")
    print(run(program("bench_pipeline"), max(scale.flows, 1000),
              timeout=TIMEOUT), end="")


def loading(scale: Scale) -> None:
    """Loading 100 slices onto 18 bridges of a private Open vSwitch."""
    print("\nLoading slices. Target: a second, and 100 MB.\n")
    for version in scale.versions:
        print(run(sys.executable, "-m", "benchmarks.slices", "--version",
                  version, timeout=TIMEOUT), end="")
