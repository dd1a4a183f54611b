#!/usr/bin/env python3
"""Makes the table of docs/ranking.md: every policy on real traces."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from replaying import TRACES, Shadow, catalogue, real_trace, replay
from sidecar import arguments

SIZES = "1%,5%,20%"
VARIANTS = ["auto:goal=requests", "auto:writes=low", "lrv:cost=requests", "delayed+lrv", "auxiliary+size-lru",
            "luv:cost=bytes"]

Cells = list[Shadow]


def measure(binary: str, traces: list[Path]) -> dict[str, Cells]:
    policies = [policy for policy in catalogue(binary) if policy != "two-level+lru"]
    results: dict[str, Cells] = {}
    for trace in traces:
        for policy, shadows in replay(binary, trace, policies + VARIANTS, SIZES).items():
            results.setdefault(policy, []).extend(shadows)
        # The memory cache is carved out of the size, so that the comparison is fair.
        for shadow in results["lru"][-3:]:
            memory = shadow["capacity_bytes"] // 8
            names = [f"two-level:memory={memory}+{policy}" for policy in ["lru", "pgds"]]
            for name, shadows in replay(binary, trace, names, str(shadow["capacity_bytes"] - memory)).items():
                results.setdefault(name.replace(f":memory={memory}", ""), []).extend(shadows)
    return results


def ratios(ours: Cells, theirs: Cells, field: str) -> list[float]:
    return [a[field] / b[field] for a, b in zip(ours, theirs)]


def ranking(results: dict[str, Cells]) -> Iterator[str]:
    lru = results["lru"]
    yield "| | policy | score | worst cell | hits, % | byte hits, % | writes |\n|---|---|---|---|---|---|---|"
    scores = {name: ratios(cells, lru, "byte_hit_ratio") for name, cells in results.items()}
    for rank, name in enumerate(sorted(scores, key=lambda name: -mean(scores[name])), 1):
        hits, byte_hits = (100 * mean(cell[f] for cell in results[name]) for f in ["hit_ratio", "byte_hit_ratio"])
        writes = mean(ratios(results[name], lru, "written_bytes"))
        yield (f"| {rank} | `{name}` | {mean(scores[name]):.3f} | {min(scores[name]):.2f} "
               f"| {hits:.1f} | {byte_hits:.1f} | {writes:.2f} |")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("traces", type=Path, nargs="*", help="default: the three of docs/ranking.md")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="replace the table in this page")
    options = parser.parse_args()
    results = measure(options.binary, options.traces or [real_trace(name) for name in TRACES])
    table = "\n".join(ranking(results)) + "\n"
    if options.update:
        old = re.escape(table.splitlines()[0]) + r"\n(\|.*\n)*"
        options.update.write_text(re.sub(old, table, options.update.read_text()))
    else:
        print(table)


if __name__ == "__main__":
    main()
