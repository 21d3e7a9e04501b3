"""Pools the fitted makes into one table for each chemistry, as struct cell_table has it."""
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cells import COARSE, FINE, HYSTERESIS_PCT, PERCENT, SHAPE, Parameters, fit_make, fit_sodium
from makes import MAKES, Array, Make

Table = dict[str, Array]


class Tuning(NamedTuple):
    """The members of struct gauge_tuning, with the values from which the search for them starts."""
    detail_share: float = 0.5
    bend_share: float = 1
    fast_share: float = 0.05
    slow_share: float = 0.5
    depletion_share: float = 0.5
    noise_share: float = 0.1
    hysteresis: float = 0.2
    relaxation_v: float = 0.003
    count_pct: float = 0.05
    history_share: float = 0.4
    evidence_share: float = 0.5
    variance_share: float = 0.15


class Chemistry(NamedTuple):
    """The members of struct cell_table that are stated, not fitted."""
    ocv_sd_v: Array
    odd_curve_scale: float
    knee_pct: float
    full_v: float
    lowest_full_v: float
    empty_v: float


EVERYWHERE = np.ones(len(SHAPE))
# The step in LFP's plateau comes from the graphite anode, so it moves with a make's balance of the two electrodes.
LFP_SD_V = np.interp(SHAPE, [50, 60, 75, 85], [0.008, 0.016, 0.016, 0.008])
CHEMISTRIES = {
    "nmc": Chemistry(0.020 * EVERYWHERE, 6, 100, 4.15, 3.9, 2.95),
    "nca": Chemistry(0.020 * EVERYWHERE, 6, 100, 4.15, 3.9, 2.95),
    "lfp": Chemistry(LFP_SD_V, 2.5, 96, 3.41, 3.38, 2.7),
    "sodium": Chemistry(0.060 * EVERYWHERE, 2.5, 100, 4.0, 3.6, 1.95),
    "lto": Chemistry(0.040 * EVERYWHERE, 2.5, 92, 2.62, 2.45, 1.85),
}

# These curves are assumed, not measured. The anodes of all the measured NMC cells contain silicon, which lowers the
# bottom of the curve, so the first stands for the many with plain graphite.
GRAPHITE_NMC_V = np.interp(FINE, [0, 2, 5, 10, 20, 40, 50, 60, 80, 90, 100],
                           [3.0, 3.2, 3.36, 3.45, 3.55, 3.645, 3.70, 3.79, 3.97, 4.07, 4.18])
LTO_V = np.interp(FINE, [0, 3, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100],
                  [1.8, 2.03, 2.13, 2.17, 2.2, 2.23, 2.26, 2.3, 2.35, 2.42, 2.5, 2.65])
ASSUMED_GAP = np.full(len(SHAPE), np.log(0.005))
ONLY_NCA_WEIGHT = 20  # The one NCA cell outweighs the NMC cells that stand in for other makes.


def pooled(folder: Path, chemistry: str, without: frozenset[Make]) -> Parameters:
    """Most parameters are logarithms, so their mean is a geometric one."""
    if chemistry == "sodium":
        return fit_sodium(folder)
    if chemistry == "lto":
        return pooled(folder, "nmc", without) | {"open": LTO_V, "gap": ASSUMED_GAP, "entropy": np.zeros(len(SHAPE))}
    makes = [make for make in MAKES if chemistry in make.tables and make not in without]
    fits = [fit_make(folder, make) for make in makes]
    weights = [ONLY_NCA_WEIGHT if make.chemistry == chemistry == "nca" else 1 for make in makes]
    if chemistry == "nmc":
        fits.append({"open": GRAPHITE_NMC_V})
        weights.append(1)
    return {name: np.average([fit[name] for fit in fits if name in fit], axis=0,
                             weights=[weight for fit, weight in zip(fits, weights) if name in fit]) for name in fits[0]}


@cache
def make_table(folder: Path, chemistry: str, without: frozenset[Make] = frozenset()) -> Table:
    """Returns the members in the order of struct cell_table, up to the tuning."""
    p = pooled(folder, chemistry, without)
    members = {
        "ocv_v": np.maximum.accumulate(np.interp(PERCENT, FINE, p["open"]) - PERCENT * 1e-4) + PERCENT * 1e-4,
        "hysteresis_v": np.exp(p["gap"]),
        "entropy_mv_per_k": p["entropy"],
        "fast_shape": np.exp(np.interp(SHAPE, COARSE, p["fast_shape"])),
        "slow_shape": np.exp(np.interp(SHAPE, COARSE, p["slow_shape"])),
        "v_per_c": np.exp(p["resistance"]),
        "activation": p["activation"],
        "curvature": p["curvature"],
        "per_knee_c": np.exp(p["knee"][0]), "knee_activation": p["knee"][1],
        "per_slow_knee_c": np.exp(p["slow_knee"][0]), "slow_knee_activation": p["slow_knee"][1],
        "depletion_pct_per_c": np.exp(p["depletion"][0]), "depletion_activation": p["depletion"][1],
        "hysteresis_pct": HYSTERESIS_PCT, "hysteresis_activation": p["gap_activation"][0],
        **CHEMISTRIES[chemistry]._asdict(),
    }
    return {name: np.array(values, dtype=float, ndmin=1).round(4) for name, values in members.items()}


def c_table(chemistry: str, table: Table) -> str:
    def initializer(values: Array) -> str:
        rows = [", ".join(f"{value:.4f}" for value in values[at:at + 10]) for at in range(0, len(values), 10)]
        if len(rows) > 1:
            return "{\n\t\t" + ",\n\t\t".join(rows) + " }"
        return "{ " + rows[0] + " }" if len(values) > 1 else rows[0]

    body = "".join(f"\t.{name} = {initializer(values)},\n" for name, values in table.items())
    return f"\nconst struct cell_table {chemistry}_table = {{\n{body}\t.tuning = TUNING,\n}};\n"


def c_source(folder: Path, tuning: Tuning) -> str:
    return ("/* Generated by scripts/fit-cells: do not edit. docs/gauge.md credits the measurements. */\n"
            '#include "gauge/cell_model_private.h"\n\n/* clang-format off */\n#define TUNING { \\\n'
            + "".join(f"\t.{name} = {value:g}, \\\n" for name, value in tuning._asdict().items()) + "}\n"
            + "".join(c_table(chemistry, make_table(folder, chemistry)) for chemistry in CHEMISTRIES)
            + "/* clang-format on */\n")
