"""Turns the daily download logs of a CRAN mirror into a trace, for benches/cran.py."""

import calendar
import gzip
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

# The logged size includes the reply's headers, which vary by a few bytes.
SAME_FILE_BYTES = 16

Release = tuple[bytes, bytes]
Request = tuple[int, int, int]


def downloads(log: Path) -> Iterator[tuple[int, Release, int]]:
    """The second, package and version, and size of each download. A log of another day than its name gives none."""
    day = log.name.removesuffix(".csv.gz")
    midnight = calendar.timegm(time.strptime(day, "%Y-%m-%d"))
    quoted_day = f'"{day}"'.encode()
    with gzip.open(log) as lines:
        for line in lines:
            date, clock, size, _, _, _, package, version, *_ = line.split(b",")
            if date == quoted_day and size.isdigit() and package != b"NA":
                second = 3600 * int(clock[1:3]) + 60 * int(clock[4:6]) + int(clock[7:9])
                yield midnight + second, (package, version), int(size)


def files(sizes: Counter[int]) -> list[list[int]]:
    """The sizes logged for one release, grouped by file. Those under half of the largest are broken downloads."""
    groups: list[list[int]] = []
    for size in sorted(sizes):
        if groups and size - groups[-1][-1] <= SAME_FILE_BYTES:
            groups[-1].append(size)
        else:
            groups.append([size])
    return [group for group in groups if 2 * group[0] >= groups[-1][0]]


def requests(folder: Path) -> list[Request]:
    """The second, file number and size of each whole download, in time order. A file has its commonest size."""
    logged = [download for log in sorted(folder.glob("????-??-??.csv.gz")) for download in downloads(log)]
    logged.sort(key=lambda download: download[0])
    sizes: defaultdict[Release, Counter[int]] = defaultdict(Counter)
    for _, release, size in logged:
        sizes[release][size] += 1
    groups = [(release, group) for release, seen in sizes.items() for group in files(seen)]
    file_of = {}
    for number, (release, group) in enumerate(groups, 1):
        file = (number, max(group, key=sizes[release].__getitem__))
        file_of.update({(release, size): file for size in group})
    return [(second, *file_of[release, size]) for second, release, size in logged if (release, size) in file_of]


def write(trace: list[Request], path: Path) -> None:
    with path.open("w") as out:
        out.writelines(f"{second} {number} {size}\n" for second, number, size in trace)
