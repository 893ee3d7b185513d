"""The portable code on a 32-bit big-endian PowerPC, under qemu-user."""

import re
import subprocess

from rig.halvisor import program
from rig.process import ROOT, run

TIMEOUT = 900


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE,
                          timeout=TIMEOUT).stdout


def test_the_checks_hold_on_powerpc():
    folder = program().parent / "powerpc"
    run("cmake", "-S", ROOT / "tests/big_endian/powerpc", "-B", folder,
        "-G", "Ninja", timeout=TIMEOUT)
    run("cmake", "--build", folder, "-j", 2, timeout=TIMEOUT)
    assert (folder / "unit_tests").read_bytes()[:6] == b"\x7fELF\x01\x02"

    report = run("qemu-ppc", folder / "unit_tests", timeout=TIMEOUT)
    suites = set(re.findall(r"^passed (\w+)/", report, re.MULTILINE))
    assert suites >= {"classifier", "packet", "interpreter", "text", "finish",
                      "softswitch", "codec_rules", "codec_session",
                      "nxp_encoding", "netfpga_encoding"}

    # test_codec.py holds the native bytes against two other codecs.
    for version in "1.0", "1.2", "1.3":
        for what in "samples", "refusals":
            assert (output("qemu-ppc", folder / "transcode", what, version)
                    == output(program("transcode"), what, version))
