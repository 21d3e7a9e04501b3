"""What bmsd takes of the host, and how much work it gets through."""
import math
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from rig import BARE, BMSD, BUILD, BUS_HZ, CELLS, Daemon, Plan, Row, connect, daemon, output, running

MB = 1e6
CPU_S = 8
BUS_S = 2
PRESET_BUS_S = 8  # Its rarest reads come round every 4 s.
CALLS_S = 1.5
ROWS = 600_000
REPLAY_RATIO_MAX = 0.24  # Version 0.1 took 0.16 times as long as mawk, and may be slowed by half.
SIMULATED_S = 8 * 3600
DAY_S = 24 * 3600
# A home's day, as the hour, the load and the solar charger in amperes.
HOME_DAY = [(0, 5, 0), (6, 40, 0), (7, 10, 0), (9, 0, 20), (11, 0, 70), (13, 0, 20), (16, 10, 0), (18, 100, 0),
            (18.5, 20, 0), (22, 5, 0)]
BRIDGE_FIGURES = [("CPU, of one core", "%"), ("peak resident memory", "MB"), ("worst timing error on CAN", "ms"),
                  ("slowest RS485 reply", "ms")]
EVENTS_OF_A_TOPIC = 1000
BLACK_BOX_S = 72
AFTER_TRIP_S = 11
SUM = "NR > 1 { for (i = 1; i <= NF; i++) sum += $i } END { print sum }"


def cpu_ns(pid: int) -> int:
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat"))


def cpu_pcts(plan: Plan, work: Path, load: list[str]) -> tuple[list[float], list[float]]:
    """Of bmsd under that load, and of the bare loop at the same time."""
    ours: list[float] = []
    bare: list[float] = []
    with daemon(plan, work) as bmsd, running(BARE, "wake") as loop:
        bmsd.call("sim.Set", settings=load)
        time.sleep(1)
        for _ in range(plan.runs):
            before = cpu_ns(bmsd.pid), cpu_ns(loop.pid)
            time.sleep(CPU_S)
            ours.append((cpu_ns(bmsd.pid) - before[0]) / CPU_S / 1e7)
            bare.append((cpu_ns(loop.pid) - before[1]) / CPU_S / 1e7)
    return ours, bare


def cpu(plan: Plan, work: Path) -> Iterator[Row]:
    ours, bare = cpu_pcts(plan, work, ["load_a=10"])
    yield Row("CPU, of one core", "%", ours, "bare loop", bare, most=3)


def bus_share_pct(bmsd: Daemon, seconds: float = BUS_S) -> float:
    began, bits = time.monotonic(), int(bmsd.call("sim.Get")["bus_bits"])
    time.sleep(seconds)
    return (int(bmsd.call("sim.Get")["bus_bits"]) - bits) / (time.monotonic() - began) / BUS_HZ * 100


def bus(plan: Plan, work: Path) -> Iterator[Row]:
    one = ["--set=thermistors.ts2.use=none", "--set=thermistors.ts3.use=none"]
    for name, options in {"one thermistor": one, "all thermistors": list[str]()}.items():
        with daemon(plan, work, *options) as bmsd:
            shares = [bus_share_pct(bmsd) for _ in range(plan.runs)]
        yield Row(f"Share of a 100 kHz bus, {name}", "%", shares, "limit", [20] * plan.runs, most=1)


def calls(plan: Plan, work: Path) -> Iterator[Row]:
    echo = work / "echo"
    with daemon(plan, work) as bmsd, running(BARE, "echo", echo, len(bmsd.reply("GetStatus"))):
        connect(echo).close()
        rates = [float(output(BARE, "call", path, CALLS_S)) for path in [bmsd.path, echo] * plan.runs]
    yield Row("`GetStatus` calls", "/s", rates[0::2], "echo server", rates[1::2], least=0.5)


def unsettle(bmsd: Daemon, seconds: float) -> None:
    """No two readings agree, so each takes room in the black box."""
    for step in range(round(seconds * 100)):
        bmsd.call("sim.Set", settings=["noise_mv=3", f"load_a={10 + step % 97 / 10}"])
        time.sleep(0.01)


