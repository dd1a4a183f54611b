#!/usr/bin/env python3
"""Holds the diagnosis and the mirror against a real Squid that has room to spare.

Each seed gives a squid.conf and seven sites, with their replies' headers and their clients' habits.
For each request, Squid's result is compared with the mirror's, and our cause with what those headers
explain. With --cases the recordings are kept, and any binary can be scored on them again.
"""

import asyncio
import contextlib
import csv
import functools
import gzip
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cause_cases import HOSTS, Ask, Case, Oracle
from rig import Client, Origin, Squid, is_hit, log_lines, placed, until
from sidecar import arguments

NUMBERS = "logformat numbers %{X-Number}>h\naccess_log stdio:/var/log/squid/numbers.log numbers\n"
# What `replay` is given, and the lines of squid.conf that such an operator does not have.
CONF, NOT_NATIVE = ["--squid-conf", "squid.conf"], "logformat lrv|access_log .*lrv"
INPUTS = {
    "the `lrv` log and store.log": (["lrv.log", "--store-log", "store.log", *CONF], "$^"),
    "the `lrv` log": (["lrv.log", *CONF], "cache_store_log"),
    "the native log and store.log": (["access.log", "--store-log", "store.log", *CONF], NOT_NATIVE),
    "the native log": (["access.log", *CONF], f"{NOT_NATIVE}|cache_store_log"),
    "the native log, no squid.conf": (["access.log"], "$^"),
}


