"""The bridge's cost with every output at work. See scripts/bench-bridge."""

import os
import re
import socket
import struct
import sys
import time
from pathlib import Path

from rig import Inverter, Rig, fetch, free_port, soon

MEASURED_S = 20
JITTER_MAX_MS = 200


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def measure(count: int) -> tuple[float, float, float]:
    """CPU in percent of a core, memory, and how far a round of frames was off its second, at worst."""
    with Rig() as rig:
        port, inverter = free_port(), Inverter()
        rig.start_broker(port)
        for number in range(count):
            rig.start_pack(f"pack{number}", "sim.load_a=5")
        pid = rig.start_bridge("mqtt.host=127.0.0.1", f"mqtt.port={port}", inverter=inverter).pid
        rig.await_packs()
        soon("MQTT is up", lambda: bool(rig.status()["outputs"]["mqtt"]))
        modbus = rig.enter_context(socket.create_connection(("127.0.0.1", rig.modbus_port)))
        time.sleep(2)
        began, began_cpu_s = time.time(), cpu_s(pid)
        while time.time() < began + MEASURED_S:
            fetch(f"{rig.url}/metrics")
            rig.status()
            modbus.sendall(struct.pack(">3H2B2H", 1, 0, 6, 1, 3, 40070, 64))
            modbus.recv(260)
            time.sleep(1)
        cpu_pct = 100 * (cpu_s(pid) - began_cpu_s) / (time.time() - began)
        times = [limits[0] for limits in inverter.limits() if limits[0] >= began]
        memory_mib = peak_mib(pid)
    assert len(times) >= MEASURED_S - 1, "frames are missing"
    return cpu_pct, memory_mib, 1000 * max(abs(at - times[0] - second) for second, at in enumerate(times))


def main() -> bool:
    results = {}
    print("packs  CPU, % of a core  peak memory, MiB  CAN off its second, ms")
    for count in 1, 4, 32:
        results[count] = measure(count)
        print("{:5}  {:16.2f}  {:16.1f}  {:22.1f}".format(count, *results[count]), flush=True)
    return all(cpu <= count * results[1][0] and memory <= count * results[1][1] and jitter <= JITTER_MAX_MS
               for count, (cpu, memory, jitter) in results.items())


if __name__ == "__main__":
    sys.exit(0 if main() else "the cost grew faster than the packs, or a frame missed its second")
