"""Fits the cell model of daemon/gauge/cell_model.c to measured runs, and writes its tables as C."""
import argparse
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter  # type: ignore

Array = NDArray[np.float64]
Parameters = dict[str, Array]

ROOT = Path(__file__).resolve().parents[2]
TABLES = "daemon/gauge/cell_tables.c"

# These four are as in daemon/gauge/.
RC_TAU_S = [0, 0, 4, 20, 120, 900]
KINETIC = [1, 2, 3]  # the terms that saturate with current
BLOCK_S = 5
PERCENT = np.arange(101.0)

SHAPE = PERCENT[::5]
COARSE = np.array([0, 5, 10, 15, 20, 30, 40, 55, 70, 85, 95, 100.0])
FINE = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, *np.arange(15, 93, 2.5), 95, 97, 98, 99, 100.0])

# Typical of graphite and NMC. Not measured.
NMC_PCT = [0, 2, 5, 10, 20, 40, 50, 60, 80, 90, 100]
NMC_V = [3.0, 3.2, 3.36, 3.45, 3.55, 3.645, 3.70, 3.79, 3.97, 4.07, 4.18]


@dataclass
class Cell:
    capacity_ah: float
    hysteresis_pct: float  # the charge that takes it most of the way from one branch to the other
    noise_v: float  # the least error that the fit expects of a reading
    ocv_sd_v: float  # how far the rested voltage of another make of cell is taken to lie from the table
    measured: bool = False  # fitted to dynamic runs at several temperatures


CELLS = {
    "nmc": Cell(2.9, 3, 0.030, 0.035),
    "nca": Cell(2.9, 3, 0.005, 0.018, measured=True),
    "lfp": Cell(2.03, 4, 0.002, 0.010, measured=True),
    "sodium": Cell(1.466, 3, 0.040, 0.060),
}


def lag(values: Array, seconds: float) -> Array:
    keep = np.exp(-1 / seconds) if seconds else 0
    return np.asarray(lfilter([1 - keep], [1, -keep], values))


def coldness(temp_c: Array) -> Array:
    """Arrhenius's variable: 0 at 25 °C and 1 at 0 °C."""
    return (298.15 / (temp_c + 273.15) - 1) * 273.15 / 25


