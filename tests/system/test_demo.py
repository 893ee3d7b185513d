"""tools/demo, as a newcomer runs it."""

import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from rig.halvisor import program
from rig.launcher import UNSHARE
from rig.process import ROOT, attempt, run
from rig.wait import wait_until

DEMO = ROOT / "tools/demo"


def processes_using(folder):
    """The demo's folder is in the environment of all that it starts."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if str(folder).encode() in (process / "environ").read_bytes():
                found.append((process / "cmdline").read_bytes())
        except OSError:
            pass
    return found


@pytest.fixture
def env():
    """The demo's environment. Afterwards nothing of it may be left."""
    if attempt(*UNSHARE, "--map-root-user", "true").returncode and (
            attempt(*UNSHARE, "true").returncode):
        pytest.skip("the kernel lets this user make no namespaces")
    with tempfile.TemporaryDirectory() as folder:
        yield {"TMPDIR": folder, "HALVISOR_BUILD": str(program().parent)}
        wait_until(lambda: not processes_using(folder), "processes to end")
        assert list(Path(folder).iterdir()) == []


def test_keep_leaves_it_up_until_it_is_taken_down(env):
    output = run(DEMO, "--keep", env=env, timeout=300)
    down = Path(output.split()[-1])
    try:
        assert "checks held" in output and "FAIL" not in output
        assert "rule:" in output and "entry:" in output
        assert processes_using(env["TMPDIR"])
        for line in output.splitlines():
            if "/enter " in line and not line.endswith("bash"):
                failed = attempt("sh", "-c", line).returncode != 0
                assert failed == ("-W1" in line), line
    finally:
        run(down)


def test_ctrl_c_leaves_nothing_behind(env):
    with subprocess.Popen([DEMO], env=env, stdout=subprocess.PIPE,
                          text=True) as demo:
        assert any("Pings pass" in line for line in demo.stdout)
        demo.send_signal(signal.SIGINT)
    assert demo.returncode == 130


def test_a_failure_is_reported_and_leaves_nothing_behind(env, tmp_path):
    (tmp_path / "halvisor").symlink_to("/bin/false")
    result = attempt(DEMO, env={**env, "HALVISOR_BUILD": str(tmp_path)})
    assert result.returncode == 1
    assert "FAILED" in result.stdout
