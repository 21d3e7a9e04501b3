"""Runs measured logs through `bmsd replay`, without their reference, and scores the state of charge against it."""
import argparse
import csv
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cells import CELLS, ROOT, TABLES, c_source, fit_all, fit_measured

COLUMNS = ["time_s", "cell1_v", "current_a", "temp1_c", "soc_ref_pct"]
STARTS_PCT = [80, 65, 50]
BLIND_START_PCT = 100  # counting has to be told where it starts, and is told "full"


class Row(NamedTuple):
    time_s: float
    cell_v: float
    current_a: float
    temp_c: float
    soc_pct: float


class Run(NamedTuple):
    path: Path
    chemistry: str
    capacity_ah: float
    rows: list[Row]


def dynamic_runs(folder: Path, chemistry: str | None, capacity_ah: float | None) -> Iterator[Run]:
    """Those that have a reference and whose current keeps changing."""
    for path in sorted(folder.rglob("*.csv")):
        names = [name for name in CELLS if name in path.resolve().parent.parts or path.name.startswith(name)]
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            table = csv.DictReader(file)
            if not set(COLUMNS) <= set(table.fieldnames or []) or not (chemistry or names):
                continue
            try:
                rows = [Row(*(float(row[name]) for name in COLUMNS)) for row in table]
            except (TypeError, ValueError):
                sys.exit(f"{path}:{table.line_num}: each of {', '.join(COLUMNS)} needs a number")
        kind = chemistry or names[0]
        run = Run(path, kind, capacity_ah or CELLS[kind].capacity_ah, list({row.time_s: row for row in rows}.values()))
        steps = sum(abs(a.current_a - b.current_a) > 0.02 * run.capacity_ah for a, b in zip(rows, rows[1:]))
        if steps > len(rows) / 20:
            yield run


def rmse(estimates: list[float], rows: list[Row]) -> float:
    return math.sqrt(sum((soc - row.soc_pct) ** 2 for soc, row in zip(estimates, rows, strict=True)) / len(rows))


def counted(run: Run, rows: list[Row]) -> float:
    estimates = [float(BLIND_START_PCT)]
    for before, row in zip(rows, rows[1:]):
        estimates.append(estimates[-1] + row.current_a * (row.time_s - before.time_s) / 36 / run.capacity_ah)
    return rmse(estimates, rows)


def gauged(bmsd: Path, run: Run, rows: list[Row], load: str = "") -> float:
    log = ",".join(COLUMNS[:4]) + (",load" if load else "") + "\n" + "".join(
        f"{row.time_s},{row.cell_v:.6f},{row.current_a:.6f},{row.temp_c}{load and ',' + load}\n" for row in rows)
    with tempfile.NamedTemporaryFile("r") as samples:
        done = subprocess.run(
            [str(bmsd), "replay", "--profile", "CM1361-DAT", "--set", f"pack.chemistry={run.chemistry}",
             "--set", f"pack.capacity_ah={run.capacity_ah}", "--samples", samples.name, "-"],
            input=log, text=True, capture_output=True, check=False)
        if done.returncode:
            sys.exit(f"{run.path}: {done.stderr}")
        return rmse([float(row["soc_pct"] or "nan") for row in csv.DictReader(samples)], rows)


def score(bmsd: Path, run: Run) -> str:
    biased = [row._replace(current_a=1.02 * row.current_a - 0.01 * run.capacity_ah) for row in run.rows]
    line = f"{gauged(bmsd, run, biased):7.2f} ({counted(run, biased):4.1f})"
    for start_pct in STARTS_PCT:
        first = next((at for at, row in enumerate(run.rows)
                      if row.soc_pct <= start_pct and row.current_a < -0.5 * run.capacity_ah), len(run.rows))
        rows = run.rows[first:]
        line += f"{gauged(bmsd, run, rows):7.2f} ({counted(run, rows):4.1f})" if rows else f"{'-':>14}"
    resistive = [row._replace(cell_v=row.cell_v + 0.02 * row.current_a) for row in run.rows]
    return line + f"{gauged(bmsd, run, resistive):10.2f}{gauged(bmsd, run, biased, load='1'):14.2f}"


def build(root: Path) -> Path:
    subprocess.run([root / "scripts/build"], check=True, stdout=subprocess.DEVNULL)
    return root / "build/daemon/bmsd"


def held_out(folder: Path, runs: list[Run]) -> Iterator[Path]:
    """For each run a bmsd, built in a copy of the source, whose tables were fitted without it."""
    fits = fit_all(folder)
    with tempfile.TemporaryDirectory() as work:
        copy = Path(shutil.copytree(ROOT, Path(work, "bmsd"), ignore=lambda at, names: [
            name for name in names if Path(at) == ROOT and name.startswith(("build", "."))]))
        for run in runs:
            (copy / TABLES).write_text(c_source(fits | {run.chemistry: fit_measured(folder, run.chemistry, run.path)}))
            yield build(copy)


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench-gauge", description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds logs with the columns {','.join(COLUMNS)}")
    parser.add_argument("--held-out", action="store_true", help="judge each run with tables fitted without it")
    parser.add_argument("--chemistry", choices=CELLS, help="default: the name of the log's folder")
    parser.add_argument("--capacity-ah", type=float, help="default: that of the cell that the tables were fitted to")
    options = parser.parse_args()
    runs = list(dynamic_runs(options.folder, options.chemistry, options.capacity_ah))
    if not runs:
        parser.error(f"no dynamic run in {options.folder}; one needs the columns {','.join(COLUMNS)}, "
                     "and --chemistry or a folder named after its chemistry")

    width = max(len(str(run.path.relative_to(options.folder))) for run in runs)
    print("RMSE in points; in brackets, that of plain counting from 100 %")
    print(f"{'run':{width}}{'biased':>14}" + "".join(f"{f'start at {pct}':>14}" for pct in STARTS_PCT)
          + f"{'+20 mohm':>10}{'never idle':>14}")
    try:
        for run, bmsd in zip(runs, held_out(options.folder, runs) if options.held_out else [build(ROOT)] * len(runs)):
            print(f"{run.path.relative_to(options.folder)!s:{width}}{score(bmsd, run)}", flush=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
