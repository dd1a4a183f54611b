#!/usr/bin/env python3
"""Reproduces Table 4 of Psounis et al., and fits each trace to see whether beta comes back.

It exits with 1 if a figure is outside its margin.
"""

import sys
import tempfile
from pathlib import Path

from replaying import fit, generate, replay
from sidecar import arguments

WORKLOAD = "-n 5000000 --objects 10000 --zipf 0.5 --history 100 --alpha-zipf 0.5"
EQUAL_SIZES = "--median-size 1 --size-spread 0"
BETAS = [0.5, 0.75, 0.95]
BETA_MARGIN = 0.01

# The paper's hit ratios in percent, and our margin. It does not say how GD-F breaks ties.
PAPER = {
    "local-opt": ([65.34, 47.98, 34.09], 0.3),
    "gamma-lru:gamma=0.1": ([61.77, 44.87, 31.86], 0.3),
    "lfuda": ([61.77, 44.00, 29.05], 1.2),
    "lru": ([59.01, 38.55, 22.20], 0.3),
    "lfu-perfect": ([34.00, 32.23, 31.23], 0.3),
}


def main() -> int:
    parser = arguments(__doc__)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rows = {name: f"| `{name}` |" for name in PAPER} | {"fit": "| fitted beta and h |"}
    misses = []
    with tempfile.TemporaryDirectory() as folder:
        trace = Path(folder, "trace")
        for column, beta in enumerate(BETAS):
            generate(options.binary, trace, f"{WORKLOAD} {EQUAL_SIZES} --beta {beta} --seed {options.seed}")
            for name, [shadow] in replay(options.binary, trace, list(PAPER), "1000").items():
                ours, theirs = 100 * shadow["hit_ratio"], PAPER[name][0][column]
                rows[name] += f" {ours:.2f} ({theirs:.2f}) |"
                if abs(ours - theirs) > PAPER[name][1]:
                    misses.append(f"{name} at beta {beta}")
            model = fit(options.binary, trace, Path(folder, "model"))
            rows["fit"] += f" {model['beta']:.4f}, {model['history']} |"
            if abs(model["beta"] - beta) > BETA_MARGIN:
                misses.append(f"the fit at beta {beta}")
    print("| ours (the paper's) |", *(f"beta {beta} |" for beta in BETAS))
    print("|---|---|---|---|", *rows.values(), sep="\n")
    print("\nOutside the margin:", ", ".join(misses) or "nothing")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
