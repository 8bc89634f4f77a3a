"""python -m campaign KIND [--first SEED] [--count N]: run seeded trials, and list every fault."""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

from campaign.trial import Trial, run


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m campaign", description=__doc__)
    parser.add_argument("kind", choices=["linear", "recovery", "transport"])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    if options.processes > 1:  # each process then keeps to one core
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    kinds: dict[str, list[tuple[int, Trial]]] = {}
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        for seed, trial in zip(
            seeds, pool.map(run, [options.kind] * len(seeds), seeds), strict=True
        ):
            kinds.setdefault(trial.kind, []).append((seed, trial))
            if trial.fault:
                what = f"{trial.kind} ({trial.description})"
                print(f"seed {seed}, {what}: {trial.status}: {trial.fault}", flush=True)
    print("\n| Kind | Trials | Statuses | Faults | Median | Slowest (seed) |\n" + "|---" * 6 + "|")
    for kind, trials in sorted(kinds.items()):
        statuses = Counter(trial.status for _, trial in trials)
        slowest, seed = max((trial.seconds, seed) for seed, trial in trials)
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        print(
            f"| {kind} | {len(trials)} | {counts} "
            f"| {sum(bool(trial.fault) for _, trial in trials)} "
            f"| {median(trial.seconds for _, trial in trials):.3f} s | {slowest:.2f} s ({seed}) |"
        )
    return int(any(trial.fault for trials in kinds.values() for _, trial in trials))


if __name__ == "__main__":
    sys.exit(main())
