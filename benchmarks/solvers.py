"""Compare every solver on SDPLIB and on the theorem families. An interrupted run resumes.

    LMIKIT_REFERENCE_DATA=... python benchmarks/solvers.py [--workers N] [--out FOLDER]

A solver that is unusable here is listed as skipped; with a MOSEK licence, the same command adds it.
"""

import argparse
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lmikit import bench
from lmikit_control import families


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=30)
    parser.add_argument("--out", type=Path, default=Path("results/solvers"))
    arguments = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Each theorem small and larger, in equal units and in units that span four decades.
    cases = families.cases(sizes=(3, 8), conditioning=(1, 1e4))
    # Stabilization and H2 at a noise level that the data cannot bear.
    cases += families.cases(("qstab", "h2"), sizes=(3, 8), noise=(0.6,), conditioning=(1, 1e4))
    if "LMIKIT_REFERENCE_DATA" in os.environ:
        sdplib = Path(os.environ["LMIKIT_REFERENCE_DATA"]) / "sdplib"
        cases += bench.sdpa_cases(sdplib, sdplib / "optima.csv")
    else:
        print("SDPLIB is left out: LMIKIT_REFERENCE_DATA is not set")
    arguments.out.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(arguments.workers) as executor:
        results = bench.run(
            cases,
            time_limit=arguments.time_limit,
            path=arguments.out / "runs.jsonl",
            executor=executor,
        )
    for group in dict.fromkeys(case.group for case in cases):
        print(f"\n{group}\n{results.group(group)}")
    results.to_csv(arguments.out / "runs.csv")
    results.plot_profile(arguments.out / "profile.png")
    results.plot_sizes(arguments.out / "sizes.png")


if __name__ == "__main__":
    main()
