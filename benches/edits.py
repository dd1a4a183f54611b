#!/usr/bin/env python3
"""Holds the forecasts of random edits to squid.conf against a real, full Squid.

Each seed gives a mix of traffic, a squid.conf and five edits of it. Six Squids get the same requests,
and `replay` gets the logs of the unedited one from a rotation on. A seed takes three minutes to
record. With --cases the recordings are kept, and any binary can be scored on them again.
"""

import asyncio
import contextlib
import gzip
import json
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

from edit_cases import FILES, HOSTS, Ask, Traffic, configurations
from rig import Client, Origin, Squid, is_hit, log_lines, placed
from sidecar import arguments

EDITS = 5
# The requests before the rotation turn even the largest cache over, as months would.
UNLOGGED, LOGGED = 9000, [1500, 3000, 4500]
# Squid evicts once a second, and fails to store what comes much faster.
PER_SECOND = 70
MEASURES = ("hit_ratio", "byte_hit_ratio")
NATIVE_LACKS = "logformat lrv|access_log .*lrv|cache_store_log"
# What `replay` is given, and the lines of squid.conf that such an operator does not have.
INPUTS = {
    "the `lrv` log and store.log": (["lrv.log", "--store-log", "store.log"], "$^"),
    "the native log and store.log": (["access.log", "--store-log", "store.log"], "logformat lrv|access_log .*lrv"),
    "the native log alone": (["access.log"], NATIVE_LACKS),
}


def without(lines: str, conf: str) -> str:
    return re.sub(rf"(?m)^({lines}).*\n", "", conf)


async def play(clients: list[Client], asks: list[Ask], per_second: int = PER_SECOND) -> None:
    """All the Squids get each request together, so that objects age alike in them."""
    async def crowd(client: Client, ask: Ask) -> None:
        async def one(turn: int) -> None:
            await asyncio.sleep(0.04 * turn)
            await client.get(ask.url, ask.headers, ask.abort_after)
        await asyncio.gather(*map(one, range(ask.clients)))

    due, slow = time.monotonic(), []
    for ask in asks:
        due = max(due + 1 / per_second, time.monotonic() - 0.05)
        await asyncio.sleep(due - time.monotonic())
        if ask.clients > 1 or "/slow/" in ask.url:
            slow += [asyncio.create_task(crowd(client, ask)) for client in clients]
        else:
            await asyncio.wait_for(asyncio.gather(*(client.get(ask.url, ask.headers) for client in clients)), 60)
    await asyncio.wait_for(asyncio.gather(*slow), 60)
    await asyncio.sleep(2)


def scored(squid: Squid, origin: Origin) -> dict[str, float]:
    lines = [(is_hit(words[3].split("/")[0], words[8]), int(words[4])) for words in map(str.split, squid.lines("access.log"))]
    return {"hit_ratio": mean(hit for hit, _ in lines), "origin_bytes": origin.sent[squid.port],
            "byte_hit_ratio": sum(size for hit, size in lines if hit) / sum(size for _, size in lines)}


