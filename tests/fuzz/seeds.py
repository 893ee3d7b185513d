"""Seeds from our own tests, examples and pages. The targets make the rest."""

import ast
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LITERAL = rb'"(?:[^"\\\n]|\\.)*"'


def literals(*patterns):
    """The strings of unit tests, with their macros expanded."""
    for path in (p for each in patterns for p in sorted(ROOT.glob(each))):
        own = re.sub(rb"(?m)^#include.*", b"", path.read_bytes())
        code = subprocess.run(["cpp", "-P", "-w"], input=own, check=True,
                              stdout=subprocess.PIPE).stdout
        for run in re.findall(rb"(?:%s\s*)+" % LITERAL, code):
            text = b"".join(ast.literal_eval(ascii_literal(part))
                            for part in re.findall(LITERAL, run))
            if len(text) > 4:
                yield text


def ascii_literal(part):
    """Python has no \\u in bytes, and wants two digits after \\x."""
    part = re.sub(rb"\\(\\)|\\(?:[uU?e]|x(?![0-9a-fA-F]{2}))",
                  lambda found: b"\\\\" if found[1] else b"", part)
    return "b" + part.decode("ascii", "backslashreplace")


def config():
    for path in sorted(ROOT.glob("config/examples/**/*.*")):
        yield re.sub(rb"(?s)^<!--.*?-->\s*", b"", path.read_bytes())
    for page in sorted(ROOT.glob("docs/*.md")):
        for block in re.findall(rb"(?s)```jsonc?\n(.*?)```", page.read_bytes()):
            yield b"{%s}" % block if block.startswith(b'"') else block
    for text in literals("tests/unit/config/*.c"):
        if text.startswith(b"{"):
            yield text.replace(b"'", b'"')
        elif text.startswith((b"<FTN", b"<ILM")):
            yield b"<MPLS_FIB>%s</MPLS_FIB>" % text


def openflow():
    for text in literals("tests/unit/core/openflow/c*.c"):
        if re.fullmatch(rb"0[134](\s*[0-9a-f]{2}){7,}\s*", text):
            yield bytes.fromhex(text.decode())


def packet():
    from test_packet_rewrite import FRAMES
    for frame in FRAMES.values():
        yield bytes(14) + bytes(frame)


def dhcp():
    import test_docsis
    for via in (test_docsis.A, test_docsis.B, None):
        for direct in (False, True):
            yield test_docsis.dhcp(test_docsis.A, via, direct)


SOURCES = {
    "cmts": lambda: literals("tests/unit/backends/docsis/text.c"),
    "config": config,
    "dhcp": dhcp,
    "openflow": openflow,
    "packet": packet,
    "text": lambda: literals("tests/unit/core/flow/text.c"),
}


def write(target, folder):
    seeds = SOURCES[target]() if target in SOURCES else ()
    for number, seed in enumerate(sorted(set(seeds))):
        (folder / f"found-{number:04}").write_bytes(seed)
