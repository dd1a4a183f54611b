#!/usr/bin/env python3
"""Makes the CRAN tables of docs/ranking.md: `auto` beside libCacheSim's policies, and its writes.

Needs `pip install libcachesim==0.3.5`, and a folder of daily logs such as 2014-01-03.csv.gz.
"""

import os
import random
import struct
import tempfile
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import cran_trace
from cran_trace import Request
from replaying import Shadow, replay
from sidecar import arguments, leave_out

SIZES = "1%,5%,20%"
RIVALS = "LRB,ThreeLCache,S3FIFO,Sieve,ARC,WTinyLFU"
BUDGETS_MB = [256, 1024, 4096, 16384]
MB = 1 << 20


def write_binary(trace: list[Request], path: Path) -> None:
    """In libCacheSim's oracleGeneral format. No online policy reads the next request's place."""
    record = struct.Struct("<IQIq")
    path.write_bytes(b"".join(record.pack(*request, -1) for request in trace))


def rival(name: str, trace: Path, capacity: int) -> float:
    import libcachesim

    reader = libcachesim.TraceReader(str(trace), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    _, byte_misses = getattr(libcachesim, name)(capacity, hashpower=18).process_trace(reader)
    return 1 - float(byte_misses)


def random_admission(trace: list[Request], capacity: int, chance: float) -> tuple[int, int]:
    """The hit bytes and written bytes of an LRU cache that stores each miss by chance."""
    draw = random.Random(1).random
    held: OrderedDict[int, int] = OrderedDict()
    used = hit = written = 0
    for _, number, size in trace:
        if number in held:
            held.move_to_end(number)
            hit += size
        elif draw() < chance:
            held[number] = size
            used += size
            written += size
            while used > capacity:
                used -= held.popitem(last=False)[1]
    return hit, written


def random_admission_writing(trace: list[Request], ours: Shadow) -> tuple[int, int]:
    """As `random_admission`, with a chance at which it writes as much as `ours` or a little more."""
    wanted = ours["written_bytes"]
    chance = wanted / (ours["bytes"] - ours["hit_bytes"]) / 2
    for _ in range(8):
        hit, written = random_admission(trace, ours["capacity_bytes"], chance)
        if wanted <= written <= 1.06 * wanted or chance == 1:
            break
        chance = min(1, chance * 1.03 * wanted / max(written, 1))
    return hit, written


def hits_table(ratios: dict[str, list[float]]) -> Iterator[str]:
    yield "| byte hits, % | at 1% | at 5% | at 20% | gap closed |\n|---|---|---|---|---|"
    cells = list(zip(ratios["`lru`"], ratios["`belady`"]))
    closed = {name: mean((ours - lru) / (best - lru) for ours, (lru, best) in zip(row, cells))
              for name, row in ratios.items()}
    for name in sorted(closed, key=lambda name: -closed[name]):
        yield f"| {name} | {' | '.join(f'{100 * ratio:.2f}' for ratio in ratios[name])} | {closed[name]:.0%} |"


def low_writes_table(low: list[Shadow], lru: list[Shadow]) -> Iterator[str]:
    yield "| `auto:writes=low` | at 1% | at 5% | at 20% | mean |\n|---|---|---|---|---|"
    points = [100 * (ours["byte_hit_ratio"] - theirs["byte_hit_ratio"]) for ours, theirs in zip(low, lru)]
    writes = [ours["written_bytes"] / theirs["written_bytes"] for ours, theirs in zip(low, lru)]
    yield f"| byte hits less LRU's, in points | {' | '.join(f'{x:+.2f}' for x in [*points, mean(points)])} |"
    yield f"| writes over LRU's | {' | '.join(f'{x:.2f}' for x in [*writes, mean(writes)])} |"


def budget_table(binary: str, path: Path, trace: list[Request]) -> Iterator[str]:
    yield "| policy | MB written a day | byte hits, % | random admission: MB a day | its byte hits, % |"
    yield "|---|---|---|---|---|"
    day_mb = MB * max(1, (trace[-1][0] - trace[0][0]) / 86400)
    policies = [f"auto:writes={budget}MB/day" for budget in BUDGETS_MB]
    for policy, (ours,) in replay(binary, path, [*policies, "auto", "lru"], "5%").items():
        by_chance = "|"
        if policy in policies:
            hit, written = random_admission_writing(trace, ours)
            by_chance = f"{written / day_mb:,.0f} | {100 * hit / ours['bytes']:.1f}"
        own = f"{ours['written_bytes'] / day_mb:,.0f} | {100 * ours['byte_hit_ratio']:.1f}"
        yield f"| `{policy}` | {own} | {by_chance} |"


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("logs", type=Path, nargs="?", default=os.environ.get("CRAN_LOGS"), help="default: $CRAN_LOGS")
    parser.add_argument("--rivals", default=RIVALS, help="libCacheSim's; LRB takes minutes (default: %(default)s)")
    options = parser.parse_args()
    trace = cran_trace.requests(options.logs) if options.logs else []
    if not trace:
        leave_out("there are no CRAN logs; name a folder of files such as 2014-01-03.csv.gz, or set CRAN_LOGS")
    sizes = {number: size for _, number, size in trace}
    print(f"{len(trace):,} requests for {len(sizes):,} files of {sum(sizes.values()) / MB / 1024:.1f} GB\n")
    with tempfile.TemporaryDirectory() as folder:
        text, binary = Path(folder, "cran.tr"), Path(folder, "cran.oracleGeneral")
        cran_trace.write(trace, text)
        write_binary(trace, binary)
        ours = replay(options.binary, text, ["lru", "belady", "auto", "auto:writes=low"], SIZES)
        low = ours.pop("auto:writes=low")
        ratios = {f"`{name}`": [cell["byte_hit_ratio"] for cell in cells] for name, cells in ours.items()}
        for name in filter(None, options.rivals.split(",")):
            ratios[name] = [rival(name, binary, cell["capacity_bytes"]) for cell in low]
        budgets = budget_table(options.binary, text, trace)
        for table in [hits_table(ratios), low_writes_table(low, ours["lru"]), budgets]:
            print(*table, sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    main()
