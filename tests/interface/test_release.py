"""What was written for each release, and what it stored, still works."""

import contextlib
import re
import shlex
import shutil
import sqlite3
import struct
import time

from rig import BUILD, FREEZING, INTERFACE, ROOT, VERSION, Rig, frozen_files


def freeze_samples() -> None:
    """The references are left out, since they have only comments."""
    folder = INTERFACE / VERSION / "configs"
    folder.mkdir(parents=True, exist_ok=True)
    for sample in ROOT.glob("conf/**/*.conf"):
        if "reference" not in sample.name:
            shutil.copy(sample, folder)


class Release(Rig):
    def test_calls_end_as_they_did(self) -> None:
        for calls in frozen_files("calls.txt"):
            self.doCleanups()
            self.setUp()
            self.use_release(calls.parent.name)
            self.start_daemon()
            for status, command in re.findall(r"^(\d) (.*)", calls.read_text(), re.M):
                with self.subTest(command):
                    result = self.shell(command)
                    self.assertEqual(result.returncode, int(status), result.stderr)

    def test_configs_load(self) -> None:
        if FREEZING:
            freeze_samples()
        for config in frozen_files("configs/*.conf"):
            check = "bmsd-bridge --check" if config.name.startswith("bridge") else "bmsd check"
            with self.subTest(config):
                self.must(f"{check} --config {shlex.quote(str(config))}")

    def start_on_the_released_store(self, options: str, config: str = "simulator") -> tuple[int, int]:
        """Returns the time of the store's last event, and the number of its events."""
        with contextlib.closing(sqlite3.connect(self.folder / "simulated.db")) as store:
            store.executescript((self.folder / "frozen/store.sql").read_text())
            last_us, = store.execute("SELECT max(unix_us) FROM events").fetchone()
            stored_events, = store.execute("SELECT count(*) FROM events").fetchone()
        # History ages out, so the daemon's wall clock is set to soon after the store was written.
        (self.folder / "shim").write_bytes(struct.pack("ii", 0, int(last_us / 1e6 + 30 - time.time())))
        self.start_daemon(options, config, BMSD_SHIM="shim",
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

    def test_the_store_of_a_preset_opens_with_all_that_it_holds(self) -> None:
        self.use_release("0.2")
        last_us, stored_events = self.start_on_the_released_store("--set sim.stack_error_pct=5", "home")

        status = self.call("io.bmsd.GetStatus")
        self.assertEqual(status["held"], {"charge": False, "discharge": True})
        self.assertEqual(status["gates"], {"charge": False, "discharge": False})
        # body_diode is stored too, but a restart forgets it.
        self.assertEqual({fault["name"]: (fault["cell"], fault["check"], fault["locked_out"])
                          for fault in status["faults"] if fault["active_s"] > 25},
                         {"manual": (None, None, False), "sensor_mismatch": (None, "stack_voltage", False),
                          "cell_damage": (3, None, True)})
        self.assertAlmostEqual(status["energy_out_wh"], 22.21, delta=0.1)
        self.assertAlmostEqual(status["cycles"], 0.0015, delta=0.0002)
        self.assertAlmostEqual(status["soc_pct"], 65.1, delta=0.5)

        events = [event for event in self.call("io.bmsd.GetEvents")["events"] if event["time_s"] < last_us / 1e6 + 1]
        self.assertEqual(len(events), stored_events)
        self.assertEqual([event["fault"] for event in events if event["event"] == "trip"],
                         ["overvoltage", "body_diode", "cell_damage", "sensor_mismatch", "manual"])
        why = self.call("io.bmsd.GetLastTrip")
        self.assertEqual((why["trip"]["fault"], why["trip"]["value"], why["profile"]), ("cell_damage", 4.2, "lfp"))
        self.assertEqual((why["trace"][0]["current_min_a"], max(row["cell_max_v"] for row in why["trace"])), (-60, 4.2))
        history = [row for row in self.call("io.bmsd.GetHistory", span_s=86400)["history"] if row["time_s"] < last_us / 1e6]
        self.assertAlmostEqual(min(row["current_min_a"] for row in history), -60, delta=1)
        self.assertEqual(list(self.folder.glob("*.corrupt-*")), [])
