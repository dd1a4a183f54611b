#!/usr/bin/env python3
"""Makes the tables of docs/papers.md: the papers' claims, tested on real traces."""

import gzip
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

from replaying import TRACES, Shadow, fit, generate, real_trace, replay
from sidecar import arguments

SIZES = "1%,5%,20%"
FIRST_FIT, UNTIL_FIT = (f"vsoc:order=lru:select={select}" for select in ["first-fit", "until-fit"])
LUV = [f"luv:cost={cost}:lambda={decay}" for cost in ["requests", "bytes"]
       for decay in ["0", "0.00001", "0.0001", "0.001", "0.01", "0.1"]]
SURVEYED = ["lru", "hyper-g", "size", "gds", "hybrid"]
OTHERS = ["lrv", "delayed+lru", "pgds", "gamma-size-lru", "gdsf", "lfuda", FIRST_FIT, UNTIL_FIT]
# Chang's 128 MB of memory is an eighth of the disk of 1 GB that the paper looks at most closely.
MEMORY_PARTS = 8
GAMMA_RIVALS = ["lfuda", "lru", "lfu-perfect"]
# The h that Psounis et al. set for their real traces, and the second workload of their Table 4.
PAPERS_HISTORY = 1000
MODEL = "-n 1500000 --objects 10000 --zipf 0.5 --history 100 --beta 0.75 --median-size 1 --size-spread 0"
GAMMAS = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0]

# A policy's figures on each trace at each size.
Cells = list[Shadow]
Results = dict[str, Cells]


def measure(binary: str, traces: list[Path]) -> Results:
    results: Results = {}
    for trace in traces:
        plain = replay(binary, trace, SURVEYED + OTHERS + LUV, SIZES)
        for policy, cells in plain.items():
            results.setdefault(policy, []).extend(cells)
        for size in (cell["capacity_bytes"] for cell in plain["lru"]):
            memory = size // MEMORY_PARTS
            names = {f"two-level:memory={memory}+{policy}": f"two-level+{policy}" for policy in ["lru", "pgds"]}
            for setup, disk in [("equal disks", size), ("equal total", size - memory)]:
                for name, cells in replay(binary, trace, list(names), str(disk)).items():
                    results.setdefault(f"{names[name]}, {setup}", []).extend(cells)
    return results


def header(*columns: str) -> str:
    return f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|"


def compare(label: str, ours: Cells, theirs: Cells, *fields: str) -> Iterator[str]:
    for field in fields:
        each = [a[field] / b[field] for a, b in zip(ours, theirs, strict=True)]
        above = f"{sum(ratio > 1 for ratio in each)} of {len(each)}"
        yield f"| {label} | `{field}` | {mean(each):.2f} | {min(each):.2f} to {max(each):.2f} | {above} |"


def comparisons(title: str, results: Results, *rows: tuple[str, str, str]) -> Iterator[str]:
    """Each row is our policy, the one that it is divided by, and the measures."""
    yield header(title, "measure", "mean", "range", "cells above 1")
    for ours, theirs, fields in rows:
        policy, comma, setup = ours.partition(",")
        label = f"`{policy}` over `{theirs}`{comma}{setup}"
        yield from compare(label, results[ours], results[theirs], *fields.split())


def survey(results: Results) -> Iterator[str]:
    yield header("LUV", "measure", "mean", "range", "cells above 1")
    for field in ["hit_ratio", "byte_hit_ratio", "delay_saving_ratio"]:
        # As in the survey, LUV is tuned with hindsight for each cell and measure.
        luv, rivals = (
            [max(cell, key=lambda shadow: shadow[field]) for cell in zip(*(results[name] for name in names))]
            for names in [LUV, SURVEYED]
        )
        yield from compare("`luv`, tuned, over the best of the five", luv, rivals, field)


@dataclass
class EqualSizes:
    """A trace whose objects all have size 1, in a cache for `objects` of them."""

    label: str
    objects: int
    history: int
    hits: dict[str, float]
    """In percent, by policy, after the warm-up."""

    def rule(self, history: int) -> float:
        """h / K, within gamma's range of 1 / K to 1."""
        return min(1.0, max(1, history) / self.objects)

    def at(self, gamma: float) -> float:
        return self.hits[f"gamma-lru:gamma={gamma}"]


