"""The real programs, on the simulator and on loopback, in a folder that is the test's own."""

import functools
import json
import os
import re
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path
from typing import Any, Callable

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("BMSD_BUILD", ROOT / "build"))
VERSION = re.findall(r"^  version: '(\d+\.\d+)", (ROOT / "meson.build").read_text(), re.M)[0]
INTERFACE = ROOT / "tests/interface"
FREEZING = bool(os.environ.get("BMSD_FREEZE"))
PATIENCE_S = 40
SOURCES = {"bmsd": "daemon/cli", "bmsctl": "client", "bmsd-bridge": "bridge"}
ENVIRONMENT = {name: value for name, value in os.environ.items()
               if name not in ("NOTIFY_SOCKET", "JOURNAL_STREAM", "WATCHDOG_USEC")}
ENVIRONMENT["PATH"] = f"{BUILD}/daemon:{BUILD}/client:{BUILD}/bridge:{os.environ['PATH']}"


def frozen_files(pattern: str) -> list[Path]:
    """The files that match in the folder of any release."""
    found = sorted(INTERFACE.glob(f"[0-9]*/{pattern}"))
    assert found, f"no release has {pattern}"
    return found


@functools.cache
def table(kind: str) -> list[str]:
    """The lines of that kind that tables.c prints."""
    text = subprocess.check_output([BUILD / "tests/interface/interface-tables"], text=True)
    return [line.partition(" ")[2] for line in text.splitlines() if line.startswith(kind + " ")]


def source_of(program: str) -> str:
    return "".join(path.read_text() for path in sorted((ROOT / SOURCES[program]).glob("*.c")))


def flags_of(program: str) -> dict[str, bool]:
    """From its table for getopt_long(): whether each takes a value."""
    found = re.findall(r'\{ "([a-z-]+)",\s+(no|required)_argument', source_of(program))
    assert found, f"found no table of flags in {SOURCES[program]}"
    return {f"--{name}": argument == "required" for name, argument in found}


def verbs_of(program: str) -> list[str]:
    found = re.search(r"verb verbs\[\] = \{(.*?)\n\};", source_of(program), re.S)
    return re.findall(r'^\t\{ "([a-z-]+)",', found[1], re.M) if found else []


class Rig(unittest.TestCase):
    maxDiff = None

    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="bmsd-")))
        self.use_release("0.1")

    def use_release(self, version: str) -> None:
        """Commands find that release's files in the folder `frozen`."""
        (self.folder / "frozen").unlink(missing_ok=True)
        (self.folder / "frozen").symlink_to(INTERFACE / version)

    def shell(self, command: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["bash", "-ec", command], cwd=self.folder, env=ENVIRONMENT, input="",
                              capture_output=True, text=True, timeout=PATIENCE_S, check=False)

    def must(self, command: str) -> str:
        result = self.shell(command)
        self.assertEqual(result.returncode, 0, f"{command}: {result.stderr}")
        return result.stdout

    def soon(self, what: str, attempt: Callable[[], Any]) -> None:
        """Waits for a true result. A refused connection counts as not yet."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            try:
                if attempt():
                    return
            except OSError:
                pass
            time.sleep(0.05)
        self.fail(f"waited in vain for {what}\n{(self.folder / 'log').read_text()}")

    def start(self, command: str, **environment: str) -> None:
        with open(self.folder / "log", "ab") as log:
            process = subprocess.Popen(command.split(), cwd=self.folder, env=ENVIRONMENT | environment,
                                       stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self.addCleanup(process.kill)
        self.addCleanup(process.wait, PATIENCE_S)
        self.addCleanup(process.terminate)

    def start_daemon(self, options: str = "", config: str = "simulator", **environment: str) -> None:
        self.start(f"bmsd --config frozen/configs/{config}.conf --set socket.path=pack.sock "
                   f"--set store.directory=. {options}", **environment)
        self.soon("the first readings", lambda: self.call("io.bmsd.GetStatus")["soc_pct"] is not None)

    def call(self, method: str, **parameters: object) -> Any:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(PATIENCE_S)
            link.connect(str(self.folder / "pack.sock"))
            link.sendall(json.dumps({"method": method, "parameters": parameters}).encode() + b"\0")
            reply = b""
            while not reply.endswith(b"\0"):
                reply += (more := link.recv(1 << 16))
                self.assertTrue(more, f"{method} had no reply")
        answer = json.loads(reply[:-1])
        self.assertNotIn("error", answer)
        return answer["parameters"]

    def trip(self) -> None:
        self.call("io.bmsd.sim.Set", settings=["cell3_v=4.3"])
        self.soon("a trip", lambda: self.call("io.bmsd.GetLastTrip")["readings"])
        self.soon("the gate", lambda: not self.call("io.bmsd.GetEvents")["events"][-1].get("charge", True))

    def sim_keys(self) -> list[str]:
        """The daemon lists them when it is given another."""
        refusal = self.shell("bmsctl --socket pack.sock sim nothing=1").stderr
        keys = re.findall(r"\w+", refusal.partition("use one of")[2])
        self.assertIn("cellN_v", keys)
        return keys
