#!/usr/bin/env python3
"""Makes the tables of docs/ranking.md: every policy on real traces, and the papers' claims."""

import re
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from replaying import Shadow, catalogue, replay
from sidecar import arguments

SIZES = "1%,5%,20%"
VARIANTS = ["auto:goal=requests", "auto:writes=low", "lrv:cost=requests", "delayed+lrv", "auxiliary+size-lru"]
LUV = [f"luv:cost={cost}:lambda={decay}" for cost in ["requests", "bytes"]
       for decay in ["0", "0.00001", "0.0001", "0.001", "0.01", "0.1"]]
SURVEYED = ["lru", "hyper-g", "size", "gds", "hybrid"]

Cells = list[Shadow]


def measure(binary: str, traces: list[Path]) -> dict[str, Cells]:
    policies = [policy for policy in catalogue(binary) if policy != "two-level+lru"]
    results: dict[str, Cells] = {}
    for trace in traces:
        for policy, shadows in replay(binary, trace, policies + VARIANTS + LUV + ["luv:cost=bytes"], SIZES).items():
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


def label(name: str) -> str:
    return name if " " in name else f"`{name}`"


def ranking(results: dict[str, Cells]) -> Iterator[str]:
    lru = results["lru"]
    yield "| | policy | score | worst cell | hits, % | byte hits, % | writes |\n|---|---|---|---|---|---|---|"
    scores = {name: ratios(cells, lru, "byte_hit_ratio") for name, cells in results.items() if name not in LUV}
    for rank, name in enumerate(sorted(scores, key=lambda name: -mean(scores[name])), 1):
        hits, byte_hits = (100 * mean(cell[f] for cell in results[name]) for f in ["hit_ratio", "byte_hit_ratio"])
        writes = mean(ratios(results[name], lru, "written_bytes"))
        yield (f"| {rank} | `{name}` | {mean(scores[name]):.3f} | {min(scores[name]):.2f} "
               f"| {hits:.1f} | {byte_hits:.1f} | {writes:.2f} |")


def claims(results: dict[str, Cells]) -> Iterator[str]:
    def compare(ours: str, theirs: str, *fields: str) -> Iterator[str]:
        for field in fields:
            each = ratios(results[ours], results[theirs], field)
            above = sum(ratio > 1 for ratio in each)
            yield (f"| {label(ours)} over {label(theirs)} | `{field}` | {mean(each):.2f} "
                   f"| {min(each):.2f} to {max(each):.2f} | {above} of {len(each)} |")

    yield "| comparison | measure | mean | range | cells above 1 |\n|---|---|---|---|---|"
    yield from compare("lrv", "lru", "byte_hit_ratio", "hit_ratio")
    yield from compare("delayed+lru", "lru", "written_bytes", "cache_effectiveness", "byte_hit_ratio")
    yield from compare("two-level+pgds", "pgds", "written_bytes", "cache_effectiveness", "byte_hit_ratio")
    first_fit, until_fit = (f"vsoc:order=lru:select={select}" for select in ["first-fit", "until-fit"])
    yield from compare(first_fit, until_fit, "hit_ratio", "byte_hit_ratio")
    for field in ["hit_ratio", "byte_hit_ratio", "delay_saving_ratio"]:
        # As in the survey, LUV is tuned with hindsight for each cell and measure.
        for best, names in [("LUV, tuned,", LUV), ("the best of the survey's five", SURVEYED)]:
            by_cell = zip(*(results[name] for name in names))
            results[best] = [max(cells, key=lambda cell: cell[field]) for cells in by_cell]
        yield from compare("LUV, tuned,", "the best of the survey's five", field)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("traces", type=Path, nargs="+")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="replace the tables in this page")
    options = parser.parse_args()
    results = measure(options.binary, options.traces)
    for table in ["\n".join(rows(results)) + "\n" for rows in [ranking, claims]]:
        if options.update:
            old = re.escape(table.splitlines()[0]) + r"\n(\|.*\n)*"
            options.update.write_text(re.sub(old, table, options.update.read_text()))
        else:
            print(table)


if __name__ == "__main__":
    main()
