#!/usr/bin/env python3
"""Times the default `replay --squid-conf` beside one libCacheSim LRU, and measures what sampling costs it.

Needs `pip install libcachesim==0.3.5` and 4 GB of temporary space.
"""

import json
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from sidecar import arguments, generate, machine, squid_conf
from speed import peer

REQUESTS = 3_000_000
WORKLOAD = ["--objects", "2000000", "--zipf", "0.8", "--max-size", "4000000"]
MEASURES = ["hit_ratio", "byte_hit_ratio"]


def write_log(binary: str, folder: Path, requests: int) -> None:
    subprocess.check_call(generate(binary, requests, *WORKLOAD, "--squid-size", "4GB", "--output", str(folder / "access.log")))
    os.sync()


def replay(binary: str, folder: Path, *flags: str) -> tuple[float, int, dict[str, Any]]:
    """The seconds from start to exit, the peak memory in MB, and the JSON."""
    command = [binary, "replay", "--squid-conf", squid_conf(folder, 4096), "--format", "json", *flags]
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        seconds = time.perf_counter() - start
        assert status == 0
        output.seek(0)
        return seconds, usage.ru_maxrss >> 10, json.load(output)


def compare(sampled: dict[str, Any], exact: dict[str, Any]) -> None:
    pairs = list(zip(sampled["shadows"], exact["shadows"], strict=True))
    assert not any(shadow["sampled"] for _, shadow in pairs)
    errors = [100 * abs(a["forecast"][it]["likely"] - b["forecast"][it]["likely"]) for a, b in pairs for it in MEASURES]
    mirror = max(100 * abs(sampled["mirror"][it] - exact["mirror"][it]) for it in MEASURES)
    same = sampled["advice"]["squid_conf"] == exact["advice"]["squid_conf"]
    print(f"against an exact run: `likely` differs by {statistics.mean(errors):.2f} points on average and {max(errors):.2f} at worst,")
    print(f"the mirror by {mirror:.2f}, and the advice is {'the same' if same else 'NOT the same'}")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--rounds", type=int, default=7, help="the median is shown")
    options = parser.parse_args()
    binary = options.binary
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trace = folder / "zipf.oracleGeneral"
        subprocess.check_call([binary, "model", "generate", "-n", str(REQUESTS), *WORKLOAD, "--format", "oracle", "--output", trace])
        write_log(binary, folder, REQUESTS)
        rounds = [(peer(trace)[0], *replay(binary, folder)) for _ in range(options.rounds)]
        ratios = sorted(ours / theirs for theirs, ours, _, _ in rounds)
        seconds, (_, _, megabytes, sampled) = statistics.median(it[1] for it in rounds), rounds[0]
        print(f"{len(sampled['shadows'])} shadows on 3 M lines: {seconds:.2f} s, {REQUESTS / seconds / 1e6:.1f} M lines a second, {megabytes} MB")
        print(f"{statistics.median(ratios):.2f} times the peer's time ({ratios[0]:.2f} to {ratios[-1]:.2f})")

        exact_seconds, _, exact = replay(binary, folder, "--exact", "--memory", "8GB")
        print(f"--exact: {exact_seconds:.1f} s")
        compare(sampled, exact)

        write_log(binary, folder, 10 * REQUESTS)
        long_seconds, long_megabytes, _ = replay(binary, folder)
        print(f"ten times the log: {long_seconds / seconds:.1f} times the time, {long_megabytes} MB")


if __name__ == "__main__":
    main()