def measure_equal_sizes(binary: str, lines: list[str], caches: dict[str, int]) -> Iterator[EqualSizes]:
    """The first third warms the cache. Its hits are found by replaying it alone, and subtracted."""
    with tempfile.TemporaryDirectory() as folder:
        whole, start = Path(folder, "whole"), Path(folder, "start")
        whole.write_text("".join(lines))
        start.write_text("".join(lines[: len(lines) // 3]))
        history = fit(binary, whole, Path(folder, "model"))["history"]
        for label, objects in caches.items():
            run = EqualSizes(label, objects, history, {})
            gammas = sorted({*GAMMAS, run.rule(history), run.rule(PAPERS_HISTORY)})
            policies = GAMMA_RIVALS + [f"gamma-lru:gamma={gamma}" for gamma in gammas]
            after, before = (replay(binary, trace, policies, str(objects)) for trace in [whole, start])
            for policy in policies:
                hits, requests = (after[policy][0][key] - before[policy][0][key] for key in ["hits", "requests"])
                run.hits[policy] = 100 * hits / requests
            yield run


def real_runs(binary: str, trace: Path) -> Iterator[EqualSizes]:
    requests = [line.split() for line in gzip.decompress(trace.read_bytes()).decode().splitlines()]
    distinct = len({name for _, name, _ in requests})
    caches = {f"`{trace.name.split('.')[0]}`, {percent}%": distinct * percent // 100 for percent in [1, 5, 20]}
    return measure_equal_sizes(binary, [f"{time} {name} 1\n" for time, name, _ in requests], caches)


def model_run(binary: str) -> EqualSizes:
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace")
        generate(binary, trace, MODEL)
        [run] = measure_equal_sizes(binary, trace.read_text().splitlines(True), {"the paper's model": 1000})
        return run


def gamma_gains(runs: list[EqualSizes]) -> Iterator[str]:
    policies = ["gamma-lru:gamma=0.1", *GAMMA_RIVALS]
    yield header("hit ratio, %", *(f"`{policy}`" for policy in policies))
    for run in runs:
        yield f"| {run.label} |" + "".join(f" {run.hits[name]:.2f} |" for name in policies)


def gamma_rule(runs: list[EqualSizes]) -> Iterator[str]:
    lost = ["points lost by the rule", f"by the rule with h = {PAPERS_HISTORY}"]
    yield header("cache", "K", "fitted h", "h / K", "best gamma", "its hit ratio, %", *lost)
    for run in runs:
        best = max(GAMMAS, key=run.at)
        losses = (f"{run.at(best) - run.at(run.rule(history)):.2f}" for history in [run.history, PAPERS_HISTORY])
        yield (f"| {run.label} | {run.objects} | {run.history} | {run.history / run.objects:.2f} "
               f"| {best} | {run.at(best):.2f} | {' | '.join(losses)} |")


def tables(binary: str, traces: list[Path]) -> list[Iterator[str]]:
    results = measure(binary, traces)
    runs = [run for trace in traces for run in real_runs(binary, trace)]
    both, disk = "hit_ratio byte_hit_ratio", "written_bytes cache_effectiveness"
    return [
        comparisons("LRV", results, ("lrv", "lru", both)),
        comparisons(
            "delayed admission", results,
            ("two-level+pgds, equal disks", "pgds", f"{both} {disk} byte_cache_effectiveness"),
            ("two-level+pgds, equal disks", "lru", both),
            ("two-level+pgds, equal total", "pgds", f"{both} {disk}"),
            ("two-level+lru, equal total", "lru", both),
            ("delayed+lru", "lru", f"{both} {disk}"),
        ),
        gamma_gains(runs),
        gamma_rule([model_run(binary), *runs]),
        comparisons(
            "gamma by size", results, *(("gamma-size-lru", rival, both) for rival in ["gdsf", "lfuda", "lru"])
        ),
        comparisons("victim selection", results, (FIRST_FIT, UNTIL_FIT, both)),
        survey(results),
    ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("traces", type=Path, nargs="*", help="gzipped `time id size` traces; default: our three")
    parser.add_argument("--update", type=Path, metavar="PAGE", help="replace the tables in this page")
    options = parser.parse_args()
    for rows in tables(options.binary, options.traces or [real_trace(name) for name in TRACES]):
        table = "\n".join(rows) + "\n"
        if options.update:
            old = re.escape(table.splitlines()[0]) + r"\n(\|.*\n)*"
            page, found = re.subn(old, table, options.update.read_text())
            if found != 1:
                raise SystemExit(f"{options.update} must have one table that starts {table.splitlines()[0]}")
            options.update.write_text(page)
        else:
            print(table)


if __name__ == "__main__":
    main()
