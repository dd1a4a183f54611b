#!/usr/bin/env python3
"""Asks what each of several changes to squid.conf would have done to the traffic in some logs.

    examples/what_if.py /etc/squid/squid.conf /var/log/squid/access.log \\
        --set 'maximum_object_size 64 MB' --set 'cache_mem 2 GB'

Each change is tried alone, in a temporary copy of squid.conf. Squid and its files are not touched.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any


def edited(conf: str, change: str) -> str:
    """`conf` with `change` in place of every line of the same directive, or else before them all.

    Some directives, such as cache_replacement_policy, apply only to the cache_dir lines after them.
    """
    lines = conf.splitlines()
    same = [at for at, line in enumerate(lines) if line.split()[:1] == change.split()[:1]]
    kept = [line for at, line in enumerate(lines) if at not in same]
    kept.insert(same[0] if same else 0, change)
    return "\n".join(kept) + "\n"


def replay(binary: str, conf: Path, logs: list[str], changes: list[str]) -> dict[str, Any]:
    command = [binary, "replay", *logs, "--squid-conf", str(conf), "--format", "json"]
    with tempfile.TemporaryDirectory() as folder:
        for number, change in enumerate(changes):
            copy = Path(folder, f"{number}.conf")
            copy.write_text(edited(conf.read_text(errors="replace"), change))
            command += ["--what-if", str(copy)]
        run = subprocess.run(command, stdout=subprocess.PIPE)
    if run.returncode != 0:
        sys.exit(run.returncode)  # It has said why.
    figures: dict[str, Any] = json.loads(run.stdout)
    return figures


def percentages(ratio: dict[str, float]) -> str:
    return f"{ratio['likely']:.1%} ({ratio['low']:.1%} to {ratio['high']:.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("squid_conf", type=Path)
    parser.add_argument("logs", nargs="+")
    parser.add_argument("--store-log", action="append", default=[], metavar="FILE")
    parser.add_argument("--set", action="append", required=True, metavar="LINE", help="a change to try")
    parser.add_argument("--binary", default="squid-lrv")
    options = parser.parse_args()
    logs = options.logs + [f"--store-log={path}" for path in options.store_log]
    try:
        figures = replay(options.binary, options.squid_conf, logs, options.set)
    except OSError as error:
        sys.exit(str(error))

    actual = figures["actual"]
    real = (actual["hits"] / max(actual["requests"], 1), actual["hit_bytes"] / max(actual["bytes"], 1))
    print(f"today: hits {real[0]:.1%}, byte hits {real[1]:.1%}")
    # The answers come in the order of the flags. A forecast is null when the logs cannot tell.
    for change, answer in zip(options.set, figures["what_ifs"]):
        if forecast := answer["forecast"]:
            hits, byte_hits = percentages(forecast["hit_ratio"]), percentages(forecast["byte_hit_ratio"])
            print(f"{change}: hits {hits}, byte hits {byte_hits}")
        else:
            print(f"{change}: cannot tell")
        print(f"  {answer['why']}")


if __name__ == "__main__":
    main()
