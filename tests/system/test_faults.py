"""A few faults of the seeded fault test. tools/faults runs more."""

import random

import pytest

from rig.faults.kinds import ONE_MACHINE, kill
from rig.faults.run import Run
from rig.faults.site import Site
from rig.faults.tenant import Broken


@pytest.fixture
def run(ovs, tmp_path, cleanup):
    rng = random.Random(0)
    return Run(Site(ovs, tmp_path, rng, cleanup), rng, cleanup)


def test_every_kind_of_fault(run):
    summary = run.run(ONE_MACHINE, len(ONE_MACHINE))
    assert set(summary.faults) == {kind.__name__ for kind in ONE_MACHINE}
    assert summary.n_acknowledged and summary.n_frames


def test_it_notices_a_store_that_forgets(run):
    run.site.folder /= "elsewhere"
    with pytest.raises(Broken, match="has lost"):
        run.run([kill], 1)
