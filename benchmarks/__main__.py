"""Run benchmarks, each job in a process of its own, and write their figures as JSON."""

import argparse
import json
from pathlib import Path

import pandas as pd

from benchmarks import (
    anisotropy,
    censoring,
    clustering,
    counts,
    engines,
    ep,
    families,
    formulas,
    maps,
    modis,
    points,
    presets,
    readings,
    regions,
    release,
    scales,
    start_up,
    support,
    threads,
)
from benchmarks.measure import measured

BENCHMARKS = {
    name: jobs
    for file in (
        points,
        readings,
        anisotropy,
        modis,
        scales,
        clustering,
        regions,
        presets,
        start_up,
        support,
        counts,
        ep,
        formulas,
        censoring,
        families,
        maps,
        release,
        engines,
        threads,
    )
    for name, jobs in file.JOBS.items()
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("data", type=Path, help="the folder of the benchmark data sets")
    parser.add_argument("names", nargs="*", help=f"NAME or NAME/JOB, from: {', '.join(BENCHMARKS)}")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    arguments = parser.parse_args()
    if unknown := {name.partition("/")[0] for name in arguments.names} - set(BENCHMARKS):
        parser.error(f"unknown benchmarks: {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for wanted in arguments.names or BENCHMARKS:
        name, _, only = wanted.partition("/")
        results = {}
        for label in [only] if only else BENCHMARKS[name]:
            results[label] = measured(BENCHMARKS[name][label], arguments.data)
            (arguments.out / f"{name}.{label}.json").write_text(json.dumps(results[label], indent=1))
        table = pd.DataFrame(results).map(lambda x: f"{x:.5g}" if isinstance(x, float) else x)
        print(f"\n{name}\n{table.to_string()}", flush=True)


if __name__ == "__main__":
    main()
