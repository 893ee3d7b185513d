"""halvisor check, as an operator meets it."""

import json

import pytest

from rig.address import Address
from rig.halvisor import program
from rig.process import ROOT, attempt

EXAMPLES = sorted((ROOT / "config/examples").glob("*.json"))
EDGE = {"edge": {"type": "openflow", "dpid": "0x1"}}


@pytest.fixture
def check(tmp_path):
    def run(content):
        if not isinstance(content, bytes):
            content = json.dumps(content).encode()
        (tmp_path / "c.json").write_bytes(content)
        return attempt(program(), "check", tmp_path / "c.json")

    return run


def assert_refused(result, *words):
    assert result.returncode == 1
    assert result.stdout == ""
    assert "Sanitizer" not in result.stderr
    for word in words:
        assert word in result.stderr


def on_edge(*flowspace, **keys):
    return {"switches": [{"backend": "edge", "flowspace": flowspace}], **keys}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples_pass(example):
    result = attempt(program(), "check", example)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_reads_what_windows_saves(check, encoding):
    text = "// Zürich\n" + EXAMPLES[0].read_text()
    assert check(text.replace("\n", "\r\n").encode(encoding)).returncode == 0

    broken = '// Zürich\r\n{\r\n"listen": [] "slices": {}\r\n}'
    assert_refused(check(broken.encode(encoding)), "c.json:3: ")


def test_names_the_key_path(check):
    result = check({"backends": EDGE, "slices": {"red": on_edge({"vlna": 1})}})
    assert_refused(result, "c.json: slices.red.switches[0].flowspace[0].vlna",
                   'did you mean "vlan"')


def test_names_a_missing_file(tmp_path):
    assert_refused(attempt(program(), "check", tmp_path / "absent.json"),
                   "absent.json", "No such file")


def test_names_a_missing_certificate(check, tmp_path):
    tls = {"key": "k.pem", "certificate": "c.pem", "authority": "a.pem"}
    assert_refused(check({"tls": tls, "listen": ["pssl:"]}),
                   str(tmp_path / "c.pem"), "No such file")


def test_refuses_overlap_unless_ranked(check):
    slices = {"red": on_edge({"vlan": "1-10"}),
              "blue": on_edge({"vlan": "10-20"})}
    assert_refused(check({"backends": EDGE, "slices": slices}), "red", "blue")

    slices["red"]["rank"], slices["blue"]["rank"] = 1, 2
    assert check({"backends": EDGE, "slices": slices}).returncode == 0


def test_binds_dials_and_writes_nothing(check, tmp_path):
    taken = Address.free()
    with taken.listen() as listener:
        result = check({
            "listen": [taken.passive],
            "backends": {"edge": {**EDGE["edge"], "connect": taken.active}}})
        assert result.returncode == 0
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]
