#!/usr/bin/env python3
"""Times `replay` beside libCacheSim, and measures the memory that an object takes.

Needs `pip install libcachesim==0.3.5` and 2 GB of temporary space.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sidecar import arguments, machine

REQUESTS = 10_000_000
# Enough to fill the buffers, whose size is the same for any number of objects.
BASE_OBJECTS = 1_000_000
WORKLOAD = ["--requests", str(REQUESTS), "--objects", "2000000", "--zipf", "0.8", "--beta", "1"]

# Only the simulation is timed: not Python's start, the import, or making the cache.
PEER = """
import sys, time, libcachesim
reader = libcachesim.TraceReader(sys.argv[1], libcachesim.TraceType.ORACLE_GENERAL_TRACE)
cache = libcachesim.LRU(4 << 30)
start = time.perf_counter()
misses, _ = cache.process_trace(reader)
print(time.perf_counter() - start, 1 - misses)
"""


def peer(trace: Path) -> tuple[float, float]:
    """libCacheSim's seconds and hit ratio."""
    output = subprocess.check_output([sys.executable, "-c", PEER, trace], stderr=subprocess.DEVNULL)
    seconds, hit_ratio = output.split()[-2:]
    return float(seconds), float(hit_ratio)


def replay(binary: str, path: Path, policy: str) -> tuple[float, float]:
    """Our seconds, from start to exit, and hit ratio."""
    start = time.perf_counter()
    flags = ["--policy", policy, "--size", "4GB", "--format", "json"]
    shadow = json.loads(subprocess.check_output([binary, "replay", path, *flags]))["shadows"][0]
    assert shadow["requests"] == REQUESTS and not shadow["sampled"]
    return time.perf_counter() - start, shadow["hit_ratio"]


def count_lines(log: Path) -> tuple[float, float]:
    start = time.perf_counter()
    subprocess.check_output(["wc", "-l", log])
    return time.perf_counter() - start, float("nan")


def speed(binary: str, folder: Path, rounds: int) -> None:
    trace, log = folder / "zipf.oracleGeneral", folder / "access.log"
    generate = [binary, "model", "generate", *WORKLOAD]
    subprocess.check_call([*generate, "--format", "oracle", "--output", trace])
    subprocess.check_call([*generate, "--format", "squid", "--squid-size", "4GB", "--output", log])
    os.sync()
    runs = {
        "libCacheSim LRU, binary trace": lambda: peer(trace),
        "lru, binary trace": lambda: replay(binary, trace, "lru"),
        "lru, Squid log": lambda: replay(binary, log, "lru"),
        "lrv, Squid log": lambda: replay(binary, log, "lrv"),
        "auto, Squid log": lambda: replay(binary, log, "auto"),
        "wc -l, Squid log": lambda: count_lines(log),
    }
    # Taking turns spreads the machine's moods over all of them.
    results = list(zip(*([run() for run in runs.values()] for _ in range(rounds))))
    medians = [statistics.median(seconds for seconds, _ in result) for result in results]
    print(f"{'':32}{'M requests/s':>13}{'x peer':>8}{'hit ratio':>11}")
    for name, seconds, result in zip(runs, medians, results):
        print(f"{name:32}{REQUESTS / seconds / 1e6:13.1f}{medians[0] / seconds:8.2f}{result[0][1]:11.4f}")


def peak_bytes(binary: str, policy: str, objects: int) -> int:
    """The peak resident memory of a replay of distinct objects into a cache with room for all."""
    workload = ["--requests", str(objects), "--beta", "1", "--one-timers", "1"]
    source = subprocess.Popen([binary, "model", "generate", *workload], stdout=subprocess.PIPE)
    flags = ["--policy", policy, "--size", "100TB", "--memory", "8GB"]
    child = subprocess.Popen([binary, "replay", "-", *flags], stdin=source.stdout, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0 and source.wait() == 0
    return usage.ru_maxrss * 1024


def memory(binary: str) -> None:
    # The index grows in steps, so the cost of an object depends on how many there are.
    counts = [8_000_000, 8_600_000, 9_200_000, 9_800_000]
    for name, policy in [("lrv resident", "lrv"), ("auto resident", "auto"), ("URL cache entry", "delayed+lru")]:
        base = peak_bytes(binary, policy, BASE_OBJECTS)
        each = [(peak_bytes(binary, policy, count) - base) / (count - BASE_OBJECTS) for count in counts]
        print(f"{name:32}{min(each):.1f} to {max(each):.1f} bytes")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="the median is shown")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        speed(options.binary, Path(folder), options.rounds)
    memory(options.binary)


if __name__ == "__main__":
    main()
