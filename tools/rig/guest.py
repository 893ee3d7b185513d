"""Debian's own kernel under QEMU, for features that the host's may lack.

The guest has no disk and no network device. Its kernel is unpacked from the
package and not installed, which would touch the host's boot loader.
"""

import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Iterable

from rig.process import CommandError, run

KERNEL_PACKAGE = "linux-image-cloud-amd64"
FINISHED = "the script has finished"
PATIENCE = 600


def _fetch_kernel(modules: list[str]) -> Path:
    """Returns a folder with 'vmlinuz' and the modules, which it caches."""
    depends = run("apt-cache", "depends", KERNEL_PACKAGE)
    package: str = re.findall(r"Depends: (linux-image-\S+)", depends)[0]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = cache / "halvisor" / package
    names = [*(f"{module}.ko" for module in modules), "vmlinuz"]
    if all((folder / name).exists() for name in names):
        return folder

    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        run("sh", "-c", 'cd "$0" && apt-get -qq download "$1" && shift && '
            'dpkg-deb --fsys-tarfile ./*.deb | tar x --wildcards "$@"',
            scratch, package, *(f"*/{name}*" for name in names),
            timeout=PATIENCE)
        for name in names:
            next(Path(scratch).rglob(f"{name}*")).replace(folder / name)
    return folder


class Guest:
    """A machine that loads the modules in their order, and runs a script."""

    def __init__(self, folder: Path, modules: Iterable[str]) -> None:
        self.modules = list(modules)
        self.kernel = _fetch_kernel(self.modules)
        self.root = folder / "root"
        for name in "bin", "proc", "sys":
            (self.root / name).mkdir(parents=True)
        for module in self.modules:
            shutil.copy(self.kernel / f"{module}.ko", self.root)
        self.add_programs("/bin/busybox")
        for name in "sh", "cat", "grep", "insmod", "mount", "reboot":
            (self.root / "bin" / name).symlink_to("busybox")

    def add_programs(self, *paths: object) -> None:
        """Copies them in, with their libraries."""
        for path in map(str, paths):
            shutil.copy(path, self.root / "bin")
            for library in re.findall(r"(/\S+) \(0x", run("ldd", path)):
                copy = self.root / library.lstrip("/")
                if not copy.exists():
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy(library, copy)

    def run(self, script: str) -> str:
        """Boots it, and returns what was printed."""
        init = self.root / "init"
        init.write_text("\n".join([
            "#!/bin/sh",
            "export PATH=/bin ASAN_OPTIONS=detect_leaks=0",
            "mount -t proc proc /proc",
            "mount -t sysfs sysfs /sys",
            *(f"insmod /{module}.ko" for module in self.modules),
            script, f"echo {FINISHED}", "reboot -f", ""]))
        init.chmod(0o755)
        archive = self.root.parent / "initramfs"
        run("sh", "-c", 'cd "$0" && find . | busybox cpio -o -H newc >"$1"',
            self.root, archive)
        output = run(
            "qemu-system-x86_64", "-accel", "tcg", "-m", 512, "-nodefaults",
            "-nic", "none", "-display", "none", "-serial", "stdio",
            "-no-reboot", "-kernel", self.kernel / "vmlinuz",
            "-initrd", archive,
            "-append", "console=ttyS0 loglevel=1 panic=-1 no_timer_check "
                       "cryptomgr.notests", timeout=PATIENCE)
        printed, finished, _ = output.partition(FINISHED)
        if not finished:
            raise CommandError(f"the guest did not finish:\n{output}")
        return printed
