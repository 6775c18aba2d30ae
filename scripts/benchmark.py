"""Measure speed and memory, each as a ratio of two measurements made in this run.

Timings of a pair alternate, and each is the least of its repeats, since a busy machine only
ever adds time. Whole runs are timed: checking, simulating, and writing the data files.
"""

import argparse

from benchmarks.commands import default, files, folder, grids, memory, reports
from benchmarks.own_code import data_models, functions, scores, timeouts
from benchmarks.timing import simulation
from benchmarks.vectorised import core, estimators, sizes, workers
from threadpoolctl import threadpool_limits


def main() -> None:
    every = [core, estimators, workers, sizes, functions, data_models, scores, timeouts]
    every += [grids, default, reports, memory, folder, files]
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(sections))
    names = parser.parse_args().names or list(sections)
    if unknown := set(names) - set(sections):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(sections)}")
    threadpool_limits(1)
    simulation(m=100)()  # This pays for the imports, which are not what is measured.
    for name in names:
        for what, figure, met in sections[name]():
            verdict = {True: "met", False: "MISSED", None: ""}[met]
            print(f"{what:<54}{figure:<34}{verdict}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
