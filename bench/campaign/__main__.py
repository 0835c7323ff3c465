"""Run the campaign: python -m bench.campaign [--count N] [--family NAME] [--scipy] [--verbose].

To study one seed: `p = bench.campaign.problems.pose(seed)`, then `p.case` and `p.call()`.
"""

import argparse
import itertools
import multiprocessing
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bench.campaign import report
from bench.campaign.families import FAMILIES, family_of
from bench.campaign.peers import run_scipy
from bench.campaign.trial import run
from krylovfun.kernels import thread_count


def each(function: Callable[[int], Any], seeds: list[int]) -> Iterator[Any]:
    """The result for each seed, from a process for each core."""
    with multiprocessing.Pool(
        thread_count(None), initializer=threadpool_limits, initargs=(1,)
    ) as pool:
        yield from tqdm(pool.imap(function, seeds, chunksize=5), total=len(seeds), disable=None)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10000, help="number of problems")
    parser.add_argument("--first", type=int, default=0, help="seed of the first problem")
    parser.add_argument(
        "--family",
        action="append",
        choices=FAMILIES,
        metavar="NAME",
        help=f"take only the seeds of this family; may be repeated ({', '.join(FAMILIES)})",
    )
    parser.add_argument("--scipy", action="store_true", help="run SciPy's routines instead")
    parser.add_argument("--verbose", action="store_true", help="list every shortfall")
    arguments = parser.parse_args()
    if np.finfo(np.longdouble).eps > 1e-18:
        sys.exit("The references need a long double that is wider than a double.")
    wanted = arguments.family or FAMILIES
    chosen = (seed for seed in itertools.count(arguments.first) if family_of(seed) in wanted)
    seeds = list(itertools.islice(chosen, arguments.count))
    if arguments.scipy:
        counts = Counter(item for outcomes in each(run_scipy, seeds) for item in outcomes.items())
        for (routine, outcome), count in sorted(counts.items()):
            print(f"{routine}: {count} {outcome}")
        return 0

    trials = []
    for trial in each(run, seeds):
        trials.append(trial)
        if report.broken(trial) or (arguments.verbose and report.shortfall(trial)):
            tqdm.write(report.line(trial))
    print(report.summary(trials))
    return int(any(map(report.broken, trials)))


if __name__ == "__main__":
    sys.exit(main())
