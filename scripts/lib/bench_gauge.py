"""Prints the gauge's error on each make of cell. The exit status is 1 if a figure misses its goal."""
import argparse
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from gauge_trials import BUILD, ESTIMATE, HEALTH, SOC, TIME, Gauge, Trial, gauge_with, mean_scores, score, trials_of
from gauge_tuning import COVERED_GOAL, UNCERTAINTY_GOAL, goals_of, tune
from makes import COLUMNS, HOME, MAKES, Array, Make

JUDGED = ("true", "biased", "cold", "standby")
HOME_MEDIAN_GOAL, HOME_WORST_GOAL, HOME_HEALTH_PCT = 4, 6, (85, 115)
FULL_PCT = 99.9


def replayed(chemistry: str) -> Gauge:
    """Returns the gauge of `bmsd replay`, which is not given the reference. Its samples have no health."""
    def run(trial: Trial) -> Array:
        log = io.StringIO()
        np.savetxt(log, trial.rows[:, :SOC], "%.6f", ",", header=COLUMNS.rsplit(",", 1)[0], comments="")
        with tempfile.NamedTemporaryFile("r") as samples:
            done = subprocess.run(
                [BUILD / "daemon/bmsd", "replay", "--profile=CM1361-DAT", f"--set=pack.chemistry={chemistry}",
                 f"--set=pack.capacity_ah={trial.capacity_ah:.4f}", f"--samples={samples.name}", "-"],
                input=log.getvalue(), text=True, capture_output=True, check=False)
            if done.returncode:
                raise ValueError(f"{trial.path}: {done.stderr}")
            names = samples.readline().strip().split(",")
            results = np.loadtxt(samples, delimiter=",", usecols=(names.index("soc_pct"), names.index("soc_uncertainty_pct")))
        return np.column_stack([results, np.full(len(results), np.nan)])

    return run


class Figures:
    """Formats figures, and puts those that miss their goals in bold."""

    def __init__(self) -> None:
        self.all_met = True

    def show(self, text: str, is_met: bool) -> str:
        self.all_met &= is_met
        return text if is_met else f"**{text}**"


def make_row(figures: Figures, folder: Path, make: Make, gauge: Gauge) -> str:
    scores = mean_scores(trials_of(folder, make), gauge)
    has_goals = make.typical and make != HOME
    errors = [figures.show(f"{scores[kind].error:.1f}", not has_goals or scores[kind].error <= goals_of(make)[kind])
              if kind in scores else "" for kind in JUDGED]
    covered = min(each.covered for kind, each in scores.items() if kind in JUDGED)
    uncertainty = scores["true"].uncertainty
    return "| " + " | ".join([
        make.name, f"`{make.chemistry}`", *errors, figures.show(f"{100 * covered:.0f} %", covered >= COVERED_GOAL),
        figures.show(f"± {uncertainty:.1f}", not make.typical or uncertainty <= UNCERTAINTY_GOAL),
        f"{scores['worn'].error:.1f}, {100 * scores['worn'].covered:.0f} %" if "worn" in scores else ""]) + " |"


def home_summary(figures: Figures, folder: Path, gauge: Gauge) -> str:
    """Starts the gauge at each hour that has a full charge after it."""
    whole = trials_of(folder, HOME)[0]
    times_s = whole.rows[:, TIME]
    errors, covered, healths = [], [], []
    for start_s in np.arange(0, times_s[whole.rows[:, SOC] >= FULL_PCT][-1], 3600):
        trial = whole._replace(rows=whole.rows[times_s >= start_s])
        results, full = gauge(trial), int(np.argmax(trial.rows[:, SOC] >= FULL_PCT))
        errors.append(np.sqrt(np.mean((results[full:, ESTIMATE] - trial.rows[full:, SOC]) ** 2)))
        covered.append(score(trial, results).covered)
        healths += [extreme(known) for extreme in (min, max) if len(known := results[results[:, HEALTH] > 0, HEALTH])]
    median, worst, mean_covered = float(np.median(errors)), float(max(errors)), float(np.mean(covered))
    text = (f"{HOME.name}, started at each of {len(errors)} hours: the RMSE after the first full charge has a median of "
            f"{figures.show(f'{median:.1f}', median <= HOME_MEDIAN_GOAL)} and a worst of "
            f"{figures.show(f'{worst:.1f}', worst <= HOME_WORST_GOAL)}. The uncertainty covers the truth for "
            f"{figures.show(f'{100 * mean_covered:.0f} %', mean_covered >= COVERED_GOAL)} of the time on average, "
            f"and for {100 * min(covered):.0f} % in the worst run.")
    if healths:
        is_plausible = bool(HOME_HEALTH_PCT[0] <= min(healths) and max(healths) <= HOME_HEALTH_PCT[1])
        text += f" The health stays within {figures.show(f'{min(healths):.0f} to {max(healths):.0f} %', is_plausible)}."
    return text


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench gauge", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the logs that docs/gauge.md lists")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--held-out", action="store_true",
                       help="choose the tables and the constants without the make that is tried (the default)")
    which.add_argument("--shipped", action="store_true", help="try `bmsd replay` as it is")
    given = parser.parse_args()

    def gauge_for(make: Make) -> Gauge:
        if given.shipped:
            return replayed(make.chemistry)
        return gauge_with(given.folder, make.chemistry, frozenset([make]), tune(given.folder, make if make.tunes else None))

    figures = Figures()
    print("| Make | Given as | True current | Biased | Cold start | Standby | Covered | Uncertainty | Worn, and covered |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    try:
        for make in MAKES:
            print(make_row(figures, given.folder, make, gauge_for(make)), flush=True)
        print("\n" + home_summary(figures, given.folder, gauge_for(HOME)))
    except (OSError, ValueError) as error:
        parser.error(str(error))
    return 0 if figures.all_met else 1


if __name__ == "__main__":
    sys.exit(main())
