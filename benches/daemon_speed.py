#!/usr/bin/env python3
"""Measures the daemon with its default shadows: on a backlog, at 5,000 lines a second, and idle."""

import itertools
import random
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import BinaryIO

from sidecar import Daemon, arguments, generate, machine, squid_conf

PACE = 5000


def timed(command: list[str]) -> float:
    start = time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return time.monotonic() - start


def share_of_core(daemon: Daemon, log: BinaryIO, lines: list[bytes], seconds: float) -> float:
    """Spreads `lines` over `seconds`, one write each as Squid does."""
    start, cpu = time.monotonic(), daemon.cpu_seconds()
    for turn, line in enumerate(lines):
        if (early := start + seconds * turn / len(lines) - time.monotonic()) > 0:
            time.sleep(early)
        log.write(line)
    time.sleep(max(0.0, start + seconds - time.monotonic()))
    return (daemon.cpu_seconds() - cpu) / (time.monotonic() - start)


def delay_ms(daemon: Daemon, log: BinaryIO, model: bytes, pause_seconds: float) -> float:
    """How long a line, written after a pause, takes to reach the live cache."""
    time.sleep(pause_seconds * random.uniform(1, 1.5))
    fields = model.split()
    fields[3], fields[6] = b"TCP_MISS/200", f"http://example.org/probe/{time.time_ns()}".encode()
    question = f"EXPLAIN {fields[6].decode()}"
    start = time.monotonic()
    log.write(b" ".join(fields) + b"\n")
    daemon.wait_until(lambda: bool(daemon.ask(question)["count"]), 0.0005)
    return 1000 * (time.monotonic() - start)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--lines", type=int, default=5_000_000, help="the backlog")
    parser.add_argument("--seconds", type=int, default=20, help="at a steady pace, and again idle")
    parser.add_argument("--cache-mb", type=int, default=4096)
    options = parser.parse_args()
    binary, backlog, seconds = options.binary, options.lines, options.seconds

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path, conf = folder / "access.log", squid_conf(folder, options.cache_mb)
        traffic = ["--objects", "2000000", "--squid-size", f"{options.cache_mb}MB"]
        command = generate(binary, backlog + PACE * seconds, *traffic)
        with subprocess.Popen(command, stdout=subprocess.PIPE) as source, path.open("wb") as log:
            assert source.stdout
            log.writelines(itertools.islice(source.stdout, backlog))
            later = list(source.stdout)

        print(machine())
        print(f"wc -l:   {backlog / timed(['wc', '-l', str(path)]):12,.0f} lines a second")
        replay_seconds = timed([binary, "replay", str(path), "--squid-conf", conf])
        print(f"replay:  {backlog / replay_seconds:12,.0f} lines a second")

        start = time.monotonic()
        daemon = Daemon([binary], folder, ["--squid-conf", conf, "--from-start"])
        with daemon, path.open("ab", buffering=0) as log:
            daemon.wait_until(lambda: daemon.lines() >= backlog // 2)
            halfway, lines_left = time.monotonic(), backlog - daemon.lines()
            daemon.wait_until(lambda: daemon.lines() == backlog)
            warm_rate = lines_left / (time.monotonic() - halfway)
            elapsed, shadows = time.monotonic() - start, len(daemon.ask("STATUS")["shadows"])
            print(
                f"backlog: {backlog / elapsed:12,.0f} lines a second with {shadows} shadows, "
                f"{replay_seconds / elapsed:.2f} of replay's speed, "
                f"{1e6 * daemon.cpu_seconds() / backlog:.2f} us of CPU a line"
            )
            print(f"its second half: {warm_rate:,.0f} lines a second")
            print(f"{PACE:,} lines a second: {share_of_core(daemon, log, later, seconds):.2%} of a core")
            time.sleep(2)
            print(f"idle: {share_of_core(daemon, log, [], seconds):.3%} of a core")
            for when, pause_seconds, count in [("in traffic", 0.02, 100), ("after a lull", 0.7, 10)]:
                delays = [delay_ms(daemon, log, later[-1], pause_seconds) for _ in range(count)]
                median, worst = statistics.median(delays), max(delays)
                print(f"log to live cache {when}: median {median:.1f} ms, worst {worst:.1f} ms")


if __name__ == "__main__":
    main()
