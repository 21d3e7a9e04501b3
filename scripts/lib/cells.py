"""Fits the cell model of daemon/gauge/cell_model.c to the measured runs of one make of cell."""
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter  # type: ignore

from makes import PANASONIC, Array, Make, is_slow_cycle, paths_of, read_log

Parameters = dict[str, Array]

# These four are as in daemon/gauge/.
RC_TAU_S = [0, 0, 4, 20, 120, 900]
KINETIC = [1, 2, 3]  # the terms that saturate with current
BLOCK_S = 5
PERCENT = np.arange(101.0)

SHAPE = PERCENT[::5]
COARSE = np.array([0, 5, 10, 15, 20, 30, 40, 55, 70, 85, 95, 100.0])
FINE = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, *np.arange(15, 93, 2.5), 95, 97, 98, 99, 100.0])

HYSTERESIS_PCT = 3  # the charge that takes a cell most of the way from one branch to the other
NOISE_V = {"nmc": 0.005, "nca": 0.005, "lfp": 0.002, "sodium": 0.040}  # the least error expected of a reading
SODIUM = Make("Hakadi 18650", "sodium", "sodium/cycle_", 1.466)


def lag(values: Array, seconds: float) -> Array:
    keep = np.exp(-1 / seconds) if seconds else 0
    return np.asarray(lfilter([1 - keep], [1, -keep], values))


def coldness(temp_c: Array) -> Array:
    """Arrhenius's variable: 0 at 25 °C and 1 at 0 °C."""
    return (298.15 / (temp_c + 273.15) - 1) * 273.15 / 25


@dataclass
class Run:
    """A log on a grid of seconds, and the means of a sample of its blocks."""

    make: Make
    path: Path
    terms_at: dict[bytes, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        time, volts, amps, temp, soc = read_log(self.path).T
        grid = np.arange(1, time[-1] // BLOCK_S * BLOCK_S + 1)
        row = np.searchsorted(time, grid - 0.5)
        self.current = amps[row] / self.make.capacity_ah
        self.all_cold = coldness(temp[row])
        self.slow = is_slow_cycle(self.path)
        logged = np.unique((np.ceil(time[1:]).astype(int) - 1) // BLOCK_S).clip(0, len(grid) // BLOCK_S - 1)
        # Between rows that are far apart, the voltage is known only where the current holds still.
        sparse = (time[row] - time[row - 1] > 2.5) & (lag(np.abs(np.gradient(self.current)), 30) > 1e-4)
        logged = logged[sparse.reshape(-1, BLOCK_S).sum(axis=1)[logged] == 0]
        self.blocks = logged[:: max(1, len(logged) // (700 if self.slow or "pulses" in self.path.name else 2000))]
        self.volts = self.means(np.interp(grid, time, volts))
        self.soc = self.means(np.interp(grid, time, soc))
        self.temp = self.means(temp[row])
        self.cold = coldness(self.temp)
        drive = lag(self.current, RC_TAU_S[-1]) / 36 / HYSTERESIS_PCT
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
        spread = NOISE_V[self.make.chemistry] + 0.05 * (np.abs(drops[0] + fast) + 2 * np.abs(slow)) + 0.2 * np.abs(slope)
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
        np.diff(slopes) / (0.0001 + 0.3 * np.abs(np.diff(guess["open"], 2))), np.diff(p["gap"]) / 0.04,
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
    return {name: values for name, values in unpack(x).items() if name != "ageing"}


def first_curve(runs: list[Run]) -> Array:
    """Returns the mean of the voltages during the gentlest discharge and the gentlest charge."""
    def gentlest(sign: int) -> Array:
        flows = [(run, sign * run.means(run.current) > 0.01) for run in runs]
        run, rows = min((flow for flow in flows if flow[1].mean() > 0.1),
                        key=lambda flow: float(np.abs(flow[0].current).max()))
        order = np.argsort(run.soc[rows])
        return np.asarray(np.interp(FINE, run.soc[rows][order], run.volts[rows][order]))

    return (gentlest(-1) + gentlest(1)) / 2


@cache
def fit_make(folder: Path, make: Make) -> Parameters:
    runs = [Run(make, path) for path in paths_of(folder, make)]
    guess = first_guess(first_curve(runs))
    return refine(runs, guess, list(guess))


@cache
def fit_sodium(folder: Path) -> Parameters:
    """One cycle at one current and temperature gives only the size of the resistance."""
    path = folder / "sodium/ocv_rested_points.csv"
    soc, volts = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1), unpack=True)
    charged = np.array([line.strip().endswith(",charge") for line in path.read_text().strip().splitlines()[1:]])
    down, up = (np.interp(FINE, soc[side], volts[side], left=np.nan, right=np.nan) for side in (~charged, charged))
    ocv_v = (down + up) / 2
    known = np.isfinite(ocv_v)
    ocv_v = np.interp(FINE, [0, *FINE[known], 100], [volts.min() - 0.1, *ocv_v[known], volts.max()])
    gap = np.interp(SHAPE, FINE[known], (up - down)[known] / 2).clip(0.005)
    nca = fit_make(folder, PANASONIC)
    guess = first_guess(ocv_v) | {name: nca[name] for name in ("resistance", "activation", "curvature", "knee", "slow_knee")}
    return refine([Run(SODIUM, path) for path in paths_of(folder, SODIUM)], guess | {"gap": np.log(gap)}, ["resistance"])
