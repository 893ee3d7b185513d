"""The program under test, from the build folder in HALVISOR_BUILD."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any, Mapping

from rig.address import Address
from rig.process import ROOT, CommandError, Process, attempt

Config = Mapping[str, Any]

SANITIZER_REPORT = re.compile(r"ERROR: \w+Sanitizer|runtime error:")


def build(target: str = "all") -> None:
    """Builds in build/, unless HALVISOR_BUILD names a finished build."""
    if os.environ.get("HALVISOR_BUILD"):
        return
    print("Building halvisor in build/", flush=True)
    folder = ROOT / "build"
    for command in (["-S", ROOT, "-B", folder],
                    ["--build", folder, "--target", target,
                     "-j", os.cpu_count() or 1]):
        result = attempt("cmake", *command, timeout=3600)
        if result.returncode:
            sys.exit(f"{result.stdout}{result.stderr}The build failed.")
    os.environ["HALVISOR_BUILD"] = str(folder)


def program(name: str = "halvisor") -> Path:
    folder = Path(os.environ.get("HALVISOR_BUILD") or ROOT / "build")
    if not (folder / name).exists():
        raise FileNotFoundError(f"{folder / name} is not built; "
                                f"HALVISOR_BUILD names the build folder")
    return folder.resolve() / name


def whole_switch(backend: Config, listen: Address, dpid: int = 0xa1,
                 **slice_keys: object) -> dict[str, Any]:
    """The simplest configuration: one tenant that has all of one device."""
    switch = {"backend": "device", "dpid": hex(dpid), "listen": listen.passive}
    return {"backends": {"device": backend},
            "slices": {"tenant": {"switches": [switch], **slice_keys}}}


class Halvisor(Process):
    """'halvisor run', with its files in 'folder' and its listeners bound."""

    def __init__(self, config: Config, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.config_file = folder / "halvisor.json"
        self.write_config(config)
        self._killed = False
        super().__init__([program(), "run", self.config_file],
                         folder / "halvisor.log",
                         {"UBSAN_OPTIONS": "print_stacktrace=1",
                          "ASAN_OPTIONS": "handle_abort=1"})
        self.wait_for_log("halvisor is running")

    def write_config(self, config: Config) -> None:
        self.config_file.write_text(
            json.dumps({"state_dir": "state", **config}, indent=2) + "\n")

    def wait_up(self, backend: str = "device", count: int = 1) -> None:
        """Waits until an OpenFlow device has come up 'count' times."""
        self.wait_for_log(f"backend {backend} is up", count)

    def wait_down(self, backend: str = "device", count: int = 1) -> None:
        self.wait_for_log(f"backend {backend} is down", count)

    def manage(self, *words: object) -> Any:
        """The JSON result of a verb. Raises CommandError if it fails."""
        return json.loads(self.manage_text("--json", *words))

    def manage_text(self, *words: object) -> str:
        result = attempt(program(), "-c", self.config_file, *words)
        if result.returncode:
            raise CommandError(result.stderr)
        return result.stdout

    def crash(self) -> None:
        """Kills it on purpose, which finish() will not hold against it."""
        self._killed = self.running()
        self.kill()

    def finish(self) -> None:
        """Stops it, and raises unless all was well to the end."""
        status = self.stop()
        if SANITIZER_REPORT.search(self.log()) or status and not self._killed:
            raise CommandError(f"halvisor ended badly, with status {status}:\n"
                               f"{self.log()[-8000:]}")
