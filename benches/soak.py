#!/usr/bin/env python3
"""Puts 300,000 purges through a real Squid, and checks that nothing grows and no client suffers.

A third of the objects have Vary and a third a query that the log strips. One Vary object in twenty
names two headers, and so cannot be purged. TEST_SQUID names another Squid than the system's.
"""

import asyncio
import itertools
import random
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from email.utils import formatdate
from typing import Any

import rig
from sidecar import Daemon, arguments, machine, proc_field

DISK_MB, LIVE_MB = 64, 58
OBJECTS, CLIENTS = 50_000, 4
# After so many requests the clients wait until the daemon is at most as many behind.
STRIDE = 200
SAMPLES = 10
# The most that anything may grow over the second half of the run.
FLAT = 1.05
BODY = bytes(16_000)
ENCODINGS = [b"Accept-Encoding: gzip, br\r\n"] * 3 + [b""]


class Origin(asyncio.Protocol):
    """A tenth of the cost of `rig.Origin`. The number in a path says what to reply."""

    def connection_made(self, transport: Any) -> None:
        self.transport, self.date = transport, (0, b"")

    def data_received(self, data: bytes) -> None:
        if not data.startswith(b"GET "):
            sys.exit(f"the origin got {data[:80]!r}")
        if self.date[0] != (now := int(time.time())):
            self.date = now, formatdate(now, usegmt=True).encode()
        number = int(re.split(rb"[ =/]", data[: data.index(b" HTTP/")])[-1])
        size, vary = 1000 + number * 7919 % 12_000, b""
        if number % 3 == 1:
            vary = b"Vary: Accept-Encoding%s\r\n" % (b", Origin" if number % 60 == 31 else b"")
            size //= 3 if b"gzip" in data else 1
        head = b"HTTP/1.1 200 OK\r\nDate: %s\r\nCache-Control: max-age=999999\r\n%sContent-Length: %d\r\n\r\n"
        self.transport.write(head % (self.date[1], vary, size) + BODY[:size])


class Client:
    def __init__(self, connection: rig.Connection, port: int) -> None:
        self.reader, self.writer = connection
        self.host, self.errors = b"127.0.0.1:%d" % port, 0

    async def get(self, numbers: list[int]) -> None:
        for number in numbers:
            # Some paths have one query, and some have many.
            path = b"q%d?id=%d" % (number % 10_000, number) if number % 3 == 2 else b"%d" % number
            lines = (self.host, path, self.host, random.choice(ENCODINGS))
            self.writer.write(b"GET http://%s/%s HTTP/1.1\r\nHost: %s\r\n%s\r\n" % lines)
            head = await self.reader.readuntil(b"\r\n\r\n")
            self.errors += not head.startswith(b"HTTP/1.1 200")
            await self.reader.readexactly(int(head.split(b"Content-Length: ")[1].split(b"\r")[0]))


@dataclass
class Sample:
    purges: int
    requests: int
    entries: int
    squid_kb: int
    daemon_kb: int
    disk_bytes: int
    bound_bytes: int


def purged(status: Any) -> int:
    return int(status["steering"]["purges"]["outcomes"]["purged"])


async def status_when(daemon: Daemon, requests: int, doomed: int) -> Any:
    deadline = time.monotonic() + rig.PATIENCE_SECONDS
    while True:
        status = daemon.ask("STATUS")
        if status["live"]["requests"] >= requests and status["live"]["doomed"]["objects"] <= doomed:
            return status
        if time.monotonic() > deadline:
            sys.exit(f"the daemon is stuck: {status['live']} {status['steering']}")
        await asyncio.sleep(0.1)


async def measure(squid: rig.Squid, daemon: Daemon, requests: int) -> Sample:
    status = await status_when(daemon, requests, 0)
    reader, writer = await asyncio.open_connection("127.0.0.1", squid.port)
    writer.write(b"GET /squid-internal-mgr/info HTTP/1.0\r\nHost: localhost:%d\r\n\r\n" % squid.port)
    info = (await reader.read()).decode()
    writer.close()
    entries, disk_kb = (int(re.findall(it, info)[0]) for it in [r"(\d+) StoreEntries\n", r"Swap size:\s*(\d+)"])
    memory = [proc_field(pid, "VmRSS") for pid in [int(squid.lines("squid.pid")[0]), daemon.process.pid]]
    bound = status["live"]["budget_bytes"] + status["live"]["beyond_budget_bytes"]
    return Sample(purged(status), requests, entries, memory[0], memory[1], disk_kb << 10, bound)


