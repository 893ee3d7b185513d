"""The command line of tools/demo: builds, and runs a scenario in namespaces.

The scenario is the first process of a new PID namespace. However it ends, the
kernel then ends all that it started, and their networks go with them.
"""

import argparse
import ast
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from rig.demo import KEPT, write_script
from rig.halvisor import build
from rig.process import ROOT, attempt

DEFAULT_SCENARIO = "access"
UNSHARE = ["unshare", "--net", "--mount", "--pid", "--mount-proc",
           "--kill-child"]


def scenarios() -> dict[str, str]:
    """The name and summary of each."""
    return {path.stem: (ast.get_docstring(ast.parse(path.read_text()))
                        or "").partition("\n")[0]
            for path in sorted(ROOT.glob("tools/scenarios/[a-z]*.py"))}


def parse_arguments() -> argparse.Namespace:
    known = scenarios()
    parser = argparse.ArgumentParser(
        prog="tools/demo", formatter_class=argparse.RawTextHelpFormatter,
        description="Shows halvisor at work among real switches, controllers "
                    "and hosts.\nExits with 0 if all that it checks holds.",
        epilog="scenarios:\n" + "\n".join(
            f"  {name:10}  {summary}" for name, summary in known.items()))
    parser.add_argument("scenario", nargs="?", default=DEFAULT_SCENARIO,
                        choices=known, metavar="SCENARIO",
                        help=f"by default, {DEFAULT_SCENARIO}")
    parser.add_argument("--keep", action="store_true",
                        help="leave it up, and print commands to try")
    return parser.parse_args()


def unshare_command() -> list[str]:
    """How to make namespaces here. May start over under sudo."""
    for command in UNSHARE, [*UNSHARE, "--map-root-user"]:
        result = attempt(*command, "ip", "link", "set", "lo", "up")
        if result.returncode == 0:
            return command
    if os.geteuid() == 0 or not shutil.which("sudo"):
        sys.exit(f"The demo needs namespaces, and may not make them here:\n"
                 f"{result.stderr}")
    print("Only root may make namespaces here, so using sudo.", flush=True)
    os.execlp("sudo", "sudo", f"HALVISOR_BUILD={os.environ['HALVISOR_BUILD']}",
              ROOT / "tools/demo", *sys.argv[1:])


def first_process(unshare: "subprocess.Popen[str]") -> int | None:
    """The scenario's process id, as seen from outside."""
    with suppress(OSError, ValueError):
        task = Path(f"/proc/{unshare.pid}/task/{unshare.pid}")
        return int((task / "children").read_text())
    return None


def write_handles(folder: Path, pid: int | None, unshare: list[str]) -> None:
    """Writes the scripts that enter a kept demo, and take it down."""
    here = shlex.quote(str(folder))
    # The id may have passed to another process, so look at its arguments.
    head = f"up() {{ grep -qsF {here} /proc/{pid}/cmdline; }}\n"
    if "SUDO_USER" in os.environ:
        folder.chmod(0o755)
        head += '[ "$(id -u)" = 0 ] || exec sudo "$0" "$@"\n'
    user = "-U --preserve-credentials " if "--map-root-user" in unshare else ""
    write_script(folder / "enter", head + (
        "up || { echo 'The demo is not running.' >&2; exit 1; }\n"
        f'exec nsenter -t {pid} {user}-n -m -p --wd="$PWD" '
        f'{here}/bin/with-environment "$@"'))
    write_script(folder / "down", head + (
        f"up && kill {pid}\n"
        "while up; do sleep 0.1; done\n"
        f"rm -r {here}"))


def relay(child: "subprocess.Popen[str]") -> bool:
    """Prints what the scenario says, and returns whether it stays up."""
    assert child.stdout
    for line in child.stdout:
        if line.startswith(KEPT):
            return True
        print(line, end="", flush=True)
    child.wait()
    return False


def launch(scenario: str, keep: bool, unshare: list[str]) -> int:
    folder = Path(tempfile.mkdtemp(prefix="halvisor-demo-"))
    child = subprocess.Popen(
        [*([] if keep else ["setpriv", "--pdeathsig", "KILL"]), *unshare,
         sys.executable, "-BPum", "rig.demo", scenario, str(folder),
         "keep" if keep else "end"],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT, text=True, start_new_session=True,
        env={**os.environ, "TMPDIR": str(folder)})
    kept = False
    try:
        if relay(child):
            write_handles(folder, first_process(child), unshare)
            kept = True
        return 0 if kept or child.returncode == 0 else 1
    finally:
        if not kept:
            signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
            with suppress(ProcessLookupError):
                if child.poll() is None:
                    os.kill(first_process(child) or child.pid, signal.SIGKILL)
            child.wait()
            shutil.rmtree(folder)


def main() -> int:
    arguments = parse_arguments()
    for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    try:
        build()
        return launch(arguments.scenario, arguments.keep, unshare_command())
    except KeyboardInterrupt:
        print("\nInterrupted. Everything is taken down.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
