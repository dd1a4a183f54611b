#!/usr/bin/env python3
"""Measures the time and memory that it takes to adopt a full Squid from swap.state.

The journals are made up, and have no swap files. The peer is the same daemon with empty journals.
It fails if an object is left out, takes over 100 bytes, or if adoption takes over a minute.
"""

import random
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sidecar import Daemon, arguments, machine, proc_field

OBJECTS_PER_DIRECTORY = 10_000_000
MEAN_BYTES = 16_000
RECORD = struct.Struct("<IIqqqqQHH16s4x")


def checksum(word: int, double_word: int) -> int:
    total = word + (double_word >> 32) + (double_word & 0xFFFF_FFFF)
    return ~((total - 1) % 0xFF_FFFF + 1) & 0xFF_FFFF


def write_journal(path: Path, objects: int) -> None:
    draw, now = random.Random(path.parent.name), int(time.time())
    sizes = [500 + int(draw.expovariate(1 / MEAN_BYTES)) for _ in range(9973)]
    with path.open("wb") as journal:
        journal.write(struct.pack("<III60x", 3 | checksum(2, 72) << 8, 2, 72))
        for file in range(objects):
            size, used, requests = sizes[file % 9973], now - (objects - file) // 10, 1 + file % 7 // 5
            head, key = 1 | checksum(file, size) << 8, draw.randbytes(16)
            journal.write(RECORD.pack(head, file, used, used, -1, -1, size, requests, 0x440, key))


def prepare(folder: Path, objects: int, of: int) -> list[Path]:
    """Writes a Squid that has room for `of` objects. Returns its journals."""
    lines = [f"access_log {folder}/access.log", f"cache_store_log {folder}/store.log"]
    count, journals = -(-of // OBJECTS_PER_DIRECTORY), []
    for number in range(count):
        (root := folder / f"cache{number}").mkdir(exist_ok=True)
        lines.append(f"cache_dir aufs {root} {of // count * MEAN_BYTES * 14 // 10 >> 20} 16 256")
        journals.append(root / "swap.state")
        write_journal(journals[-1], objects // count + (number < objects % count))
    (folder / "squid.conf").write_text("\n".join(lines) + "\n")
    for log in ["access.log", "store.log"]:
        (folder / log).touch()
    return journals


def adopt(binary: str, folder: Path, flags: list[str]) -> tuple[dict, float, int, int]:
    """The daemon's STATUS, the seconds since its start, and its resident and peak bytes."""
    start = time.monotonic()
    with Daemon([binary], folder, ["--squid-conf", str(folder / "squid.conf"), *flags]) as daemon:
        daemon.wait_until(lambda: daemon.ask("STATUS")["caught_up"])
        seconds = time.monotonic() - start
        resident, peak = (1024 * proc_field(daemon.process.pid, it) for it in ["VmRSS", "VmHWM"])
        return daemon.ask("STATUS"), seconds, resident, peak


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--objects", type=int, nargs="+", default=[3_000_000, 30_000_000])
    options, flags = parser.parse_known_args()
    print(machine())
    print("| objects | until caught up | the inventory | `md5sum` of the journals | bytes an object | at the peak |")
    print("|---|---|---|---|---|---|")
    is_missed = False
    for objects in options.objects:
        with tempfile.TemporaryDirectory() as name:
            prepare(Path(name), 0, objects)
            _, _, empty, _ = adopt(options.binary, Path(name), flags)
            journals = prepare(Path(name), objects, objects)
            start = time.monotonic()
            subprocess.run(["md5sum", *journals], check=True, stdout=subprocess.DEVNULL)
            peer = time.monotonic() - start
            status, seconds, resident, peak = adopt(options.binary, Path(name), flags)
        live, inventory = status["live"], status["steering"]["inventory"]["duration_seconds"]
        each, most = (resident - empty) / objects, (peak - empty) / objects
        print(f"| {objects:,} | {seconds:.1f} s | {inventory:.1f} s | {peer:.1f} s | {each:.0f} | {most:.0f} |")
        is_missed |= live["objects"] + live["doomed"]["objects"] != objects or each > 100 or seconds > 60
    if is_missed:
        sys.exit("a target was missed")


if __name__ == "__main__":
    main()
