"""Makes daemon/gauge/cell_tables.c from measured runs."""
import argparse
from pathlib import Path

from gauge_tables import c_source
from gauge_trials import ROOT
from gauge_tuning import tune


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/fit-cells", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the logs that docs/gauge.md lists")
    folder = parser.parse_args().folder
    try:
        (ROOT / "daemon/gauge/cell_tables.c").write_text(c_source(folder, tune(folder)))
    except (OSError, ValueError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
