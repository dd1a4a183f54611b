#!/usr/bin/env python3
"""Times the whole catalogue on one trace, and each policy with 10^5 and 10^6 objects.

Over that range log n grows by 1.2 and n by 10. The larger run also falls out of the processor's
caches, which slows even `lru`, so each policy's growth is given over that of `lru` too.
"""

import resource
import tempfile
import time
from pathlib import Path

from replaying import catalogue, generate, real_trace, replay
from sidecar import arguments, machine

REQUESTS_PER_OBJECT = 4


def nanoseconds(binary: str, trace: Path, policy: str, objects: int, runs: int) -> float:
    """The least CPU time for one request, reading included, in a cache for a third of the objects."""

    def run() -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        replay(binary, trace, [policy], str(objects * 4500))
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime - before.ru_utime + after.ru_stime - before.ru_stime

    return min(run() for _ in range(runs)) * 1e9 / (objects * REQUESTS_PER_OBJECT)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("trace", type=Path, nargs="?", help="for the whole catalogue; default: bu-1995")
    parser.add_argument("--policy", help="time the growth of only these, such as arc,lhd")
    options = parser.parse_args()
    options.trace = options.trace or real_trace("bu-1995")
    binary, policies = options.binary, catalogue(options.binary)
    print(machine())
    start = time.perf_counter()
    replay(binary, options.trace, policies, "5%")
    print(f"{len(policies)} policies on {options.trace.name} at 5%: {time.perf_counter() - start:.1f} s\n")

    print(f"{'ns a request':44}{'10^5':>7}{'10^6':>7}{'growth':>8}{'over lru':>10}")
    with tempfile.TemporaryDirectory() as folder:
        few, many = Path(folder, "few.oracleGeneral"), Path(folder, "many.oracleGeneral")
        for trace, objects in [(few, 10**5), (many, 10**6)]:
            workload = f"-n {objects * REQUESTS_PER_OBJECT} --objects {objects} --zipf 0.6 --beta 0.9"
            generate(binary, trace, f"{workload} --size-spread 1 --format oracle")
        growth: dict[str, float] = {}
        for policy in dict.fromkeys(["lru", *(options.policy.split(",") if options.policy else policies)]):
            small, large = nanoseconds(binary, few, policy, 10**5, 3), nanoseconds(binary, many, policy, 10**6, 1)
            growth[policy] = large / small
            print(f"{policy:44}{small:7.0f}{large:7.0f}{growth[policy]:8.2f}{growth[policy] / growth['lru']:10.2f}")


if __name__ == "__main__":
    main()
