"""Builds the fuzz targets with clang in build-fuzz/, and runs them with
libFuzzer. Each keeps its corpus, its log and any input that fails in
build-fuzz/fuzz/TARGET/, and goes on from that corpus the next time."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import seeds
from seeds import ROOT

# Each target's mutations in a quick run.
TARGETS = {"stack": 600, "manage": 600, "config": 10000, "openflow": 30000,
           "packet": 30000, "store": 10000, "text": 10000, "cmts": 3000,
           "dhcp": 30000, "netconf": 10000}

# Leaks are looked for at the exit only. That for each input, and the entropic
# schedule, would take most of the larger targets' time.
OPTIONS = ["-max_len=8192", "-timeout=60", "-detect_leaks=0", "-entropic=0"]


def build(folder, targets):
    subprocess.run(["cmake", "-S", ROOT, "-B", folder, "-GNinja",
                    "-DCMAKE_C_COMPILER=clang", "-DHALVISOR_TESTS=ON",
                    "-DHALVISOR_SANITIZE=ON", "-DHALVISOR_FUZZ=ON"],
                   check=True, stdout=subprocess.DEVNULL)
    subprocess.run(["ninja", "-C", folder, "--quiet",
                    *(f"fuzz_{target}" for target in targets)], check=True)


def make_seeds(program, target, work):
    folder = work / "seeds"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    subprocess.run([program], check=True, cwd=work,
                   env={**os.environ, "FUZZ_SEEDS": folder})
    seeds.write(target, folder)
    for path in ROOT.glob(f"tests/fuzz/regressions/{target}-*"):
        shutil.copy(path, folder)
    return folder


def run(command, work):
    """Returns whether it passed, and a line or a report that says so."""
    start = time.monotonic()
    with open(work / "log", "wb") as log:
        process = subprocess.Popen(
            command, cwd=work, stdout=log, stderr=log, stdin=subprocess.DEVNULL,
            env={"ASAN_OPTIONS": "handle_abort=1:quarantine_size_mb=16",
                 "UBSAN_OPTIONS": "print_stacktrace=1:abort_on_error=1",
                 **os.environ})
    _, status, usage = os.wait4(process.pid, 0)
    text = (work / "log").read_text(errors="replace")
    runs = re.search(r"number_of_executed_units: (\d+)", text)
    edges = re.findall(r" cov: (\d+)", text)
    line = (f"{work.name:9}{time.monotonic() - start:6.0f} s"
            f"{usage.ru_utime + usage.ru_stime:6.0f} s of CPU"
            f"{int(runs[1]) if runs else 0:12,} runs"
            + (f"{int(edges[-1]):8,} edges" if edges else ""))
    if status:
        line = f"{text[-6000:]}\n{line}  FAILED; the input is in {work}"
    return not status, line


def main():
    parser = argparse.ArgumentParser(prog="tools/fuzz", description=__doc__)
    parser.add_argument("target", nargs="*",
                        help=f"of {', '.join(TARGETS)} (default: all)")
    parser.add_argument("--seconds", type=int, default=600, metavar="N",
                        help="for each target (default: %(default)s)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(),
                        metavar="N", help="targets at a time")
    parser.add_argument("--quick", action="store_true",
                        help="instead, replay the seeds and fixed mutations of "
                        "them, with the test build in HALVISOR_BUILD")
    arguments = parser.parse_args()
    targets = arguments.target or list(TARGETS)
    if unknown := set(targets) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}")

    folder = Path(os.environ.get("HALVISOR_BUILD") or ROOT / (
        "build-sanitize" if arguments.quick else "build-fuzz")).resolve()
    if not arguments.quick and not os.environ.get("HALVISOR_BUILD"):
        build(folder, targets)

    jobs = []
    for target in targets:
        program, work = folder / f"fuzz_{target}", folder / "fuzz" / target
        if not program.exists():
            sys.exit(f"{program} is missing: build with -DHALVISOR_TESTS=ON")
        seed_folder = make_seeds(program, target, work)
        (work / "corpus").mkdir(exist_ok=True)
        options = ([f"-runs={TARGETS[target]}", *sorted(seed_folder.iterdir())]
                   if arguments.quick else
                   [*OPTIONS, f"-max_total_time={arguments.seconds}",
                    "-print_final_stats=1", "corpus", "seeds"])
        jobs.append(([program, *options], work))

    passed = True
    with ThreadPoolExecutor(arguments.jobs) as pool:
        for success, report in pool.map(lambda job: run(*job), jobs):
            print(report, flush=True)
            passed &= success
    return 0 if passed else 1


sys.exit(main())
