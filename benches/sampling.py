#!/usr/bin/env python3
"""Runs 24 shadows within a memory budget, and compares some of them with exact runs.

By default the largest cache holds 100 M objects, and an exact run needs 12 GB of memory.
`--shrink 10` divides the traffic, the caches and the budget by ten.
"""

import json
import os
import subprocess
from typing import Any

from sidecar import arguments, machine

POLICIES = ["lru", "gdsf", "lfuda", "lrv", "delayed+lrv", "auto"]
SIZES_GB = [320, 640, 1280, 2560]
CHECKED = [("lru", 320), ("lru", 2560), ("gdsf", 320), ("lrv", 1280), ("auto", 640)]


def replay(
    binary: str, shrink: int, policies: list[str], sizes_gb: list[int], memory: int
) -> tuple[dict[str, Any], int]:
    """The figures, and the peak resident memory in bytes."""
    workload = ["--requests", str(250_000_000 // shrink), "--objects", str(300_000_000 // shrink)]
    workload += ["--zipf", "0.7", "--beta", "1", "--max-size", "4GB", "--rate", str(1000 / shrink)]
    source = subprocess.Popen([binary, "model", "generate", *workload], stdout=subprocess.PIPE)
    sizes = ",".join(str((size << 30) // shrink) for size in sizes_gb)
    flags = ["--policy", ",".join(policies), "--size", sizes, "--memory", str(memory), "--format", "json"]
    child = subprocess.Popen([binary, "replay", "-", *flags], stdin=source.stdout, stdout=subprocess.PIPE)
    assert child.stdout is not None
    figures = json.load(child.stdout)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0 and source.wait() == 0
    return figures, usage.ru_maxrss * 1024


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--shrink", type=int, default=1)
    options = parser.parse_args()
    print(machine())
    figures, peak = replay(options.binary, options.shrink, POLICIES, SIZES_GB, (1 << 30) // options.shrink)
    shadows = figures["shadows"]
    print(f"{len(shadows)} shadows in {peak >> 20} MB, on one object in {1 / figures['sample_rate']:.0f}")
    print(f"{'':16}{'objects':>12}{'requests':>10}{'error':>8}{'bytes':>8}{'error':>8}")
    for policy, size in CHECKED:
        sampled = shadows[POLICIES.index(policy) * len(SIZES_GB) + SIZES_GB.index(size)]
        exact = replay(options.binary, options.shrink, [policy], [size], 64 << 30)[0]["shadows"][0]
        assert not exact["sampled"]
        row = f"{f'{policy} {size / options.shrink:g}GB':16}{exact['objects']:12}  "
        for ratio in ["hit_ratio", "byte_hit_ratio"]:
            row += f"{100 * exact[ratio]:8.2f}{100 * (sampled[ratio] - exact[ratio]):+8.2f}"
        print(row, flush=True)


if __name__ == "__main__":
    main()