async def record(seed: int, case: Path) -> None:
    async with contextlib.AsyncExitStack() as stack:
        origin = await stack.enter_async_context(Origin(lambda *request: traffic.answer(*request)).running())
        traffic: Traffic = Traffic(seed, origin.port)
        today, edits = configurations(seed, traffic, EDITS)
        confs = {name: conf.text() + log_lines() for name, conf in {"squid": today, **edits}.items()}
        squids = [Squid(conf if name == "squid" else without(NATIVE_LACKS, conf), HOSTS, FILES) for name, conf in confs.items()]
        for started in await asyncio.gather(*(stack.enter_async_context(squid.running()) for squid in squids), return_exceptions=True):
            if isinstance(started, BaseException):
                raise started
        clients = [stack.enter_context(contextlib.closing(Client(squid))) for squid in squids]
        await play(clients, traffic.take(UNLOGGED * 2 // 3), 2 * PER_SECOND)
        await play(clients, traffic.take(UNLOGGED // 3))
        await asyncio.gather(*(squid.rotate() for squid in squids))
        origin.sent.clear()
        await play(clients, traffic.take(LOGGED[seed % len(LOGGED)]))
        truth = {"traffic": traffic.kinds, "runs": {name: scored(squid, origin) for name, squid in zip(confs, squids)}}
        folder = squids[0].folder
        kept = {str(path.relative_to(folder)): path.read_bytes() for path in [*folder.glob("*.log*"), *folder.glob("*/swap.state")]}
        kept |= {f"{name}.access.log": (squid.folder / "access.log").read_bytes() for name, squid in zip(edits, squids[1:])}
    for name, data in kept.items():
        (case / name).parent.mkdir(parents=True, exist_ok=True)
        (case / f"{name}.gz").write_bytes(gzip.compress(data, 1))
    for name, text in {**FILES, **{f"{name}.conf": conf for name, conf in confs.items()}, "truth.json": json.dumps(truth)}.items():
        (case / name).write_text(text)


async def record_all(cases: dict[int, Path], at_once: int) -> None:
    turns = asyncio.Semaphore(at_once)

    async def in_turn(seed: int, case: Path) -> None:
        async with turns:
            await record(seed, case)
    missing = {seed: case for seed, case in cases.items() if not (case / "truth.json").exists()}
    for seed, error in zip(missing, await asyncio.gather(*(in_turn(*it) for it in missing.items()), return_exceptions=True)):
        if error:
            print(f"Seed {seed} could not be recorded: {error!r}")


@dataclass
class Result:
    name: str
    truth: float
    # `low`, `likely` and `high`; None where the product cannot tell.
    forecast: dict[str, float] | None


def judge(binary: str, case: Path, logs: list[str], absent: str) -> Iterator[Result]:
    edits = json.loads((case / "truth.json").read_text())["runs"]
    del edits["squid"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for path in case.rglob("*.*"):
            copy = folder / path.relative_to(case)
            if path.suffix in (".conf", ".rules"):
                copy.write_text(placed(without(absent, path.read_text()), folder))
            elif path.stem in logs or path.stem == "swap.state" and "store.log" in logs:
                copy.parent.mkdir(exist_ok=True)
                copy.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
        # One small shadow in place of the default ones, which take most of the time.
        flags = ["--squid-conf", "squid.conf", "--format", "json", "--policy", "lru", "--size", "1MB",
                 *(f"--what-if={name}.conf" for name in edits)]
        said = json.loads(subprocess.check_output([binary, "replay", *logs, *flags], cwd=folder, stderr=subprocess.DEVNULL))
    for (name, truth), what_if in zip(edits.items(), said["what_ifs"], strict=True):
        for measure in MEASURES:
            yield Result(f"{case.name} {name} {measure}", truth[measure], what_if["forecast"] and what_if["forecast"][measure])


def report(title: str, results: list[Result], is_verbose: bool) -> str:
    given = [(it.name, 100 * it.truth, *(100 * it.forecast[end] for end in ("low", "likely", "high"))) for it in results if it.forecast]
    for name, truth, low, likely, high in given if is_verbose else ():
        print(f"{title}: {name:45} {truth:4.1f} [{low:4.1f} {likely:4.1f} {high:4.1f}] {likely - truth:+5.1f}", "" if low <= truth <= high else "MISS")
    errors = [(abs(likely - truth), name) for name, truth, _, likely, _ in given]
    held, width = mean(low <= truth <= high for _, truth, low, _, high in given), mean(high - low for _, _, low, _, high in given)
    return (f"| {title} | {len(given) // len(MEASURES)} of {len(results) // len(MEASURES)} | {mean(error for error, _ in errors):.1f} "
            f"| {max(errors)[0]:.1f} | {held:.0%} | {width:.1f} | {max(errors)[1]} |")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=[2001, 2022], metavar=("FIRST", "LAST"))
    parser.add_argument("--cases", type=Path, help="keep the recordings here, and use those that it has")
    parser.add_argument("--at-once", type=int, default=2, help="seeds to record side by side")
    parser.add_argument("--record-only", action="store_true")
    parser.add_argument("--verbose", action="store_true", help="print every forecast")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        cases = {seed: Path(options.cases or scratch, str(seed)) for seed in range(options.seeds[0], options.seeds[1] + 1)}
        asyncio.run(record_all(cases, options.at_once))
        if options.record_only:
            return
        binary, recorded = str(Path(options.binary).resolve()), [case for case in cases.values() if (case / "truth.json").exists()]
        rows = [report(title, [it for case in recorded for it in judge(binary, case, *given)], options.verbose) for title, given in INPUTS.items()]
    print("| input | forecasts | mean error | worst | ranges that hold | mean width | the worst case |", "|---" * 7 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