@dataclass
class Run:
    """A log on a grid of seconds, and the means of a sample of its blocks."""

    cell: Cell
    path: Path
    terms_at: dict[bytes, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        time, volts, amps, temp, soc = np.loadtxt(self.path, delimiter=",", skiprows=1, unpack=True)
        grid = np.arange(1, time[-1] // BLOCK_S * BLOCK_S + 1)
        row = np.searchsorted(time, grid - 0.5)
        self.current = amps[row] / self.cell.capacity_ah
        self.all_cold = coldness(temp[row])
        self.slow = self.path.name.startswith("ocv")
        logged = np.unique((np.ceil(time[1:]).astype(int) - 1) // BLOCK_S).clip(0, len(grid) // BLOCK_S - 1)
        # Between rows that are far apart, the voltage is known only where the current holds still.
        sparse = (time[row] - time[row - 1] > 2.5) & (lag(np.abs(np.gradient(self.current)), 30) > 1e-4)
        logged = logged[sparse.reshape(-1, BLOCK_S).sum(axis=1)[logged] == 0]
        self.blocks = logged[:: max(1, len(logged) // (2000 if self.path.name.startswith("d") else 700))]
        self.volts = self.means(np.interp(grid, time, volts))
        self.soc = self.means(np.interp(grid, time, soc))
        self.temp = self.means(temp[row])
        self.cold = coldness(self.temp)
        drive = lag(self.current, RC_TAU_S[-1]) / 36 / self.cell.hysteresis_pct
        branch = [1.0 if soc[0] > 50 else -1.0]
        for step in drive[:-1].tolist():
            branch.append(branch[-1] + step - abs(step) * branch[-1])
        self.branch = self.means(np.array(branch))

    def means(self, values: Array) -> Array:
        return np.asarray(values.reshape(-1, BLOCK_S)[self.blocks].mean(axis=1))

    def terms(self, knee: Array) -> Array:
        if knee.tobytes() not in self.terms_at:
            bent = self.current / (1 + (self.current * np.exp(knee[0] + knee[1] * self.all_cold)) ** 2) ** 0.25
            self.terms_at[knee.tobytes()] = np.array(
                [self.means(lag(bent if k in KINETIC else self.current, s)) for k, s in enumerate(RC_TAU_S)])
        return self.terms_at[knee.tobytes()]

    def predict(self, p: Parameters, ageing: float = 0) -> tuple[Array, Array]:
        """The voltage, and how far it can be trusted."""
        terms = self.terms(p["knee"])
        drops = terms * np.exp(p["resistance"][:, None] + p["activation"][:, None] * self.cold
                               + p["curvature"][:, None] * self.cold**2)
        drops[4:] /= (1 + (terms[4:] * np.exp(p["slow_knee"][0] + p["slow_knee"][1] * self.cold)) ** 2) ** 0.25
        fast = drops[1:4].sum(axis=0) * np.exp(np.interp(self.soc, COARSE, p["fast_shape"]) + ageing)
        slow = drops[4:].sum(axis=0) * np.exp(np.interp(self.soc, COARSE, p["slow_shape"]))
        surface = self.soc + np.exp(p["depletion"][0] + p["depletion"][1] * self.cold) * (terms[4] + terms[5])
        gap = np.exp(np.interp(surface, SHAPE, p["gap"]) + p["gap_activation"] * self.cold)
        warmth = np.interp(surface, SHAPE, p["entropy"]) * 1e-3 * (self.temp - 25)
        rested = np.interp(surface, FINE, p["open"])
        slope = np.interp(surface + 1, FINE, p["open"]) - np.interp(surface - 1, FINE, p["open"])
        spread = self.cell.noise_v + 0.05 * (np.abs(drops[0] + fast) + 2 * np.abs(slow)) + 0.2 * np.abs(slope)
        return rested + gap * self.branch + warmth + drops[0] + fast + slow, spread * (2 if self.slow else 1)


def first_guess(ocv_v: Array) -> Parameters:
    flat = np.zeros(len(COARSE))
    return {
        "open": ocv_v, "gap": np.full(len(SHAPE), np.log(0.01)), "gap_activation": np.zeros(1), "entropy": np.zeros(len(SHAPE)),
        "resistance": np.log([0.03, 0.02, 0.01, 0.01, 0.015, 0.015]), "activation": np.array([0.2, 1, 1, 0.8, 0.8, 0.8]),
        "curvature": np.zeros(6), "slow_knee": np.array([0.0, 0.7]),
        "knee": np.array([-1.0, 1.0]), "depletion": np.array([0.0, 0.7]), "fast_shape": flat, "slow_shape": flat,
    }


def penalties(p: Parameters, guess: Parameters) -> Array:
    """Keeps what the runs do not settle smooth, and near the first guess."""
    slopes = np.diff(p["open"]) / np.diff(FINE)
    return np.concatenate([
        np.diff(p["open"] - guess["open"]) / 0.002, np.minimum(slopes - 0.0002, 0) / 0.00001,
        np.diff(slopes) / (0.0001 + 0.3 * np.abs(np.diff(guess["open"], 2))), np.diff(p["gap"]) / 0.3,
        np.diff(p["fast_shape"]) / 0.03, np.diff(p["slow_shape"]) / 0.04, (p["activation"][:1] - 0.2) / 0.01,
        p["fast_shape"][7:8] / 0.001, p["slow_shape"][7:8] / 0.001, p["entropy"] / 0.05, np.diff(p["entropy"]) / 0.025,
        np.diff(p["activation"][1:]) / 0.1, p["curvature"] / 0.02, p["ageing"] / 0.02,
        *((p[name] - guess[name]) / 0.2 for name in ("resistance", "activation", "knee", "slow_knee", "depletion", "gap_activation")),
        p["gap"] - guess["gap"],
    ])


def refine(runs: list[Run], guess: Parameters, free: list[str]) -> Parameters:
    """Levenberg-Marquardt, with the weights renewed at each step so that wild blocks count for less."""
    guess = guess | {"ageing": np.zeros(len(runs))}  # each run's own resistance, which the gauge learns too
    free = [*free, "ageing"]
    edges = np.cumsum([len(guess[name]) for name in free])[:-1]

    def unpack(x: Array) -> Parameters:
        return guess | dict(zip(free, np.split(x, edges)))

    def predict(p: Parameters) -> list[tuple[Array, Array]]:
        return [run.predict(p, ageing) for run, ageing in zip(runs, p["ageing"])]

    def residuals(x: Array) -> Array:
        p = unpack(x)
        return np.concatenate([*((volts - run.volts) * w for run, (volts, _), w in zip(runs, predict(p), weights)),
                               penalties(p, guess)])

    x = np.concatenate([guess[name] for name in free])
    damping = 1e-2
    for _ in range(14):
        fits = predict(unpack(x))
        weights = [1 / np.hypot(spread, (volts - run.volts) / 2) for run, (volts, spread) in zip(runs, fits)]
        now = residuals(x)
        jacobian = np.array([(residuals(x + nudge) - now) / 1e-6 for nudge in np.eye(len(x)) * 1e-6])
        normal = jacobian @ jacobian.T
        while damping < 1e6:
            trial = x - np.linalg.solve(normal + damping * np.diag(np.diag(normal)), jacobian @ now)
            if np.sum(residuals(trial) ** 2) < np.sum(now**2):
                x, damping = trial, damping / 10
                break
            damping *= 10
    return unpack(x)


def fit_measured(folder: Path, chemistry: str, without: Path | None = None) -> Parameters:
    runs = [Run(CELLS[chemistry], path) for path in sorted((folder / chemistry).glob("*.csv")) if path != without]
    curves = [np.interp(FINE, np.sort(run.soc), run.volts[np.argsort(run.soc)]) for run in runs if run.slow]
    if not curves or len(curves) == len(runs):
        raise ValueError(f"{folder / chemistry} needs slow runs, named ocv*.csv, and dynamic ones")
    guess = first_guess(np.mean(curves, axis=0))
    return refine(runs, guess, list(guess))


def fit_sodium(folder: Path, nca: Parameters) -> Parameters:
    """One cycle at one current and temperature gives only the size of the resistance."""
    path = folder / "sodium/ocv_rested_points.csv"
    soc, volts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    charged = np.array([line.strip().endswith(",charge") for line in path.read_text().strip().splitlines()[1:]])
    down, up = (np.interp(FINE, soc[side], volts[side], left=np.nan, right=np.nan) for side in (~charged, charged))
    ocv_v = (down + up) / 2
    known = np.isfinite(ocv_v)
    ocv_v = np.interp(FINE, [0, *FINE[known], 100], [volts.min() - 0.1, *ocv_v[known], volts.max()])
    gap = np.interp(SHAPE, FINE[known], (up - down)[known] / 2).clip(0.005)
    guess = first_guess(ocv_v) | {name: nca[name] for name in ("resistance", "activation", "curvature", "knee", "slow_knee")}
    return refine([Run(CELLS["sodium"], folder / "sodium/cycle_c2_room.csv")], guess | {"gap": np.log(gap)}, ["resistance"])


def fit_all(folder: Path) -> dict[str, Parameters]:
    nca = fit_measured(folder, "nca")
    nmc = nca | {"open": np.interp(FINE, NMC_PCT, NMC_V), "gap": np.full(len(SHAPE), np.log(0.005)),
                 "entropy": np.zeros(len(SHAPE))}
    return {"nmc": nmc, "nca": nca, "lfp": fit_measured(folder, "lfp"), "sodium": fit_sodium(folder, nca)}


def c_table(chemistry: str, p: Parameters) -> str:
    def numbers(values: Array, form: str) -> str:
        rows = [", ".join(format(value, form) for value in values[at:at + 10]) for at in range(0, len(values), 10)]
        return "{ " + rows[0] + " }" if len(rows) == 1 else "{\n\t\t" + ",\n\t\t".join(rows) + " }"

    def coarse(name: str) -> Array:
        return np.asarray(np.interp(SHAPE, COARSE, p[name]))

    cell = CELLS[chemistry]
    rising = np.maximum.accumulate(np.interp(PERCENT, FINE, p["open"]) - PERCENT * 1e-4) + PERCENT * 1e-4
    members = {
        "ocv_v": numbers(rising, ".4f"),
        "hysteresis_v": numbers(np.exp(p["gap"]), ".4f"),
        "entropy_mv_per_k": numbers(p["entropy"], ".3f"),
        "fast_shape": numbers(np.exp(coarse("fast_shape")), ".3f"),
        "slow_shape": numbers(np.exp(coarse("slow_shape")), ".3f"),
        "v_per_c": numbers(np.exp(p["resistance"]), ".5f"),
        "activation": numbers(p["activation"], ".3f"),
        "curvature": numbers(p["curvature"], ".3f"),
        "per_slow_knee_c": f"{np.exp(p['slow_knee'][0]):.4f}", "slow_knee_activation": f"{p['slow_knee'][1]:.3f}",
        "per_knee_c": f"{np.exp(p['knee'][0]):.4f}", "knee_activation": f"{p['knee'][1]:.3f}",
        "depletion_pct_per_c": f"{np.exp(p['depletion'][0]):.3f}", "depletion_activation": f"{p['depletion'][1]:.3f}",
        "hysteresis_pct": cell.hysteresis_pct, "hysteresis_activation": f"{p['gap_activation'][0]:.3f}",
        "ocv_sd_v": cell.ocv_sd_v, "measured": str(cell.measured).lower(),
    }
    body = "".join(f"\t.{name} = {value},\n" for name, value in members.items())
    return f"\nconst struct cell_table {chemistry}_table = {{\n{body}}};\n"


def c_source(fits: dict[str, Parameters]) -> str:
    return ('/* Generated by scripts/fit-cells: do not edit. docs/gauge.md credits the measurements. */\n#include "gauge/cell_model_private.h"\n\n'
            "/* clang-format off */" + "".join(c_table(*fit) for fit in fits.items()) + "/* clang-format on */\n")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/fit-cells", description=f"Makes {TABLES} from measured runs.")
    parser.add_argument("folder", type=Path, help="holds nca/, lfp/ and sodium/, as in docs/gauge.md")
    folder = parser.parse_args().folder
    try:
        (ROOT / TABLES).write_text(c_source(fit_all(folder)))
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
