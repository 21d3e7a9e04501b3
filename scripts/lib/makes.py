"""The makes of cell that the gauge is fitted to and tested on. docs/gauge.md credits their measurements."""
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
COLUMNS = "time_s,cell1_v,current_a,temp1_c,soc_ref_pct"


class Make(NamedTuple):
    name: str
    chemistry: str
    prefix: str  # of its files' paths
    capacity_ah: float
    tables: tuple[str, ...] = ()  # the chemistries whose tables it contributes to
    tunes: bool = True  # its runs may choose the filter's constants
    typical: bool = True  # the targets for accuracy apply to it


# The Leaf's cathode is unlike the others', and the 1.2 Ah cell was never full or empty, so neither shapes a table.
# The licences of the 90 Ah pack and of the home battery allow tests only. The sodium cell is the only one of its kind.
PANASONIC, HG2, M50, LEAF, A123, A26650, PLATEAU, PACK_90, HOME, HAKADI = MAKES = (
    Make("Panasonic NCR18650PF", "nca", "nca/", 2.9, ("nmc", "nca")),
    Make("LG 18650HG2", "nmc", "other/nmc/hg2_", 2.78, ("nmc", "nca")),
    Make("LG M50", "nmc", "other/nmc/m50_", 4.95, ("nmc", "nca")),
    Make("Nissan Leaf", "nmc", "other/nmc/leaf_", 30.5, typical=False),
    Make("A123, 2 Ah", "lfp", "lfp/", 2.03, ("lfp",)),
    Make("A123 26650", "lfp", "other/lfp/a26650_", 2.51, ("lfp",)),
    Make("LFP of 1.2 Ah, never full", "lfp", "other/lfp/plateau_", 1.2, typical=False),
    Make("Four LFP cells of 90 Ah", "lfp", "other/lfp/pack90ah_", 91.5, tunes=False),
    Make("EVE LF280K home battery", "lfp", "other/lfp/eve280_", 560, tunes=False),
    Make("Hakadi 18650", "sodium", "other/sodium/hakadi_", 1.5, tunes=False, typical=False),
)


def paths_of(folder: Path, make: Make) -> list[Path]:
    paths = sorted(folder.glob(make.prefix + "*.csv"))
    if not paths:
        raise ValueError(f"{folder} has no file {make.prefix}*.csv; docs/gauge.md lists the files that it needs")
    return paths


def is_slow_cycle(path: Path) -> bool:
    return "ocv_" in path.name


@cache
def read_log(path: Path) -> Array:
    """Returns one row for each distinct time, with the columns in the order of COLUMNS."""
    lines = path.read_text(encoding="utf-8-sig").splitlines()
    if not lines or lines[0] != COLUMNS:
        raise ValueError(f"{path}: the first line must be {COLUMNS}")
    try:
        rows = np.loadtxt(lines[1:], delimiter=",", ndmin=2)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return np.ascontiguousarray(rows[np.diff(rows[:, 0], prepend=-np.inf) > 0])
