#!/usr/bin/env python3
"""Back-tests the forecasts: a full Squid's last requests, against what other settings really scored.

A model of Squid, which shares no code with the product, runs over a whole trace at each setting.
`replay` gets only the log of a short tail, and its forecasts are compared with the model's hits on
that tail. The traces are generated ones, the real ones in $TRACES, and any that you name.
"""

import gzip
import hashlib
import heapq
import json
import struct
import subprocess
import tempfile
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

from replaying import TRACES, generate, real_trace
from sidecar import arguments

# Seconds, object, bytes.
Request = tuple[float, int, int]
# An object, its size, and the number and last time of its requests.
Held = tuple[int, int, int, float]

MB = 1 << 20
HEADER_BYTES, OVERHEAD_BYTES, BLOCK_BYTES, LIMIT_BYTES, USABLE = 300, 400, 4096, 4 * MB, 0.9
GENERATED = {
    "zipf-0.6": "--objects 150000 --zipf 0.6 --beta 0.9 --one-timers 0",
    "zipf-0.9": "--objects 300000 --zipf 0.9 --beta 0.7 --one-timers 0.2",
}
# Cache sizes as shares of a trace's unique bytes, and tails as unique bytes over the cache's size.
SHARES, TAILS = [0.03, 0.1], [0.3, 0.6, 1.5]
SETTINGS = [("lru", 0.5), ("lru", 1), ("lru", 2), ("lru", 4), ("lfuda", 1), ("gdsf", 1), ("lfuda", 4), ("gdsf", 4)]
MEASURES = ["hit_ratio", "byte_hit_ratio"]
START_SECONDS = 1_700_000_000


def read(path: Path, most: int) -> list[Request]:
    """An object keeps its first size."""
    objects: dict[str, tuple[int, int]] = {}
    requests: list[Request] = []
    with gzip.open(path, "rt") if path.suffix == ".gz" else open(path) as lines:
        for line, _ in zip(lines, range(most)):
            time, name, size = line.split()[:3]
            requests.append((float(time), *objects.setdefault(name, (len(objects), max(int(size), 1)))))
    return [(START_SECONDS + time - requests[0][0], number, size) for time, number, size in requests]


