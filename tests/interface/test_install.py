"""The step of scripts/install that turns I²C on, on sample files. scripts/test-package runs the rest in a guest."""

import os
import pty
import subprocess

from rig import PATIENCE_S, ROOT, Rig

HARDWARE_BUS = b"[all]\ndtparam=i2c_arm=on\ndtparam=strict_gpiod\n"
SOFTWARE_BUS = (b"[all]\ndtparam=i2c_arm=off\ndtparam=strict_gpiod\n"
                b"dtoverlay=i2c-gpio,bus=3,i2c_gpio_sda=2,i2c_gpio_scl=3\n")
STOCK = b"#dtparam=i2c_arm=on\n[cm4]\notg_mode=1\n"
CONFIG = "boot/firmware/config.txt"
MODULES = "etc/modules-load.d/i2c-dev.conf"
OFFER = 'source scripts/lib/pi-i2c.sh; as_root() { "$@"; }; offer_i2c "$@"; echo "reboot=$needs_reboot"'


class Install(Rig):
    def write(self, name: str, content: bytes) -> None:
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_bytes(content)

    def read(self, name: str) -> bytes:
        return (self.folder / name).read_bytes()

    def become(self, model: str, config: bytes = STOCK) -> None:
        self.write("proc/device-tree/model", model.encode() + b"\0")
        self.write(CONFIG, config)

    def offer(self, answer: str, stdin: int = subprocess.DEVNULL) -> str:
        return subprocess.check_output(["bash", "-euo", "pipefail", "-c", OFFER, "-", str(self.folder), answer], cwd=ROOT,
                                       stdin=stdin, stderr=subprocess.STDOUT, encoding="utf-8", timeout=PATIENCE_S)

    def test_each_model_gets_its_bus_once(self) -> None:
        for model, lines in (("5 Model B Rev 1.0", HARDWARE_BUS), ("500 Rev 1.0", HARDWARE_BUS),
                             ("Compute Module 5 Rev 1.0", HARDWARE_BUS), ("4 Model B Rev 1.5", SOFTWARE_BUS),
                             ("400 Rev 1.0", SOFTWARE_BUS), ("Zero 2 W Rev 1.0", SOFTWARE_BUS)):
            with self.subTest(model):
                self.become(f"Raspberry Pi {model}")
                self.assertIn("reboot=yes", self.offer("yes"))
                self.assertRegex(self.offer("yes"), "already.*\nreboot=yes")
                self.assertEqual(self.read(CONFIG), STOCK + lines)
                self.assertEqual(self.read(f"{CONFIG}.before-bmsd"), STOCK)
                self.assertEqual(self.read(MODULES), b"i2c-dev\n")
        self.write("dev/i2c-3", b"")
        self.assertIn("reboot=\n", self.offer("yes"))

    def test_it_adds_only_what_is_not_in_force(self) -> None:
        for before, added in (
                (b"", HARDWARE_BUS),
                (b"arm_boost=1", b"\n" + HARDWARE_BUS),
                (b"a=1\r\nb=1", (b"\n" + HARDWARE_BUS).replace(b"\n", b"\r\n")),
                (b"dtparam=i2c_arm=on\r\n", b"[all]\r\ndtparam=strict_gpiod\r\n"),
                (b"dtparam=i2c_arm=on\ndtparam=i2c_arm_baudrate=50000\n", b"[all]\ndtparam=strict_gpiod\n"),
                (b"[pi4]\ndtparam=i2c_arm=on\n", HARDWARE_BUS),
                (HARDWARE_BUS + b"dtparam=i2c_arm=off\n", b"[all]\ndtparam=i2c_arm=on\n")):
            with self.subTest(before):
                self.become("Raspberry Pi 5 Model B", before)
                self.offer("yes")
                self.offer("yes")
                self.assertEqual(self.read(CONFIG), before + added)

    def test_a_pack_on_the_hardware_bus_keeps_it(self) -> None:
        self.become("Raspberry Pi 4 Model B")
        self.write("etc/bmsd/shed.conf", b'afe = { chip = "bq76940"; bus = "/dev/i2c-1"; };\n')
        self.offer("yes")
        self.assertEqual(self.read(CONFIG), STOCK + HARDWARE_BUS)

    def test_without_consent_it_only_prints(self) -> None:
        self.become("Raspberry Pi 5 Model B")
        for answer in ("no", "ask"):
            self.assertRegex(self.offer(answer), "(?s)dtparam=i2c_arm=on.*i2c-dev.*not added.*reboot=\n")
        self.become("Another board")
        self.assertIn("not a Raspberry Pi", self.offer("yes"))
        self.assertEqual(self.read(CONFIG), STOCK)
        self.assertFalse((self.folder / MODULES).exists())

    def test_on_a_terminal_it_waits_for_yes_or_no(self) -> None:
        self.become("Raspberry Pi 5 Model B")
        keyboard, terminal = pty.openpty()
        self.addCleanup(os.close, keyboard)
        self.addCleanup(os.close, terminal)
        for typed, added in ((b"\nn\n", b""), (b"\x04", b""), (b"\nY\n", HARDWARE_BUS)):
            os.write(keyboard, typed)
            self.assertIn("Add them?", self.offer("ask", terminal))
            self.assertEqual(self.read(CONFIG), STOCK + added)
