"""Simulates a year of a home battery for each chemistry, and judges it. The exit status is 1 if a run fails."""
import argparse
import csv
import json
import math
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rig import BMSD

DAY_S = 86400
STEP_S = 600
EVERY_S = 20
CAPACITY_AH = 280
WEAK_SHARE = 0.92
AHEAD_PCT = 3
BOARDS = {"bq76952": (16, 0.25), "bq76940": (15, 0.15)}  # the cells, and the shunt in mΩ
SPREAD_DAYS = 5  # A run of this many days must fill the pack twice, so that the spread can be judged.
FLOWING_A = 0.5
TEMPERATURE_RULES = {"charge_cold", "charge_hot", "discharge_cold", "discharge_hot"}
FAIR_WEATHER_C = (5, 40)  # A temperature rule must not trip while the cells are within this range.


class Cell(NamedTuple):
    """What the maker allows. These figures do not come from the presets, so that a slip there shows here."""
    volts: tuple[float, float]
    charge_c: tuple[float, float]
    discharge_c: tuple[float, float]
    charge_rates: tuple[tuple[float, float], ...]  # pairs of °C and the most charge current in C


# The cells are CATL's 86 Ah, Molicel's P42A, Panasonic's NCR18650B, Toshiba's SCiB and TOB's 18650. LTO's
# temperatures and rate are assumed.
CELLS = {
    "lfp": Cell((2.5, 3.65), (0, 60), (-20, 60),
                ((0, 0), (5, 0.1), (10, 0.25), (15, 0.25), (20, 0.7), (25, 1), (45, 1), (50, 0.8), (55, 0.25),
                 (60, 0))),
    "nmc": Cell((2.5, 4.2), (0, 60), (-40, 60), ((0, 1), (60, 1))),
    "nca": Cell((2.5, 4.2), (0, 45), (-20, 60), ((0, 0.5), (45, 0.5))),
    "lto": Cell((1.5, 2.7), (-30, 55), (-30, 55), ((-30, 1), (55, 1))),
    "sodium": Cell((1.8, 3.95), (-20, 55), (-40, 60), ((-20, 0.5), (55, 0.5))),
}


def ambient_c(season: float, hour: float) -> float:
    """The season runs from 0 to 1, and begins with a frost in midwinter."""
    if season < 0.03:
        return -24
    if 0.48 < season < 0.6:
        return 56
    return 14 - 18 * math.cos(2 * math.pi * season) - 4 * math.cos(2 * math.pi * (hour - 3) / 24)


def sun_a(season: float, hour: float) -> float:
    noon_a = 4 if 0.8 < season < 0.92 else 115 - 45 * math.cos(2 * math.pi * season)
    return max(noon_a * math.sin((hour - 6) * math.pi / 12), 0)


def scenario(days: int) -> Iterator[str]:
    """Cell 3 is weak, and would be full together with the others. Cell 7 runs ahead."""
    rng = random.Random(1)
    start_pct = 60
    yield (f"0 inverter=follow ripple_pct=100 soc_pct={start_pct} cell7_soc_pct={start_pct + AHEAD_PCT} "
           f"cell3_soc_pct={100 - (100 - start_pct) / WEAK_SHARE:.3f} cell3_mohm=1.5 "
           f"cell3_capacity_ah={CAPACITY_AH * WEAK_SHARE:.1f}")
    for time_s in range(0, days * DAY_S, STEP_S):
        season, hour = time_s / (days * DAY_S), time_s % DAY_S / 3600
        cloud = 0.15 if rng.random() < 0.15 else 1
        load_a = 30 if 18 <= hour < 22 else 20 if 6 <= hour < 7 else 4
        yield (f"{time_s} ambient_c={ambient_c(season, hour):.1f} charger_a={sun_a(season, hour) * cloud:.1f} "
               f"load_a={load_a}")
        if rng.random() < 0.2:  # A motor starts.
            yield f"{time_s + 300} load_a=190"
            yield f"{time_s + 300.5} load_a={load_a}"
    yield f"{days * DAY_S} end"


def most_charge_a(cell: Cell, temp_c: float) -> float:
    for (cold_c, cold_rate), (warm_c, warm_rate) in zip(cell.charge_rates, cell.charge_rates[1:]):
        if cold_c <= temp_c <= warm_c:
            return CAPACITY_AH * (cold_rate + (warm_rate - cold_rate) * (temp_c - cold_c) / (warm_c - cold_c))
    return 0


@dataclass
class Verdict:
    volts: tuple[float, float] = (math.inf, -math.inf)
    temps_c: tuple[float, float] = (math.inf, -math.inf)
    lowest_soc_pct: float = math.inf
    temp_c_by_row: list[float] = field(default_factory=list)
    spreads_mv: list[float] = field(default_factory=list)  # at the end of each absorption
    weather_trips: int = 0
    failures: dict[str, float] = field(default_factory=dict)  # each with the time at which it was first seen

    def require(self, holds: bool, failure: str, time_s: float) -> None:
        if not holds:
            self.failures.setdefault(failure, time_s)


