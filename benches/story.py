#!/usr/bin/env python3
"""Follows the README on a real Squid: diagnose, patch, compare, beside a twin that is left alone.

A forecast is for the logged requests, so a third Squid serves those, and the ones before them, with the patch in place.
It fails if that Squid's ratios are outside the forecast.
"""

import asyncio
import json
import random
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator

from rig import Client, Headers, Origin, Reply, Squid, is_hit
from sidecar import arguments

HOSTS = ["deb.example.org", "dl.example.com", "cdn.example.net", "intranet.example"]
CONF = r"""
access_log stdio:/var/log/squid/access.log
cache_mem 8 MB
cache_dir aufs /var/spool/squid 120 4 16
refresh_pattern -i (/cgi-bin/|\?) 0 0% 0
refresh_pattern . 0 20% 4320
refresh_pattern \.deb$ 10080 100% 43200
"""
OLD = {"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
MEASURES = ["hit_ratio", "byte_hit_ratio"]


def answer(_method: str, url: str, _headers: Headers) -> Reply:
    host, path = url.split("/", 3)[2:]
    chance = random.Random(path)
    if host.startswith("intranet"):
        return Reply(chance.randrange(20_000, 90_000), {"Cache-Control": "private", "Content-Type": "text/html"})
    if host.startswith("dl."):
        return Reply(chance.randrange(4_300_000, 6_000_000), OLD | {"Content-Type": "application/gzip"})
    median = 100_000 if host.startswith("deb.") else 20_000
    return Reply(min(int(median * chance.lognormvariate(0, 1)), 3_000_000), OLD | {"Content-Type": "application/octet-stream"})


def traffic(seed: int, requests: int, port: int) -> Iterator[tuple[str, Headers]]:
    chance = random.Random(seed)
    for _ in range(requests):
        host = chance.choices(HOSTS, [45, 1, 39, 15])[0]
        number = int((7 if host.startswith("dl.") else 4000) ** chance.random())
        path = {"deb": f"pool/main/pkg{number}_1.2-3_amd64.deb", "dl": f"releases/sdk-1.{number}.0.tar.gz",
                "cdn": f"assets/app-{number}.js", "intranet": f"wiki/page{number}"}[host.split(".")[0]]
        yield f"http://{host}:{port}/{path}", {"Cookie": f"user={chance.randrange(9)}"} if host.startswith("intranet") else {}


async def play(squids: list[Squid], seed: int, requests: int, port: int) -> None:
    clients = [Client(squid) for squid in squids]
    for url, headers in traffic(seed, requests, port):
        await asyncio.gather(*(client.get(url, headers) for client in clients), asyncio.sleep(0.004))
    for client in clients:
        client.close()
    await asyncio.sleep(1)


def ratios(squid: Squid, since: float) -> list[float]:
    lines = [line.split() for line in squid.lines("access.log") if float(line.split()[0]) >= since]
    hits = [line for line in lines if is_hit(line[3].split("/")[0], line[8])]
    return [len(hits) / len(lines), sum(int(line[4]) for line in hits) / sum(int(line[4]) for line in lines)]


async def story(binary: str, seed: int, requests: int) -> bool:
    squid, twin = Squid(CONF, HOSTS), Squid(CONF, HOSTS)

    def run(*words: str, shown: bool = True) -> str:
        said = subprocess.run([binary, *words, "--squid-conf", "squid.conf"], cwd=squid.folder, check=True,
                              stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True).stdout
        if shown:
            print(f"$ squid-lrv {' '.join(words)}\n{said}")
        return said

    async with Origin(answer).running() as origin, squid.running(), twin.running():
        await play([squid, twin], seed, requests, origin.port)
        await squid.rotate()
        (squid.folder / "access.log.1").unlink()
        await play([squid, twin], seed + 1, requests, origin.port)
        run("replay", "--write-patch", "lrv.patch")
        found = json.loads(run("replay", "--format", "json", "--report", "report.html", shown=False))
        shutil.copy(squid.folder / "report.html", "target/story.html")

        shutil.copy(squid.folder / "squid.conf", squid.folder / "before.conf")
        subprocess.run(["patch", "-s", "-p0", "-i", "lrv.patch"], cwd=squid.folder, check=True)
        await (await squid.start("-k", "reconfigure")).wait()
        await asyncio.sleep(3)
        changed = int(time.time())
        await play([squid, twin], seed + 2, requests, origin.port)
        run("compare", "--at", str(changed), "--before-conf", "before.conf")
        gains = [100 * (ours - theirs) for ours, theirs in zip(ratios(squid, changed), ratios(twin, changed))]
        patched = (squid.folder / "squid.conf").read_text().replace(str(squid.folder), "/var/log/squid").split("http_access deny all")[-1]

        async with Squid(patched, HOSTS).running() as third:
            await play([third], seed, requests, origin.port)
            began = time.time()
            await play([third], seed + 1, requests, origin.port)
            truths = ratios(third, began)

    holds = True
    for measure, gain, truth in zip(MEASURES, gains, truths):
        low, likely, high = (100 * found["advice"]["forecast"][measure][end] for end in ["low", "likely", "high"])
        print(f"{measure}: {100 * truth:.1f}% on the logged requests, forecast {likely:.1f} ({low:.1f} to {high:.1f}); "
              f"{gain:+.1f} points over the twin on the later ones")
        holds &= low <= 100 * truth <= high
    return holds


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--requests", type=int, default=6000, help="in the past, before the patch, and after it")
    options = parser.parse_args()
    sys.exit(not asyncio.run(story(options.binary, options.seed, options.requests)))


if __name__ == "__main__":
    main()
