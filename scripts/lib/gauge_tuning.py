"""Chooses the filters' constants, by a coordinate search on makes that the tables have not seen."""
from functools import cache
from pathlib import Path

from gauge_tables import Tuning
from gauge_trials import gauge_with, mean_scores, trials_of
from makes import MAKES, Make

# These are the goals for Score.error. The one for a worn pack only keeps the search from ignoring it.
NMC_GOALS = {"true": 1.5, "biased": 2, "cold": 3, "worn": 12, "standby": 8}
LFP_GOALS = {"true": 2, "biased": 3.5, "cold": 7, "worn": 12, "standby": 8}
COVERED_GOAL, UNCERTAINTY_GOAL = 0.9, 8

STEPS = (2, 1.4)  # The search tries each constant this many times larger and smaller.
WORTHWHILE = 0.99  # A smaller gain is likely to be chance.


def goals_of(make: Make) -> dict[str, float]:
    return LFP_GOALS if make.chemistry == "lfp" else NMC_GOALS


@cache
def make_loss(folder: Path, make: Make, without: frozenset[Make], tuning: Tuning) -> float:
    scores = mean_scores(trials_of(folder, make), gauge_with(folder, make.chemistry, without, tuning))
    # The goals for the uncertainty are approached with a margin, since other makes will differ.
    loss = sum(30 * max(COVERED_GOAL + 0.05 - each.covered, 0) for kind, each in scores.items() if kind != "worn")
    if make.typical:
        loss += sum((each.error / goals_of(make)[kind]) ** 2 for kind, each in scores.items())
        loss += 2 * max(scores["true"].uncertainty - (UNCERTAINTY_GOAL - 1), 0)
    return loss


def left_out_for(make: Make, held_out: Make | None) -> frozenset[Make]:
    """A make is tried with a table that lacks it too, unless no other make would remain."""
    sources = {each for each in MAKES if make.chemistry in each.tables}
    return frozenset(sources & ({make, held_out} if sources - {make, held_out} else {held_out}))


@cache
def tune(folder: Path, held_out: Make | None = None) -> Tuning:
    """The held-out make has no part in the result."""
    def loss(tuning: Tuning) -> float:
        return sum(make_loss(folder, make, left_out_for(make, held_out), tuning)
                   for make in MAKES if make.tunes and make != held_out)

    best = Tuning()
    for step in STEPS:
        for name in Tuning._fields:
            tries = [best._replace(**{name: float(f"{getattr(best, name) * factor:.2g}")}) for factor in (step, 1 / step)]
            if loss(better := min(tries, key=loss)) < WORTHWHILE * loss(best):
                best = better
    return best
