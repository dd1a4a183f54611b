#!/usr/bin/env python3
"""Runs the daemon and `replay` on oversized input, with their address space capped at 1 GB.

It needs 5 GB of temporary space, and exits non-zero on a miss.
Times are CPU time, which other work on the machine disturbs little.
Other flags, such as `--policy lrv --size 1GB`, are passed on; without them the default shadows run.
"""

import json
import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from sidecar import Daemon, arguments, generate, machine, proc_field, squid_conf

GB = 1 << 30
COMMANDS = ("run", "replay")


@dataclass
class Rig:
    binary: str
    folder: Path
    flags: list[str]


@dataclass
class Outcome:
    status: Any
    cpu_seconds: float
    resident_mb: list[int]
    """Sampled evenly over the run."""


def measure(rig: Rig, command: str, lines: int, pipe: IO[bytes] | None) -> Outcome:
    """Reads `pipe`, or else the access.log in the rig's folder."""
    binary, folder = rig.binary, rig.folder
    capped = ["prlimit", f"--as={GB}", binary]
    log = "-" if pipe else str(folder / "access.log")
    flags = ["--squid-conf", squid_conf(folder, 1024), *rig.flags]
    samples = [0]

    def sample(pid: int) -> None:
        try:
            samples.append(proc_field(pid, "VmRSS") // 1024)
        except (OSError, StopIteration):
            pass  # It has just exited.

    if command == "run":
        with Daemon(capped, folder, [*flags, "--access-log", log, "--from-start"], pipe) as daemon:

            def is_done() -> bool:
                sample(daemon.process.pid)
                return daemon.lines() >= lines

            daemon.wait_until(is_done)
            return Outcome(daemon.ask("STATUS"), daemon.cpu_seconds(), samples)

    with tempfile.TemporaryFile() as output:
        words = [*capped, "replay", log, *flags, "--format", "json"]
        replay = subprocess.Popen(words, stdin=pipe, stdout=output, stderr=subprocess.DEVNULL)
        before = os.times()
        while replay.poll() is None:
            sample(replay.pid)
            time.sleep(0.05)
        if replay.returncode != 0:
            raise SystemExit(f"replay failed with status {replay.returncode}")
        output.seek(0)
        after = os.times()
        user = after.children_user - before.children_user
        system = after.children_system - before.children_system
        return Outcome(json.load(output), user + system, samples)


def report(holds: bool, text: str) -> bool:
    print(f"{'ok  ' if holds else 'MISS'} {text}", flush=True)
    return holds


def obstacle(rig: Rig, kind: str) -> list[bool]:
    """A 4 GB line or hole, with 1,000 good lines on each side."""
    good = subprocess.run(generate(rig.binary, 1000), check=True, capture_output=True).stdout
    with (rig.folder / "access.log").open("wb") as log:
        log.write(good)
        if kind == "hole":
            log.seek(4 * GB, 1)
        else:
            log.writelines([b"x" * (1 << 20)] * 4096 + [b"\n"])
        log.write(good)
    unparsed, results = int(kind == "line"), []
    for command in COMMANDS:
        outcome = measure(rig, command, 2000 + unparsed, None)
        counts = outcome.status["input"]["records"], outcome.status["input"]["unparsed"]
        text = f"{counts[0]} records in {outcome.cpu_seconds:.1f} s, peak {max(outcome.resident_mb)} MB"
        results.append(report(counts == (2000, unparsed), f"{command}, a 4 GB {kind}: {text}"))
    return results


def distinct(rig: Rig, urls: int) -> list[bool]:
    results = []
    for command in COMMANDS:
        words = generate(rig.binary, urls, "--one-timers", "1", "--beta", "1")
        with subprocess.Popen(words, stdout=subprocess.PIPE) as source:
            outcome = measure(rig, command, urls, source.stdout)
        samples = outcome.resident_mb
        peaks = [max(samples[: len(samples) * quarter // 4]) for quarter in (1, 2, 3, 4)]
        is_flat = peaks[3] <= 1.05 * peaks[1] and outcome.status["actual"]["requests"] == urls
        text = f"{command}, {urls:,} distinct URLs: peak MB by quarter {peaks}, {outcome.cpu_seconds:.0f} s"
        results.append(report(is_flat, text))
    return results


def scaling(rig: Rig, lines: int) -> list[bool]:
    seconds = {}
    for length in (lines, 10 * lines):
        with (rig.folder / "access.log").open("wb") as log:
            subprocess.run(generate(rig.binary, length, "--squid-size", "1GB"), check=True, stdout=log)
        for command in COMMANDS:
            seconds[command, length] = measure(rig, command, length, None).cpu_seconds
    results = []
    for command in COMMANDS:
        short, long = seconds[command, lines], seconds[command, 10 * lines]
        text = f"{lines:,} lines in {short:.1f} s, ten times as many in {long:.1f} s: {long / short:.1f} times"
        results.append(report(long <= 12 * short, f"{command}, {text}"))
    return results


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--urls", type=int, default=100_000_000)
    parser.add_argument("--lines", type=int, default=1_000_000, help="the shorter log")
    parser.add_argument("--only", choices=["line", "hole", "distinct", "scaling"])
    options, flags = parser.parse_known_args()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        rig = Rig(options.binary, Path(name), flags)
        checks = {
            "line": lambda: obstacle(rig, "line"),
            "hole": lambda: obstacle(rig, "hole"),
            "scaling": lambda: scaling(rig, options.lines),
            "distinct": lambda: distinct(rig, options.urls),
        }
        chosen = [check for key, check in checks.items() if options.only in (None, key)]
        results = [result for check in chosen for result in check()]
    raise SystemExit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
