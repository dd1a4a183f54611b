#!/usr/bin/env python3
"""Times `replay` on one log as a plain file, as compressed rotations, and through a decompressor."""

import json
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from sidecar import arguments, machine

REQUESTS = 2_000_000
ROTATIONS = 8
# One small sampled cache, so that reading is most of the work.
REPLAY = "replay --policy lru --size 1GB --sample 1% --format json"


def seconds(command: str, folder: Path) -> float:
    start = time.perf_counter()
    figures = json.loads(subprocess.check_output(command, shell=True, cwd=folder))
    assert figures["actual"]["requests"] == REQUESTS
    return time.perf_counter() - start


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    replay = f"'{Path(args.binary).resolve()}' {REPLAY}"
    ways = {
        "one plain file": f"{replay} whole",
        f"{ROTATIONS} gzip files": f"{replay} part*.gz",
        "the same through `gzip -dc`": f"gzip -dc part*.gz | {replay} -",
        f"{ROTATIONS} bzip2 files": f"{replay} part*.bz2",
        "the same through `bzip2 -dc`": f"bzip2 -dc part*.bz2 | {replay} -",
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flags = f"--requests {REQUESTS} --objects 1000000 --zipf 0.8 --format squid --squid-size 4GB"
        subprocess.check_call([args.binary, "model", "generate", *flags.split(), "--output", folder / "whole"])
        pack = f"split -n l/{ROTATIONS} whole part && gzip -k part?? && bzip2 part??"
        subprocess.check_call(pack, shell=True, cwd=folder)
        rounds = [[seconds(command, folder) for command in ways.values()] for _ in range(args.rounds)]
    medians = [statistics.median(times) for times in zip(*rounds)]
    print(f"{REQUESTS:,} native lines; the median of {args.rounds} rounds. {machine()}\n")
    print("| input | seconds | times the plain file |\n|---|---|---|")
    for way, median in zip(ways, medians):
        print(f"| {way} | {median:.2f} | {median / medians[0]:.1f} |")


if __name__ == "__main__":
    main()
