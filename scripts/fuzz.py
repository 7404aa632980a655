"""Fuzz every scheme's decoder with corrupt streams, with the kernels' bounds checks on.

The target "sound" corrupts a stream with sound, and "link" the datagrams and reports of a live link. A case
is named by its target and seed, so a failure can be run again with --only and --first.
"""

from __future__ import annotations

import argparse
import faulthandler
import os
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

HANG_SECONDS = 60
MEMORY_CAP = 3 << 30


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="each target's first seed")
    parser.add_argument("--only", nargs="+", metavar="TARGET")
    arguments = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.fuzzing import TARGETS, corpus, corrupt_stream, enable_bounds_checks, run_case
    from tests.transport.hostile import run_link_case

    enable_bounds_checks()
    targets = arguments.only or [*TARGETS, "link"]
    # Encode the valid streams first, so that the memory cap applies only to reading the corrupt ones.
    for target in targets:
        run_link_case(0) if target == "link" else corpus(target)
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    faulthandler.enable()
    # Each target gets the same share of the time, as some decode a hundred times slower than others.
    seconds = dict.fromkeys(targets, 0.0)
    counts = Counter()
    outcomes = Counter()
    for _ in range(arguments.cases):
        target = min(seconds, key=seconds.get)
        began = time.perf_counter()
        seed = arguments.first + counts[target]
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            decoded = (
                run_link_case(seed)
                if target == "link"
                else run_case(target, seed, corrupt_stream(target, seed))
            )
            outcomes["decoded" if decoded else "refused"] += 1
        except Exception:
            outcomes["failed"] += 1
            print(f"FAILED: {target}, seed {seed}\n{traceback.format_exc(-3)}", flush=True)
        counts[target] += 1
        seconds[target] += min(time.perf_counter() - began, 1)
    faulthandler.cancel_dump_traceback_later()
    print(dict(counts), dict(outcomes), sep="\n")
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main())
