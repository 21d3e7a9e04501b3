"""Prints the figures as a table in Markdown. The exit status is 1 if one misses its target."""
import argparse
import os
import platform
import signal
import statistics
import sys
from pathlib import Path

import footprint
import timing
from rig import CELLS, Plan, Row, scratch

FIGURES = {figure.__name__: figure for figure in (
    timing.lateness, timing.trips, timing.start, timing.restart, footprint.cpu, footprint.memory, footprint.month,
    footprint.bus, footprint.calls, footprint.replay, footprint.sensors, footprint.simulate, footprint.preset,
    footprint.site)}


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def target(row: Row) -> str:
    if row.least is None:
        return f"≤ {row.most:g}"
    return f"≥ {row.least:g}" if row.most is None else f"{row.least:g} to {row.most:g}"


def show(row: Row) -> bool:
    ratios = [value / baseline for value, baseline in zip(row.values, row.baselines, strict=True)]
    ratio = statistics.median(ratios)
    met = all((row.least or 0) <= each <= (row.most or each) for each in (ratios if row.in_each_run else [ratio]))
    cells = [row.name, f"{number(statistics.median(row.values))} {row.unit}",
             f"{row.baseline}: {number(statistics.median(row.baselines))} {row.unit}", f"{ratio:.2f}",
             f"{min(ratios):.2f} to {max(ratios):.2f}" if len(ratios) > 1 else "one run", target(row),
             "yes" if met else "**no**"]
    print("|", " | ".join(cells), "|", flush=True)
    return met


def machine() -> str:
    facts = {name.strip(): value.strip() for name, _, value in
             (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())}
    return (f"{facts.get('Model', facts.get('model name', platform.machine()))}, {os.cpu_count()} cores, "
            f"Linux {platform.release()}, at a load of {os.getloadavg()[0]:.1f} before the first run")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__,
                                     epilog="`scripts/bench gauge`, `bridge` and `year` print tables of their own.")
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"of {', '.join(FIGURES)}; by default all")
    parser.add_argument("--runs", type=int, default=3, metavar="N", help="of each figure; by default 3")
    parser.add_argument("--chip", choices=CELLS, default="bq76952", help="with as many cells as it takes")
    given = parser.parse_args()
    names = given.figures or list(FIGURES)
    if unknown := [name for name in names if name not in FIGURES]:
        parser.error(f"there is no figure {unknown[0]!r}; choose from {', '.join(FIGURES)}")
    if given.runs < 1:
        parser.error("--runs must be 1 or more")
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    print(f"{machine()}; {given.chip} with {CELLS[given.chip]} cells; runs of each: {given.runs}.\n")
    print("| Figure | Median | Baseline | Ratio | Spread | Target | Met |\n|---|--:|--:|--:|--:|--:|---|", flush=True)
    met = True
    for name in names:
        with scratch() as work:
            for row in FIGURES[name](Plan(given.runs, given.chip), work):
                met &= show(row)
    return 0 if met else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
