"""Measures of single layers, which are programs of their own."""

import sys

from benchmarks.report import Scale, paragraph
from rig.halvisor import program
from rig.process import run

TIMEOUT = 900


def pipeline(scale: Scale) -> None:
    """The pipeline layer alone."""
    paragraph("One change against table size. Target: 10 µs an entry, flat.")
    print()
    print(run(program("bench_pipeline"), max(scale.flows, 1000),
              timeout=TIMEOUT), end="")


def loading(scale: Scale) -> None:
    """Starting with many slices."""
    print(run(sys.executable, "-m", "benchmarks.slices", *scale.versions,
              timeout=TIMEOUT), end="")
