"""A sample of os-ken's switch tests. tools/conformance runs them all."""

import pytest

from rig.conformance import regressions, run_tester

SAMPLE_10 = ["of10/action/0[0-2]*.json", "of10/action/09*.json"]
SAMPLE_13 = ["of13/action/00*.json", "of13/action/1[789]*.json",
             "of13/action/25*/06*.json", "of13/match/02*Mask.json"]


@pytest.mark.parametrize("sample, version, device", [
    (SAMPLE_10, "1.0", "1.0"), (SAMPLE_10, "1.0", "1.3"),
    (SAMPLE_13, "1.3", "1.3")], ids=["1.0", "1.0 on 1.3", "1.3"])
def test_what_plain_open_vswitch_passes(shared_data, sample, version, device):
    patterns = [path for glob in sample
                for path in (shared_data / "os-ken/switch").glob(glob)]
    plain = run_tester(patterns, version, None)
    assert list(plain.values()).count(None) >= 15
    assert regressions(plain, run_tester(patterns, version, device)) == {}
