#!/usr/bin/env python3
"""Compares LRU and LFU on a trace with the same on its synthetic twins.

As in Psounis et al., sizes are ignored and the cache holds 5% of the objects.
"""

import gzip
import tempfile
from pathlib import Path

from replaying import fit, generate, real_trace, replay
from sidecar import arguments


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("trace", type=Path, nargs="?", help="a gzipped `time id size` trace; default: bu-1995")
    options = parser.parse_args()
    options.trace = options.trace or real_trace("bu-1995")
    requests = [line.split() for line in gzip.decompress(options.trace.read_bytes()).decode().splitlines()]
    size = str(len({request[1] for request in requests}) // 20)

    def show(label: str, trace: Path) -> None:
        results = replay(options.binary, trace, ["lru", "lfu-perfect", "unbounded"], size)
        print(f"| {label} |", *(f"{100 * shadow['hit_ratio']:.2f} |" for [shadow] in results.values()))

    print("| hit ratio, % | beta | h | `lru` | `lfu-perfect` | `unbounded` |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        real, twin, model = (Path(folder, name) for name in ["real", "twin", "model"])
        real.write_text("".join(f"{time} {name} 1\n" for time, name, _ in requests))
        show("the trace | |", real)
        for method in ["paper", "likelihood"]:
            fitted = fit(options.binary, real, model, f"--method {method}")
            generate(options.binary, twin, f"--model {model}")
            show(f"twin, `--method {method}` | {fitted['beta']:.3f} | {fitted['history']}", twin)


if __name__ == "__main__":
    main()