def space(size: int) -> int:
    return -(-(size + OVERHEAD_BYTES) // BLOCK_BYTES) * BLOCK_BYTES


class Squid:
    """One `aufs` directory. The resident with the lowest rank goes first."""

    def __init__(self, policy: str, megabytes: int) -> None:
        self.policy, self.free, self.usable = policy, USABLE * megabytes * MB, USABLE * megabytes * MB
        self.held: OrderedDict[int, Held] = OrderedDict()
        self.ranks: dict[int, tuple[float, int, int]] = {}
        self.heap: list[tuple[float, int, int]] = []
        self.age = 0.0

    def serve(self, turn: int, request: Request) -> bool:
        time, number, size = request
        if size > LIMIT_BYTES or space(size) > self.usable:
            return False
        before = self.held.pop(number, None)
        if not before:
            self.free -= space(size)
            while self.free < 0:
                self.free += space(self.evict())
        count = before[2] + 1 if before else 1
        self.held[number] = (number, size, count, time)
        if self.policy != "lru":
            worth = count / (size + OVERHEAD_BYTES) if self.policy == "gdsf" else count
            self.ranks[number] = (self.age + worth, turn, number)
            heapq.heappush(self.heap, self.ranks[number])
        return bool(before)

    def evict(self) -> int:
        if self.policy == "lru":
            return self.held.popitem(last=False)[1][1]
        while self.ranks.get((rank := heapq.heappop(self.heap))[2]) != rank:
            pass
        self.age = self.ranks.pop(rank[2])[0]
        return self.held.pop(rank[2])[1]


def url(number: int) -> str:
    return f"http://site{number % 7}.example/{number}"


def swap_state(held: Iterable[Held]) -> bytes:
    def record(operation: int, word: int, double: int, rest: bytes) -> bytes:
        total = word + (double >> 32) + (double & 0xFFFFFFFF)
        checksum = ~((total - 1) % 0xFFFFFF + 1) & 0xFFFFFF
        return (struct.pack("<II", operation | checksum << 8, word) + rest).ljust(72, b"\0")

    records = [record(3, 2, 72, struct.pack("<I", 72))]
    for file, (number, size, count, time) in enumerate(held):
        key, size = hashlib.md5(b"\1" + url(number).encode()).digest(), size + OVERHEAD_BYTES
        fields = struct.pack("<4qQHH", int(time) - 1, int(time), -1, -1, size, min(count, 65535), 0x440)
        records.append(record(1, file, size, fields + key))
    return b"".join(records)


def tail_start(requests: list[Request], unique_bytes: float) -> int:
    seen: set[int] = set()
    for at in reversed(range(len(requests))):
        _, number, size = requests[at]
        if number not in seen and size <= LIMIT_BYTES:
            seen.add(number)
            unique_bytes -= size
            if unique_bytes <= 0:
                return at
    return 0


def record_cases(requests: list[Request], share: float, folder: Path) -> None:
    """Writes a folder for each tail, with a log, a squid.conf, a swap.state and the truth."""
    unique_bytes = sum({number: size for _, number, size in requests if size <= LIMIT_BYTES}.values())
    megabytes = max(2, round(unique_bytes * share / MB / 2) * 2)
    starts = {tail_start(requests, tail * megabytes * MB): tail for tail in TAILS}
    hits, journals = {}, {}
    for policy, scale in SETTINGS:
        squid, outcomes = Squid(policy, int(megabytes * scale)), bytearray()
        for turn, request in enumerate(requests):
            if turn in starts and (policy, scale) == ("lru", 1):
                journals[turn] = swap_state(squid.held.values())
            outcomes.append(squid.serve(turn, request))
        hits[policy, scale] = outcomes
    for start, tail in starts.items():
        case = folder / str(tail)
        case.mkdir(parents=True)
        sent = [size + HEADER_BYTES for _, _, size in requests[start:]]
        with open(case / "access.log", "w") as log:
            for (time, number, _), size, hit in zip(requests[start:], sent, hits["lru", 1][start:]):
                tag, route = ("TCP_HIT", "HIER_NONE/-") if hit else ("TCP_MISS", "HIER_DIRECT/192.0.2.2")
                print(f"{time:.3f} 0 192.0.2.1 {tag}/200 {size} GET {url(number)} - {route} -", file=log)
        (case / "squid.conf").write_text(f"cache_dir aufs /nonexistent {megabytes} 16 256\ncache_mem 0 MB\n")
        (case / "swap.state").write_bytes(journals[start])
        truth = [
            {"policy": policy, "scale": scale, "capacity_bytes": int(megabytes * scale) * MB, "hit_ratio": mean(hit[start:]),
             "byte_hit_ratio": sum(size for size, it in zip(sent, hit[start:]) if it) / sum(sent)}
            for (policy, scale), hit in hits.items()
        ]
        (case / "truth.json").write_text(json.dumps(truth))


@dataclass
class Result:
    trace: str
    tail: float
    listed: bool
    policy: str
    scale: float
    truth: float
    # `low`, `likely` and `high`; None where the product cannot tell.
    forecast: dict[str, float] | None
    wrong_keep: bool


def judge(binary: str, case: Path, listed: bool) -> Iterator[Result]:
    flags = ["--squid-conf", "squid.conf", "--format", "json", *(["--swap-state", "swap.state"] if listed else [])]
    said: dict[str, Any] = json.loads(subprocess.check_output([binary, "replay", "access.log", *flags], cwd=case))
    truths = json.loads((case / "truth.json").read_text())
    lru = {it["scale"]: it for it in truths if it["policy"] == "lru"}
    wrong_keep = said["advice"]["verdict"] == "keep" and any(lru[4][it] - lru[1][it] > 0.03 for it in MEASURES)
    for truth in truths:
        shadow = next(it for it in said["shadows"] if all(it[key] == truth[key] for key in ("policy", "capacity_bytes")))
        for measure in MEASURES:
            forecast = shadow["forecast"] and shadow["forecast"][measure]
            if truth is lru[1]:
                forecast = dict.fromkeys(["low", "likely", "high"], said["mirror"][measure])
            yield Result(case.parts[-3], float(case.name), listed, truth["policy"], truth["scale"], truth[measure], forecast, wrong_keep)


def table(title: str, groups: dict[str, list[Result]]) -> None:
    print(f"\n| {title} | ranges | hold the truth | width | error | worst error | cannot tell |\n|{'---|' * 7}")
    for name, results in groups.items():
        given = [(it.truth, it.forecast) for it in results if it.forecast]
        errors = [100 * abs(it["likely"] - truth) for truth, it in given]
        held = mean(it["low"] - 1e-9 <= truth <= it["high"] + 1e-9 for truth, it in given)
        width = 100 * mean(it["high"] - it["low"] for _, it in given)
        print(f"| {name} | {len(given)} | {held:.0%} | {width:.1f} | {mean(errors):.1f} | {max(errors):.1f} | {len(results) - len(given)} |")


def grouped(results: Iterable[Result], label: str) -> dict[str, list[Result]]:
    groups = defaultdict(list)
    for result in results:
        groups[label.format(**vars(result))].append(result)
    return dict(sorted(groups.items()))


def report(results: list[Result]) -> None:
    sizes = [it for it in results if it.policy == "lru" and it.scale != 1]
    alone = [it for it in sizes if not it.listed]
    by = [grouped(alone, label) for label in ["{scale} times the size", "a tail of {tail}", "{trace}"]]
    table("another size, from the log alone", {"all": alone} | by[0] | by[1] | by[2])
    table("with swap.state", grouped((it for it in sizes if it.listed), "{scale} times the size"))
    policies, label = [it for it in results if it.policy != "lru"], "{policy}, {scale} times the size"
    alone = [it for it in policies if not it.listed]
    table("another policy", grouped(alone, label) | grouped((it for it in policies if it.listed), label + ", with swap.state"))
    mirrors = [it for it in results if it.listed and (it.policy, it.scale) == ("lru", 1)]
    errors = [100 * abs(it.forecast["likely"] - it.truth) for it in mirrors if it.forecast]
    print(f"\nWith swap.state the mirror is {mean(errors):.2f} points off on average, and {max(errors):.2f} at worst.")
    print(f"Runs that said keep where four times the size gains over 3 points: {sum(it.wrong_keep for it in results) // len(SETTINGS) // len(MEASURES)}.")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("traces", nargs="*", type=Path, help="more traces, as lines of `seconds id size`")
    parser.add_argument("--requests", type=int, default=1_000_000, help="the most to take of a trace")
    parser.add_argument("--cases", type=Path, help="keep the recorded cases here, and use those that it has")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = options.cases or Path(scratch, "cases")
        traces = {name: Path(scratch, name) for name in GENERATED} | {name: real_trace(name) for name in TRACES}
        for name, path in (traces | {path.name.split(".")[0]: path for path in options.traces}).items():
            if (root / name).exists():
                continue
            if name in GENERATED:
                generate(options.binary, path, f"--requests 400000 --rate 1 {GENERATED[name]}")
            requests = read(path, options.requests)
            for share in SHARES:
                record_cases(requests, share, root / name / str(share))
        cases = sorted(root.glob("*/*/*"))
        report([it for case in cases for listed in (False, True) for it in judge(options.binary, case, listed)])


if __name__ == "__main__":
    main()