async def soak(squid: rig.Squid, daemon: Daemon, purges: int) -> tuple[list[Sample], int]:
    """Also gives the number of errors that the clients got."""
    server = await asyncio.get_running_loop().create_server(Origin, "127.0.0.1", 0)
    port = server.sockets[0].getsockname()[1]
    clients = [Client(await asyncio.open_connection("127.0.0.1", squid.port), port) for _ in range(CLIENTS)]
    weights = list(itertools.accumulate((rank + 10) ** -0.6 for rank in range(OBJECTS)))
    samples: list[Sample] = []
    requests = 0
    print("| purges | requests | `StoreEntries` | Squid's memory | the daemon's | disk | its bound |\n" + "|---" * 7 + "|")
    while len(samples) < SAMPLES:
        strides = [random.choices(range(OBJECTS), cum_weights=weights, k=STRIDE // CLIENTS) for _ in clients]
        await asyncio.gather(*map(Client.get, clients, strides))
        requests += STRIDE
        status = await status_when(daemon, requests - STRIDE, STRIDE)
        if purged(status) >= purges * (len(samples) + 1) // SAMPLES:
            samples.append(it := await measure(squid, daemon, requests))
            sizes = [it.squid_kb << 10, it.daemon_kb << 10, it.disk_bytes, it.bound_bytes]
            cells = [f"{count:,}" for count in [it.purges, it.requests, it.entries]] + [f"{size / 2**20:.1f} MB" for size in sizes]
            print("|", " | ".join(cells), "|", flush=True)
    server.close()
    return samples, sum(client.errors for client in clients)


async def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--purges", type=int, default=300_000)
    parser.add_argument("--live", default="auto:goal=requests")
    options = parser.parse_args()
    random.seed(1)
    wiring = ["squid-conf", "watch", "drop", "admit", "--binary=/etc/squid/squid-lrv", "--socket=/etc/squid/lrv.sock"]
    lines = subprocess.check_output([options.binary, *wiring], text=True)
    squid = rig.Squid(f"cache_mem 8 MB\ncache_dir aufs /var/spool/cache {DISK_MB} 4 16\naccess_log daemon:/var/log/squid/access.log\n{lines}"
                      .replace("daemon:", "stdio:"), [])
    binary = shutil.copy(options.binary, squid.folder / "squid-lrv")
    flags = ["--squid-conf", str(squid.folder / "squid.conf"), "--live", options.live, "--live-size", f"{LIVE_MB}MB",
             "--policy", options.live, "--size", f"{LIVE_MB}MB", "--purge-via", f"drop://{squid.port}", "--purge-rate", "5000"]
    async with squid.running():
        with Daemon([str(binary)], squid.folder, flags) as daemon:
            samples, errors = await soak(squid, daemon, options.purges)
            status = daemon.ask("STATUS")
    steering, half, last = status["steering"], samples[SAMPLES // 2 - 1], samples[-1]
    ratios = {name: f"{tally['hits'] / tally['requests']:.1%}" for name, tally in
              [("Squid", status["actual"]), ("its shadow", status["shadows"][0]), ("the mirror", status["mirror"])]}
    version = subprocess.check_output([rig.SQUID, "-v"], text=True).splitlines()[0]
    print(f"\n{version}; {machine()}\nhits: {ratios}\npurges: {steering['purges']['outcomes']}\ngain: {steering['gain']}")
    checks = {
        "StoreEntries stay flat": last.entries <= FLAT * half.entries,
        "Squid's memory stays flat": last.squid_kb <= FLAT * half.squid_kb,
        "the daemon's memory stays flat": last.daemon_kb <= FLAT * half.daemon_kb,
        "the disk stays within its bound": all(it.disk_bytes <= min(it.bound_bytes, DISK_MB << 20) for it in samples),
        "the breaker never trips": steering["breaker_trips"] == 0,
        "no client gets an error": errors == 0,
    }
    for name, holds in checks.items():
        print("ok    " if holds else "FAILED", name)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    asyncio.run(main())