def anonymous_mb(plan: Plan, work: Path, filled: bool = False) -> float:
    """The peak, over a trip and the largest replies. `filled` first fills the events and the black box."""
    with daemon(plan, work) as bmsd:
        for _ in range(EVENTS_OF_A_TOPIC // 2 if filled else 0):
            bmsd.call("Hold")
            bmsd.call("Resume")
        unsettle(bmsd, BLACK_BOX_S if filled else 0)
        bmsd.call("sim.Set", settings=["cell3_v=4.3"])
        bmsd.until("charge", False)
        unsettle(bmsd, AFTER_TRIP_S if filled else 0)
        output(BARE, "call", bmsd.path, 0.5)
        # The kernel's peak includes the code, so the first round pages all of that in.
        for _ in range(2):
            bmsd.call("GetEvents")
            bmsd.call("GetLastTrip", csv=True)
            for span_s in (2000 * 60, 1e9):
                bmsd.call("GetHistory", span_s=span_s, points=2000)
        kib = {line.split(":")[0]: int(line.split()[1])
               for line in Path(f"/proc/{bmsd.pid}/status").read_text().splitlines() if line.endswith(" kB")}
        bmsd.call("sim.Set", settings=["cell3_v=auto"])
        bmsd.until("charge", True)
    return (kib["VmHWM"] - kib["RssFile"]) * 1024 / MB


def memory(plan: Plan, work: Path) -> Iterator[Row]:
    sizes = [anonymous_mb(plan, work) for _ in range(plan.runs)]
    yield Row("Anonymous memory", "MB", sizes, "limit", [4] * plan.runs, most=1, in_each_run=True)


def month(plan: Plan, work: Path) -> Iterator[Row]:
    days = [[int(word) / MB for word in line.split()]
            for line in output(BUILD / "bench/month", *plan.settings(work)).splitlines()]
    sizes, written = zip(*days)
    if not written[-1]:
        raise SystemExit(f"this kernel does not count the bytes written to {work}")
    yield Row("Anonymous memory, most in a simulated month", "MB", [max(sizes)], "after a day", [sizes[0]], most=1.1)
    yield Row("Anonymous memory, started on that month's store", "MB", [anonymous_mb(plan, work, filled=True)],
              "limit", [4], most=1)
    yield Row("Written in a quiet day", "MB", [written[-1] - written[-2]], "limit", [20], most=1)


def write_log(path: Path, rows: int, cells: int) -> None:
    """Ten readings a second of a pack that is cycled each hour, and in which no value stays the same."""
    volts = [f"{millivolts / 1000:.3f}" for millivolts in range(4000)]
    with path.open("w") as log:
        print("time_s,current_a,temp1_c", *(f"cell{cell + 1}_v" for cell in range(cells)), sep=",", file=log)
        for row in range(rows):
            angle = row / 36000 * math.tau
            lowest = int(3700 + 50 * math.sin(angle)) + row % 3
            log.write(f"{row / 10:.1f},{20 * math.cos(angle) + row % 7 / 100:.2f},{25 + row % 5 / 10:.1f},"
                      f"{','.join(volts[lowest:lowest + cells])}\n")


def seconds_and_mb(work: Path, *command: object) -> tuple[float, float]:
    began = time.monotonic()
    output("time", "--format=%M", f"--output={work}/peak", *command)
    return time.monotonic() - began, int((work / "peak").read_text()) * 1024 / MB


def replay(plan: Plan, work: Path) -> Iterator[Row]:
    whole, tenth = work / "whole.csv", work / "tenth.csv"
    write_log(whole, ROWS, CELLS[plan.chip])
    write_log(tenth, ROWS // 10, CELLS[plan.chip])
    command = [BMSD, "replay", "--profile=CM1361-DAT", "--set=pack.shunt_mohm=1", "--set=pack.chemistry=nmc",
               "--set=pack.capacity_ah=100"]
    runs = [(*seconds_and_mb(work, *command, whole), *seconds_and_mb(work, *command, tenth),
             seconds_and_mb(work, "mawk", "-F,", SUM, whole)[0]) for _ in range(plan.runs)]
    whole_s, whole_mb, tenth_s, tenth_mb, mawk_s = zip(*runs)
    yield Row("`replay` of 600,000 rows", "s", whole_s, "mawk", mawk_s, most=REPLAY_RATIO_MAX)
    yield Row("The same, beside a tenth of them", "s", whole_s, "60,000 rows", tenth_s, most=11)
    yield Row("Its peak memory", "MB", whole_mb, "60,000 rows", tenth_mb, most=1.1)


def write_sensor_log(path: Path, rows: int, cells: int, by_sensor: bool) -> None:
    """As Home Assistant exports it, with a reading of each cell every second."""
    seconds = rows // cells
    with path.open("w") as log:
        print("entity_id,state,last_changed", file=log)
        for row in range(seconds * cells):
            cell, second = divmod(row, seconds) if by_sensor else divmod(row, cells)[::-1]
            stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(1_800_000_000 + second))
            log.write(f"sensor.pack_cell_{cell + 1},{3.3 + second % 7 / 1000:.3f},{stamp}\n")


def sensors(plan: Plan, work: Path) -> Iterator[Row]:
    for order in "time", "sensor":
        peaks_mb = []
        for rows in ROWS, ROWS // 10:
            write_sensor_log(work / "log.csv", rows, CELLS[plan.chip], order == "sensor")
            peaks_mb.append([seconds_and_mb(work, BMSD, "replay", "--profile=lfp", work / "log.csv")[1]
                             for _ in range(plan.runs)])
        yield Row(f"Peak memory for 600,000 rows of one sensor each, sorted by {order}", "MB", peaks_mb[0],
                  "60,000 rows", peaks_mb[1], most=1.1)


def site(plan: Plan, work: Path) -> Iterator[Row]:
    """The script exits with 1 if a figure misses its target, which the rows then show."""
    runs = []
    for _ in range(plan.runs):
        result = subprocess.run([BUILD.parent / "scripts/bench-bridge", "32"], stdout=subprocess.PIPE, text=True, check=False)
        figures, limits = ([float(word) for word in line.split()[1:]] for line in result.stdout.splitlines()[-2:])
        runs.append(figures)
    for (name, unit), values, limit in zip(BRIDGE_FIGURES, zip(*runs), limits, strict=True):
        yield Row(f"The bridge with 32 packs: {name}", unit, values, "limit", [limit] * plan.runs, most=1, in_each_run=True)


def cpu_s_and_mb(work: Path, *command: object) -> tuple[float, float]:
    before = os.times()
    _, peak_mb = seconds_and_mb(work, *command)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system, peak_mb


def simulate(plan: Plan, work: Path) -> Iterator[Row]:
    """A load and a charger take turns each half hour, both with ripple, and the inverter follows the limits."""
    whole, tenth = work / "whole.scenario", work / "tenth.scenario"
    for path, seconds in (whole, SIMULATED_S), (tenth, SIMULATED_S // 10):
        turns = [f"{start} load_a={20 * (turn % 2)} charger_a={20 - 20 * (turn % 2)}\n"
                 for turn, start in enumerate(range(0, seconds, 1800))]
        path.write_text("".join(["0 ripple_pct=70 noise_mv=1 ambient_c=20 inverter=follow\n", *turns, f"{seconds} end\n"]))
    command = [*plan.bmsd(work), "--profile=CM1361-GAT", "--set=pack.chemistry=lfp", "simulate",
               f"--samples={work}/samples.csv", f"--plot={work}/plot.svg"]
    runs = [(*cpu_s_and_mb(work, *command, whole), cpu_s_and_mb(work, *command, tenth)[1]) for _ in range(plan.runs)]
    whole_s, whole_mb, tenth_mb = zip(*runs)
    yield Row("`simulate`, times as fast as real time", "×", [SIMULATED_S / each for each in whole_s],
              "goal", [3000] * plan.runs, least=1)
    yield Row("Its peak memory over 8 hours", "MB", whole_mb, "48 minutes", tenth_mb, most=1.1)


def preset(plan: Plan, work: Path) -> Iterator[Row]:
    plan = plan._replace(preset=True)
    for name, load in [("10 A", ["load_a=10"]), ("20 A with ripple", ["load_a=20", "ripple_pct=100"]),
                       ("100 A with ripple", ["load_a=100", "ripple_pct=100"])]:
        ours, bare = cpu_pcts(plan, work, load)
        yield Row(f"`lfp` at {name}: CPU, of one core", "%", ours, "bare loop", bare, most=0.7)
        with daemon(plan, work) as bmsd:
            bmsd.call("sim.Set", settings=load)
            time.sleep(1)
            shares = [bus_share_pct(bmsd, PRESET_BUS_S) for _ in range(plan.runs)]
        yield Row(f"`lfp` at {name}: share of a 100 kHz bus", "%", shares, "limit", [5] * plan.runs, most=1)

    day = work / "day.scenario"
    turns = [f"{hour * 3600:.0f} load_a={load_a} charger_a={charger_a}\n" for hour, load_a, charger_a in HOME_DAY]
    day.write_text("".join(["0 ripple_pct=100 noise_mv=1 ambient_c=20 inverter=follow\n", *turns, f"{DAY_S} end\n"]))
    command = [*plan.bmsd(work), "simulate", f"--samples={work}/samples.csv", f"--plot={work}/plot.svg", day]
    speeds = [DAY_S / cpu_s_and_mb(work, *command)[0] for _ in range(plan.runs)]
    yield Row("`lfp` for a day: `simulate`, times as fast as real time", "×", speeds, "goal", [10_000] * plan.runs, least=1)
