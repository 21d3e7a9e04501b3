"""What was written for a release, and what it stored, still works."""

import contextlib
import re
import sqlite3
import struct
import time

from rig import BUILD, RELEASE, Rig


class Release(Rig):
    def test_calls_end_as_they_did(self) -> None:
        self.start_daemon()
        for status, command in re.findall(r"^(\d) (.*)", (RELEASE / "calls.txt").read_text(), re.M):
            with self.subTest(command):
                result = self.shell(command)
                self.assertEqual(result.returncode, int(status), result.stderr)

    def test_configs_load(self) -> None:
        configs = sorted(RELEASE.glob("configs/*.conf"))
        self.assertTrue(configs)
        for config in configs:
            check = "bmsd-bridge --check" if config.name.startswith("bridge") else "bmsd check"
            with self.subTest(config.name):
                self.must(f"{check} --config frozen/configs/{config.name}")

    def start_on_the_released_store(self, options: str) -> tuple[int, int]:
        """Returns the time of the store's last event, and the number of its events."""
        with contextlib.closing(sqlite3.connect(self.folder / "simulated.db")) as store:
            store.executescript((RELEASE / "store.sql").read_text())
            last_us, = store.execute("SELECT max(unix_us) FROM events").fetchone()
            stored_events, = store.execute("SELECT count(*) FROM events").fetchone()
        # History ages out, so the daemon's wall clock is set to soon after the store was written.
        (self.folder / "shim").write_bytes(struct.pack("ii", 0, int(last_us / 1e6 + 30 - time.time())))
        self.start_daemon(options, BMSD_SHIM="shim",
                          LD_PRELOAD=str(BUILD / "tests/daemon/libshim.so"),
                          ASAN_OPTIONS="verify_asan_link_order=0:abort_on_error=1")
        return last_us, stored_events

    def test_the_store_opens_with_its_charge_and_cycles(self) -> None:
        self.start_on_the_released_store("--set sim.soc_pct=60")
        while (status := self.call("io.bmsd.GetStatus"))["soc_pct"] is None:
            time.sleep(0.05)
        self.assertAlmostEqual(status["soc_pct"], 59.5, delta=0.5)
        self.assertAlmostEqual(status["cycles"], 0.0056, delta=0.005)

    def test_the_store_opens_with_all_that_it_holds(self) -> None:
        last_us, stored_events = self.start_on_the_released_store("--set sim.cell3_v=4.3")

        status = self.call("io.bmsd.GetStatus")
        self.assertEqual(status["held"], {"charge": False, "discharge": True})
        self.assertIn("overvoltage", [fault["name"] for fault in status["faults"] if fault["active_s"] > 30])
        self.assertAlmostEqual(status["energy_out_wh"], 12.46, delta=0.1)

        events = self.call("io.bmsd.GetEvents")["events"]
        self.assertEqual(sum(event["time_s"] < last_us / 1e6 + 1 for event in events), stored_events)
        why = self.call("io.bmsd.GetLastTrip")
        self.assertEqual((why["trip"]["fault"], why["trip"]["value"]), ("charge_overcurrent", 30))
        self.assertLess(why["trip"]["time_s"], last_us / 1e6)
        self.assertAlmostEqual(max(row["current_a"] for row in why["readings"]), 30, delta=0.1)
        history = self.call("io.bmsd.GetHistory", span_s=86400)["history"]
        self.assertAlmostEqual(min(row["current_min_a"] for row in history), -50, delta=1)
        # Of a file that it takes for corrupt, bmsd shows all that it could read.
        self.assertEqual(list(self.folder.glob("*.corrupt-*")), [])
