"""Breaks things under rule churn and steady traffic, and checks that no
acknowledged rule is lost, no orphan entry left and no frame dropped."""

import argparse
import random
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from rig.faults.cluster import CLUSTER, Cluster
from rig.faults.kinds import ONE_MACHINE
from rig.faults.run import Run
from rig.faults.site import Site
from rig.faults.tenant import Broken
from rig.halvisor import build
from rig.ovs import OpenVSwitch


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=20, metavar="N",
                        help="how many (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, metavar="N",
                        help="chooses the faults and the rules (default: 0)")
    parser.add_argument("--cluster", action="store_true",
                        help="with two nodes on etcd")
    arguments = parser.parse_args()
    build("halvisor")

    rng = random.Random(arguments.seed)
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        ovs = OpenVSwitch()
        cleanup.callback(ovs.stop)
        site = (Cluster if arguments.cluster else Site)(ovs, folder, rng,
                                                        cleanup)
        kinds = CLUSTER if arguments.cluster else ONE_MACHINE
        try:
            summary = Run(site, rng, cleanup).run(kinds, arguments.faults)
        except (Broken, TimeoutError) as error:
            sys.exit(f"{site.log()[-4000:]}\nFailed: {error}")
    for name, count in sorted(summary.faults.items()):
        print(f"{count:5} {name}")
    print(f"{summary.n_acknowledged} acknowledged changes and "
          f"{summary.n_frames} frames; none lost, and no orphan entry.")


main()