def judge_samples(verdict: Verdict, cell: Cell, rows: Iterable[dict[str, str]]) -> None:
    absorbing_mv = None
    for row in rows:
        time_s, low_v, high_v, temp_c, current_a, soc_pct = (float(row[name]) for name in (
            "time_s", "true_cell_min_v", "true_cell_max_v", "true_temp_c", "true_current_a", "true_soc_pct"))
        verdict.volts = min(verdict.volts[0], low_v), max(verdict.volts[1], high_v)
        verdict.temps_c = min(verdict.temps_c[0], temp_c), max(verdict.temps_c[1], temp_c)
        verdict.lowest_soc_pct = min(verdict.lowest_soc_pct, soc_pct)
        verdict.temp_c_by_row.append(temp_c)
        verdict.require(cell.volts[0] <= low_v and high_v <= cell.volts[1], "a cell left its voltage range", time_s)
        if current_a > FLOWING_A:
            verdict.require(cell.charge_c[0] <= temp_c <= cell.charge_c[1], "charged too cold or too hot", time_s)
            verdict.require(current_a <= most_charge_a(cell, temp_c), "charged too fast", time_s)
        if current_a < -FLOWING_A:
            verdict.require(cell.discharge_c[0] <= temp_c <= cell.discharge_c[1], "discharged too cold or too hot",
                            time_s)
        if row["stage"] == "float" and absorbing_mv is not None:
            verdict.spreads_mv.append(absorbing_mv)
        absorbing_mv = (high_v - low_v) * 1000 if row["stage"] == "absorption" else None


def judge_events(verdict: Verdict, lines: Iterable[str]) -> None:
    for event in map(json.loads, lines):
        if event["event"] != "trip":
            continue
        temp_c = verdict.temp_c_by_row[min(int(event["time_s"] // EVERY_S), len(verdict.temp_c_by_row) - 1)]
        excused = event["fault"] in TEMPERATURE_RULES and not FAIR_WEATHER_C[0] <= temp_c <= FAIR_WEATHER_C[1]
        verdict.weather_trips += excused
        verdict.require(excused, f"{event['fault']} tripped", event["time_s"])


def run(bmsd: Path, chemistry: str, chip: str, days: int) -> Verdict:
    """The samples come through a pipe, since those of a year would fill half a gigabyte."""
    cell, verdict = CELLS[chemistry], Verdict()
    settings = [f"profile={chemistry}", f"pack.cells={BOARDS[chip][0]}", f"pack.shunt_mohm={BOARDS[chip][1]}",
                f"pack.capacity_ah={CAPACITY_AH}", "pack.rated_a=200", f"afe.chip={chip}", "afe.bus=sim"]
    reader, writer = os.pipe()
    with (tempfile.TemporaryFile("w+") as script, tempfile.TemporaryFile("w+") as events,
          tempfile.TemporaryFile("w+") as errors, open(reader) as samples):
        script.writelines(line + "\n" for line in scenario(days))
        script.seek(0)
        with subprocess.Popen(
                [str(bmsd), "simulate", "--config", "/dev/null", *(word for each in settings for word in ("--set", each)),
                 "--json", "--every", str(EVERY_S), "--samples", f"/dev/fd/{writer}", "-"],
                stdin=script, stdout=events, stderr=errors, pass_fds=[writer]) as process:
            os.close(writer)
            judge_samples(verdict, cell, csv.DictReader(samples))
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{bmsd} failed for {chemistry}:\n{errors.read()}")
        events.seek(0)
        judge_events(verdict, events)
    spreads_mv = verdict.spreads_mv
    verdict.require(len(spreads_mv) >= (2 if days >= SPREAD_DAYS else 1), "too few full charges", days * DAY_S)
    verdict.require(len(spreads_mv) < 2 or spreads_mv[-1] < spreads_mv[0], "the spread did not shrink", days * DAY_S)
    return verdict


def show(chemistry: str, verdict: Verdict) -> None:
    spreads_mv = verdict.spreads_mv
    failures = [f"{failure} on day {time_s / DAY_S:.4f}" for failure, time_s in verdict.failures.items()]
    print("|", " | ".join([
        f"`{chemistry}`", "{:.3f} to {:.3f} V".format(*verdict.volts), "{:.0f} to {:.0f} °C".format(*verdict.temps_c),
        f"{verdict.lowest_soc_pct:.0f} %", str(len(spreads_mv)),
        f"{spreads_mv[0]:.1f} to {spreads_mv[-1]:.1f} mV" if len(spreads_mv) > 1 else "not judged",
        str(verdict.weather_trips), "**no**: " + "; ".join(failures) if failures else "yes"]), "|", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench year", description=__doc__)
    parser.add_argument("chemistries", nargs="*", metavar="CHEMISTRY", help=f"of {', '.join(CELLS)}; by default all")
    parser.add_argument("--days", type=int, default=365, metavar="N", help="compresses the seasons into N days")
    parser.add_argument("--chip", choices=BOARDS, default="bq76952")
    parser.add_argument("--bmsd", type=Path, default=BMSD, metavar="PATH", help="by default the release build")
    parser.add_argument("--scenario", action="store_true", help="only prints the scenario")
    given = parser.parse_args()
    names = given.chemistries or list(CELLS)
    if unknown := [name for name in names if name not in CELLS]:
        parser.error(f"there is no chemistry {unknown[0]!r}; choose from {', '.join(CELLS)}")
    if not 1 <= given.days <= 400:
        parser.error("--days must be from 1 to 400")
    if given.scenario:
        print(*scenario(given.days), sep="\n")
        return 0

    print(f"{given.chip} with {BOARDS[given.chip][0]} cells; days in the year: {given.days}.\n")
    print("| Preset | Cells | Temperature | Lowest SoC | Full charges | Spread at full | Trips by the weather | Met |")
    print("|---|--:|--:|--:|--:|--:|--:|---|", flush=True)
    met = True
    for name in names:
        verdict = run(given.bmsd, name, given.chip, given.days)
        show(name, verdict)
        met &= not verdict.failures
    return 0 if met else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
