"""cmake --install and the .deb, from the optimised build that tools/test makes.
tools/packaging/check does the slow part, with a fresh clone and root."""

import json
import os
import re

import pytest

from rig.installed import prove_forwarding, unit_command
from rig.process import ROOT, attempt, run

BUILD = ROOT / "build-strict"
DAEMONS = "halvisor", "halvisor-agent"
CAPABILITIES = {"halvisor": "CAP_NET_BIND_SERVICE",
                "halvisor-agent": "CAP_NET_ADMIN CAP_NET_RAW",
                "halvisor-netconf": "CAP_NET_BIND_SERVICE"}
PROGRAMS = *CAPABILITIES, "halvisor-driver-check"

pytestmark = pytest.mark.skipif(not (BUILD / "halvisor").exists(),
                                reason="tools/test has not made build-strict")


def install(prefix):
    run("cmake", "--install", BUILD, "--prefix", prefix, timeout=300)
    return prefix


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    return install(tmp_path_factory.mktemp("prefix"))


def test_the_installed_program_forwards_and_keeps_its_file(ovs, tmp_path):
    prefix = install(tmp_path / "prefix")
    unit = prefix / "lib/systemd/system/halvisor.service"
    file = prefix / "etc/halvisor/halvisor.json"
    prove_forwarding(ovs, file, unit_command(unit, "ExecStart"),
                     unit_command(unit, "ExecReload"), tmp_path / "proxy.log",
                     state_dir=str(tmp_path / "state"))
    edited = file.read_text()
    install(prefix)
    assert file.read_text() == edited


def test_the_deb_forwards_and_declares_what_it_needs(ovs, tmp_path):
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", tmp_path,
        timeout=600)
    deb, = tmp_path.glob("halvisor_*.deb")
    root = tmp_path / "root"
    run("dpkg-deb", "--raw-extract", deb, root)

    dynamic = run("readelf", "--dynamic", *(root / "usr/bin").iterdir())
    assert "PATH" not in dynamic
    packages = {"libm": "libc", "libcrypto": "libssl", "libnetsnmp": "libsnmp"}
    needed = {packages.get(library, library) for library in
              re.findall(r"Shared library: \[(lib[a-z]+)", dynamic)}
    assert "libuv" in needed
    assert needed <= set(re.findall(
        "lib[a-z]+", run("dpkg-deb", "--field", deb, "Depends")))
    assert (root / "DEBIAN/conffiles").read_text().split() == [
        f"/etc/{name}/{name}.json" for name in DAEMONS]
    assert {line.split()[1] for line in
            run("dpkg-deb", "--contents", deb).splitlines()} == {"root/root"}
    for file in root.rglob("*"):
        if file.is_file() and file.parent.name != "bin":
            assert not re.search(os.fsencode(f"{re.escape(str(tmp_path))}|"
                                             f"{re.escape(str(BUILD))}"),
                                 file.read_bytes()), file

    def moved(key):
        unit = root / "usr/lib/systemd/system/halvisor.service"
        return [f"{root}{word}" if word.startswith("/") else word
                for word in unit_command(unit, key)]

    prove_forwarding(ovs, root / "etc/halvisor/halvisor.json",
                     moved("ExecStart"), moved("ExecReload"),
                     tmp_path / "proxy.log", state_dir=str(tmp_path / "state"))


def test_the_first_files_are_valid_and_stay_on_loopback(prefix):
    for name in DAEMONS:
        file = prefix / f"etc/{name}/{name}.json"
        run(prefix / "bin" / name, "check", file)
        text = re.sub("//.*", "", file.read_text())
        hosts = re.findall(r'"p(?:tcp|ssl):\d*:(.*?)"', text)
        assert set(hosts) <= {"127.0.0.1"}
        assert os.readlink(file.parent / "state") == f"/var/lib/{name}"
        schema = re.search(r'"\$schema": "(.*)"', text)[1]
        with open(schema) as opened:
            assert json.load(opened)["title"] == "halvisor"


def test_the_examples_work_where_they_are_installed(prefix, tmp_path):
    examples = prefix / "share/doc/halvisor/examples"
    run(prefix / "bin/halvisor", "check", examples / "mpls.json")
    run("make", "-C", examples / "driver", f"CPPFLAGS=-I{prefix}/include")
    assert list((prefix / "share/halvisor/yang").glob("*.yang"))


@pytest.mark.parametrize("name", CAPABILITIES)
def test_units_are_valid_and_confined(prefix, name):
    unit = prefix / f"lib/systemd/system/{name}.service"
    result = attempt("systemd-analyze", "verify", "--man=no", unit)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")

    # It scores from 0 to 100, and any daemon on a network gets about 15.
    run("systemd-analyze", "security", "--offline=true", "--threshold=22", unit)
    settings = dict(re.findall(r"^(\w+)=(.*)", unit.read_text(), re.M))
    assert settings["AmbientCapabilities"] == CAPABILITIES[name]
    assert settings["CapabilityBoundingSet"] == CAPABILITIES[name]
    assert (prefix / f"lib/sysusers.d/{settings['User']}.conf").exists()


def test_man_pages_have_all_that_the_programs_and_the_schema_do(prefix):
    def read(page):
        path = prefix / f"share/man/man{page[-1]}/{page}"
        assert run("mandoc", "-Tlint", "-Wwarning", path) == ""
        text = re.sub(".\b", "", run("mandoc", "-Tascii", "-Owidth=999", path))
        return " ".join(text.split())

    for name in PROGRAMS:
        page = read(f"{name}.8")
        items = re.findall(r"^  .*", run(prefix / "bin" / name, "--help"), re.M)
        for item in items:
            assert " ".join(item.split()) in page or " -c FILE" in item
    page = read("halvisor.json.5")
    schema = (ROOT / "config/halvisor.schema.json").read_text()
    for key in re.findall(r'"(\w+)": \{\s*"description"', schema.replace(
            '"items": {', "").replace('"additionalProperties": {', "")):
        assert key in page or key.upper().replace("_", " ") in page


def test_shells_complete(prefix, halvisor):
    proxy = halvisor({"slices": {"two words": {}, "a:b": {}, "a$(id)": {}}})
    line = f"{prefix}/bin/halvisor -c {proxy.config_file} slice remove "

    def bash(*last):
        return run("bash", "-c", f"""
            . /usr/share/bash-completion/bash_completion
            . {prefix}/share/bash-completion/completions/halvisor
            COMP_LINE="{line}$(printf %s "$@")" COMP_POINT=${{#COMP_LINE}}
            COMP_WORDS=({line} "$@") COMP_CWORD=$((4 + $#))
            _halvisor; printf '%s\\n' "${{COMPREPLY[@]}}"
            """, "bash", *last).splitlines()

    assert bash("two\\ ") == ["two\\ words"]
    assert bash("a") == ["a:b", "a\\$\\(id\\)"]
    assert bash("a", ":") == ["b"]
    assert bash("'a") == ["a:b"]
    assert run("zsh", "-fc", f"""
        compadd() {{ print -rl -- "${{(@P)2}}" }}
        complete() {{ . {prefix}/share/zsh/site-functions/_halvisor }}
        words=({line} two) CURRENT=6 PREFIX=two
        complete""") == "two words\n"
