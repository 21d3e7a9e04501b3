"""Turns each make's logs into trials of the gauge, and scores the results against the logs' reference SoC."""
import ctypes
import json
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gauge_tables import Tuning, make_table
from makes import HOME, Array, Make, is_slow_cycle, paths_of, read_log

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build-release"

TIME, VOLTS, AMPS, TEMP, SOC = range(5)  # the columns of a log
ESTIMATE, UNCERTAINTY, HEALTH = range(3)  # the columns of a result

STARTS_PCT = (80, 65, 50)
LOADED_C = 0.05
WORN_RATING = 1.2
STANDBY_C, STANDBY_S, STANDBY_STEP_S = 0.003, 7 * 86400, 60
SLOW_CYCLE_DROP_V = 0.004  # A slow cycle's current is over ten times the standby's, so its voltage is a little lower.


class Trial(NamedTuple):
    kind: str  # true, biased, cold, worn or standby
    path: Path
    rows: Array
    capacity_ah: float  # as the gauge is told


class Score(NamedTuple):
    error: float  # the RMSE in points; for standby, the error at the end
    covered: float  # the share of rows in which the truth lies within the uncertainty
    uncertainty: float  # its median


Gauge = Callable[[Trial], Array]


def capacity_of(folder: Path, make: Make, path: Path) -> float:
    index = json.loads((folder / "other/index.json").read_text(encoding="utf-8-sig"))
    return next((entry["capacity_ah"] for entry in index if folder / "other" / entry["file"] == path), make.capacity_ah)


def cold_starts(rows: Array, capacity_ah: float) -> Iterator[Array]:
    """Each begins at the first row under load once the first discharge has reached its SoC."""
    top = int(rows[:len(rows) // 5, SOC].argmax())
    for start_pct in STARTS_PCT:
        reached = (rows[top:, SOC] <= start_pct) & (rows[top:, AMPS] < -LOADED_C * capacity_ah)
        if reached.any():
            yield rows[top + int(reached.argmax()):]


def standby_week(discharge: Array, capacity_ah: float) -> Array:
    """No log is that slow, so this stretches the voltage of a slow discharge over a week."""
    curve = discharge[discharge[:, AMPS] < 0][::-1]
    time_s = np.arange(0.0, STANDBY_S, STANDBY_STEP_S)
    soc_pct = 100 - STANDBY_C * time_s / 36
    volts = (np.interp(soc_pct, curve[:, SOC], curve[:, VOLTS]) + SLOW_CYCLE_DROP_V).round(3)
    return np.column_stack(np.broadcast_arrays(time_s, volts, -STANDBY_C * capacity_ah, 25, soc_pct))


@cache
def trials_of(folder: Path, make: Make) -> list[Trial]:
    trials = []
    for path in paths_of(folder, make):
        rows, capacity_ah = read_log(path), capacity_of(folder, make, path)
        if is_slow_cycle(path):
            if "discharge" in path.name:
                trials.append(Trial("standby", path, standby_week(rows, capacity_ah), capacity_ah))
            continue
        trials.append(Trial("true", path, rows, capacity_ah))
        if make == HOME:  # Its current has a sensor's error already.
            continue
        biased = rows.copy()
        biased[:, AMPS] = 1.02 * rows[:, AMPS] - 0.01 * capacity_ah
        trials += [Trial("biased", path, biased, capacity_ah), Trial("worn", path, rows, WORN_RATING * capacity_ah)]
        trials += [Trial("cold", path, part, capacity_ah) for part in cold_starts(rows, capacity_ah)]
    return trials


def score(trial: Trial, results: Array) -> Score:
    errors = np.abs(results[:, ESTIMATE] - trial.rows[:, SOC])
    return Score(errors[-1] if trial.kind == "standby" else np.sqrt(np.mean(errors**2)),
                 float(np.mean(errors <= results[:, UNCERTAINTY])), float(np.median(results[:, UNCERTAINTY])))


def mean_scores(trials: list[Trial], gauge: Gauge) -> dict[str, Score]:
    scores: dict[str, list[Score]] = {}
    for trial in trials:
        scores.setdefault(trial.kind, []).append(score(trial, gauge(trial)))
    return {kind: Score(*np.mean(each, axis=0)) for kind, each in scores.items()}


@cache
def runner() -> ctypes.CDLL:
    return ctypes.CDLL(str(BUILD / "bench/gauge-runner.so"))


def gauge_with(folder: Path, chemistry: str, without: frozenset[Make], tuning: Tuning) -> Gauge:
    """Returns the daemon's gauge, with a table that leaves those makes out."""
    table = np.concatenate([*make_table(folder, chemistry, without).values(), tuning])
    if table.nbytes != runner().table_size():
        raise ValueError("gauge_tables.py and struct cell_table have different members; change both together")

    def run(trial: Trial) -> Array:
        rows, results = np.ascontiguousarray(trial.rows), np.empty((len(trial.rows), 3))
        runner().run_gauge(table.ctypes, ctypes.c_double(trial.capacity_ah), rows.ctypes, ctypes.c_size_t(len(rows)),
                           results.ctypes)
        return results

    return run
