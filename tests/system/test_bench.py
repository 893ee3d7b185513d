"""tools/bench works. It checks every count itself; no speed is asserted."""

import re
import sys

import pytest

from benchmarks.testbed import HALVISOR, Network, expect
from benchmarks.testbed import testbed as open_testbed
from rig.process import CommandError, run


@pytest.mark.parametrize("measure, n_rows", [
    ("rate", 4), ("latency", 6), ("flowspace", 8), ("access", 4),
    ("fairness", 10), ("store", 10), ("memory", 2), ("reload", 8),
    ("restart", 2),
])
def test_measure_prints_its_table(measure, n_rows):
    output = run(sys.executable, "-m", "benchmarks", "--tiny", measure)
    assert len(re.findall(r"^\| 1\.[03] \|.*\d\** \|$", output, re.M)) == n_rows


def test_the_switch_sends_up_only_what_its_rules_do():
    with open_testbed(HALVISOR, Network("1.3", tails=4)) as bed:
        expect(bed.load.do("count"), listed=0)
        with pytest.raises(CommandError, match="do not send flow 4 up"):
            bed.load.do("stream", 0, 10, 1, 5, 1)
