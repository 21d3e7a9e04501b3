#!/usr/bin/env python3
"""Checks that #include lines point only the allowed way between folders. docs/architecture.md shows the layers."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# For each program, the folders that each of its folders may include. A row may name only rows above it, so
# there can be no cycle. Every folder may also include the headers of include/.
ALLOWED = {
    "daemon": {
        "model": "",
        "handover": "model",
        "protect": "model",
        "gauge": "model",
        "inverter": "model protect",
        "sim": "model handover",
        "afe": "model handover protect",
        "hw": "model afe",
        "config": "model protect gauge inverter sim afe",
        "control": "model handover protect sim afe config",
        "monitor": "model handover gauge inverter config",
        "log": "model protect config",
        "store": "model protect gauge config log",
        "service": "model handover sim config control monitor log store",
        "replay": "model protect gauge config log",
        "simulate": "model inverter sim config control replay",
        "bringup": "model sim afe hw config",
        "selftest": "model afe config control",
        "cli": "model handover protect sim afe hw config control monitor log store service replay simulate bringup selftest",
    },
    "bridge": {"core": "", "can": "core", "http": "core", "modbus": "core", "mqtt": "core", "nut": "core", "rs485": "core",
               "setup": "core"},
}


def check_table(program: str, folders: dict[str, str]) -> list[str]:
    names = list(folders)
    problems = [f"{program}/{name} may include {used}, which is not above it in the table"
                for index, name in enumerate(names) for used in folders[name].split() if used not in names[:index]]
    return problems + [f"{path.relative_to(ROOT)} has no row in the table"
                       for path in (ROOT / program).iterdir() if path.is_dir() and path.name not in folders]


def check_file(path: Path, folder: str, allowed: list[str]) -> list[str]:
    problems = []
    for number, line in enumerate(path.read_text().splitlines(), 1):
        match = re.match(r'#include "([^/"]+)/(.*)"', line)
        if not match or match[1] == folder:
            continue
        if match[1] not in allowed:
            problems.append(f"{path.relative_to(ROOT)}:{number}: {folder} may not include {match[1]}")
        elif match[2].endswith("_private.h"):
            problems.append(f"{path.relative_to(ROOT)}:{number}: {match[2]} is private to {match[1]}")
    return problems


def main() -> int:
    problems = []
    for program, folders in ALLOWED.items():
        problems += check_table(program, folders)
        for folder, allowed in folders.items():
            for path in sorted((ROOT / program / folder).rglob("*.[ch]")):
                problems += check_file(path, folder, allowed.split())
    for folder in ("include", "common", "client"):
        for path in sorted((ROOT / folder).rglob("*.[ch]")):
            problems += check_file(path, folder, [])
    for problem in problems:
        print(f"{problem}; see scripts/lib/check_includes.py", file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