async def play(client: Client, asks: list[Ask]) -> None:
    for number, ask in enumerate(asks):
        headers = ask.headers | {"X-Number": str(number), "X-Habit": ask.habit} | ({"Content-Length": "0"} if ask.habit == "POST" else {})
        request = (ask.url, headers, 40_000 if ask.habit == "abort" else None, ask.habit if ask.habit.isupper() else "GET")
        await asyncio.wait_for(asyncio.gather(*(client.get(*request) for _ in range(ask.clients))), 60)
        # Twice, long enough for the shortest lifetime to end.
        await asyncio.sleep(1.1 if number in (len(asks) // 3, 2 * len(asks) // 3) else 0.004)


async def record(seed: int, folder: Path) -> None:
    async with Origin(lambda *request: case.answer(*request)).running() as origin:
        case: Case = Case(seed, origin.port)
        conf = "\n".join([*case.conf.lines, log_lines()])
        async with Squid(conf + NUMBERS, HOSTS, case.conf.files).running() as squid:
            with contextlib.closing(Client(squid)) as client:
                await play(client, case.asks)
            await until(lambda: len(squid.lines("numbers.log")) == sum(ask.clients for ask in case.asks), "the last line")
            await asyncio.sleep(0.2)
            logs = {name: (squid.folder / name).read_bytes() for name in ("access.log", "lrv.log", "store.log", "numbers.log")}
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in logs.items():
        (folder / f"{name}.gz").write_bytes(gzip.compress(data, 1))
    for name, text in {**case.conf.files, "squid.conf": conf}.items():
        (folder / name).write_text(text)


@functools.cache
def truths(folder: Path) -> list[tuple[str, bool, set[str]]]:
    """For each line of the logs: a description, whether it was a hit, and the causes that hold of it."""
    case, found = Case(int(folder.name), 0), []
    oracle = Oracle(case.conf)
    logs = (gzip.decompress((folder / f"{name}.log.gz").read_bytes()).decode().splitlines() for name in ("numbers", "access"))
    for number, line in zip(*logs, strict=True):
        ask, words = case.asks[int(number)], line.split()
        tag, status = words[3].split("/")
        hit = is_hit(tag, words[8])
        found.append((f"{folder.name} {words[3]} {ask.file.reply} {ask.habit}", hit, oracle.causes(ask, tag, status, hit)))
    return found


async def record_all(cases: dict[int, Path], at_once: int) -> None:
    turns = asyncio.Semaphore(at_once)

    async def in_turn(seed: int, folder: Path) -> None:
        async with turns:
            await record(seed, folder)
    missing = {seed: folder for seed, folder in cases.items() if not (folder / "squid.conf").exists()}
    for seed, error in zip(missing, await asyncio.gather(*(in_turn(*it) for it in missing.items()), return_exceptions=True)):
        if error:
            print(f"Seed {seed} could not be recorded: {error!r}", file=sys.stderr)


@dataclass
class Result:
    about: str
    bytes: int
    is_hit: bool
    truth: set[str]
    cause: str
    candidates: list[str]
    # None without a mirror.
    mirror_hits: bool | None

    def is_named(self) -> bool:
        return self.cause in self.truth or self.is_hit and not self.cause

    def is_listed(self) -> bool:
        return self.is_named() or bool(self.truth & set(self.candidates))


def judge(binary: str, case: Path, inputs: list[str], absent: str) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for path in case.iterdir():
            if path.suffix in (".conf", ".rules"):
                (folder / path.name).write_text(placed(re.sub(rf"(?m)^({absent}).*\n", "", path.read_text()), folder))
            elif path.stem in inputs:
                (folder / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
        command = [binary, "replay", *inputs, "--policy", "lru", "--size", "1GB", "--format", "json", "--each", "each.csv"]
        sites = json.loads(subprocess.check_output(command, cwd=folder, stderr=subprocess.DEVNULL))["diagnosis"]["sites"]
        rows = list(csv.DictReader((folder / "each.csv").read_text().splitlines()))
    candidates = {site["site"]: loss["candidates"] for site in sites for loss in site["losses"] if loss["cause"] == "never_hits"}
    for row, (about, hit, truth) in zip(rows, truths(case), strict=True):
        listed = candidates.get(re.findall(r"[\w.]+\.example", row["url"])[0], []) if row["cause"] == "never_hits" else []
        yield Result(about, int(row["bytes"]), hit, truth, row["cause"], listed, {"hit": True, "miss": False}.get(row["mirror"]))


def score(results: list[Result]) -> dict[str, float | None]:
    """Shares of the requests, and then of the bytes that Squid missed on a file that it had fetched before."""
    lost = [it for it in results if not it.is_hit and not (it.cause == "first_request" and it.is_named())]
    mirrored = [it.mirror_hits == it.is_hit for it in results if it.mirror_hits is not None]
    lost_bytes = sum(it.bytes for it in lost)
    return {
        "the mirror agrees": sum(mirrored) / len(mirrored) if mirrored else None,
        "the cause is right": sum(it.is_named() for it in results) / len(results),
        "lost bytes: named": sum(it.bytes for it in lost if it.is_named()) / lost_bytes,
        "named or a candidate": sum(it.bytes for it in lost if it.is_listed()) / lost_bytes,
        "wrongly `evicted`": sum(it.bytes for it in lost if it.cause == "evicted" and not it.is_named()) / lost_bytes,
    }


def print_faults(title: str, results: list[Result]) -> None:
    """The commonest disagreements, each with a seed that has it."""
    def kind(it: Result) -> str:
        return it.about.split(" ", 1)[1]
    causes = [(f"{it.cause}{it.candidates or ''} for {sorted(it.truth)}: {kind(it)}", it) for it in results if not it.is_listed()]
    mirror = [(f"the mirror, {sorted(it.truth)}: {kind(it)}", it) for it in results if it.mirror_hits not in (None, it.is_hit)]
    for faults in causes, mirror:
        for fault, count in Counter(fault for fault, _ in faults).most_common(20):
            seed = Counter(it.about.split()[0] for other, it in faults if other == fault).most_common(1)[0][0]
            print(f"{title}: {count:4} {fault} (seed {seed})", file=sys.stderr)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[1001, 1200], metavar=("FIRST", "LAST"))
    parser.add_argument("--cases", type=Path, help="keep the recordings here, and use those that it has")
    parser.add_argument("--at-once", type=int, default=4, help="seeds to record side by side")
    parser.add_argument("--record-only", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print the commonest disagreements")
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases = {seed: Path(options.cases or scratch, str(seed)) for seed in range(options.seeds[0], options.seeds[1] + 1)}
        asyncio.run(record_all(cases, options.at_once))
        if options.record_only:
            return
        binary, recorded = str(Path(options.binary).resolve()), [case for case in cases.values() if (case / "squid.conf").exists()]
        results = {title: [it for case in recorded for it in judge(binary, case, *given)] for title, given in INPUTS.items()}
    for title in results if options.verbose else ():
        print_faults(title, results[title])
    scores = {title: score(each) for title, each in results.items()}
    if options.json:
        print(json.dumps({"configurations": len(recorded), "scores": scores}))
        return
    columns = next(iter(scores.values()))
    print(f"{len(recorded)} configurations\n", f"| input | {' | '.join(columns)} |", "|---" * (len(columns) + 1) + "|", sep="\n")
    for title, row in scores.items():
        print(f"| {title} | {' | '.join('' if it is None else f'{it:.1%}' for it in row.values())} |")


if __name__ == "__main__":
    main()
