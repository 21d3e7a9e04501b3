"""What Home Assistant would show and send, through mosquitto. See scripts/test-bridge."""

import contextlib
import json
import re
import socket
import unittest
from typing import Any

import jinja2

from rig import HOME_PACK, PATIENCE_S, Inverter, Process, Rig, end, fetch, free_port, must, run, soon

TEMPLATES = jinja2.Environment(undefined=jinja2.StrictUndefined)


class HomeAssistant(unittest.TestCase):
    silent: dict[str, tuple[Rig, socket.socket]]

    @classmethod
    def setUpClass(cls) -> None:
        """Each of these brokers must time out, so they run beside the other tests."""
        cls.silent = {}
        for stage in "syn", "tls", "connack":
            rig = cls.enterClassContext(Rig())
            listener = rig.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0 if stage == "syn" else 99))
            if stage == "syn":
                rig.enter_context(socket.create_connection(listener.getsockname()))  # This fills the backlog.
            listener.settimeout(PATIENCE_S)
            rig.start_bridge(f"site.packs={rig.socket_of('none')}", "mqtt.host=127.0.0.1", f"mqtt.port={listener.getsockname()[1]}",
                             f"mqtt.tls={str(stage == 'tls').lower()}")
            cls.silent[stage] = rig, listener

    def setUp(self) -> None:
        self.rig, self.port, self.listeners = self.enterContext(Rig()), free_port(), 0
        self.addCleanup(self.rig.kill_packs)

    def start_broker(self) -> Process:
        broker = self.rig.start_broker(self.port, "allow_anonymous true\nlog_type subscribe\nlog_type notice")
        soon("the broker", lambda: run("mosquitto_pub", "-h", "127.0.0.1", "-p", self.port, "-r", "-t", "a", "-m", "b").returncode == 0)
        self.listen()
        return broker

    def listen(self) -> None:
        """Starts afresh, as Home Assistant does after its restart."""
        self.listeners += 1
        self.rig.start(f"heard{self.listeners}", "mosquitto_sub", "-h", "127.0.0.1", "-p", self.port, "-t", "#", "-F", "%t %p")
        soon("the subscriber", lambda: "a" in self.heard())

    def start_bridge(self, *settings: str, inverter: Inverter | None = None) -> Process:
        """With so long an interval, any state but the first is one that a change has sent."""
        return self.rig.start_bridge("mqtt.host=localhost", f"mqtt.port={self.port}", "mqtt.interval_s=3600", *settings, inverter=inverter)

    def publish(self, topic: str, payload: str, *options: str) -> None:
        must("mosquitto_pub", "-h", "127.0.0.1", "-p", self.port, "-q", 1, "-t", topic, *options, "-s" if payload else "-n", text=payload)

    def heard(self) -> dict[str, str]:
        return dict(re.findall(r"^(\S+) (.*)\n", self.rig.log(f"heard{self.listeners}"), re.M))

    def entity(self, name: str) -> Any:
        return json.loads(self.heard().get(f"homeassistant/{name.replace('/', '/bmsd_cabin_', 1)}/config") or "null")

    def shown(self, name: str) -> str | None:
        entity, heard = self.entity(name), self.heard()
        if not entity or entity["state_topic"] not in heard:
            return None
        if any(heard.get(each["topic"]) != "online" for each in entity["availability"]):
            return "unavailable"
        return TEMPLATES.from_string(entity["value_template"]).render(value_json=json.loads(heard[entity["state_topic"]]))

    def shows(self, name: str, state: str) -> None:
        soon(f"{name} shows {state}", lambda: self.shown(name) == state)

    def test_a_pack_without_readings_is_a_fault(self) -> None:
        self.start_broker()
        self.rig.start_pack("dead", "sim.bus=dead", "gates.wiring=afe", "afe.stale_ms=1000")
        self.rig.start_pack("house", *HOME_PACK, "afe.stale_ms=2000", "outputs.fan.line=GPIO22")
        self.rig.packs["never"] = self.rig.start("never", "true")
        self.start_bridge()
        for pack in "dead", "never":
            self.shows(f"binary_sensor/{pack}/problem", "ON")
            self.shows(f"sensor/{pack}/pack_v", "unavailable")
        self.shows("binary_sensor/house/problem", "OFF")
        self.shows("binary_sensor/house/charge_gate", "ON")
        self.shows("binary_sensor/battery/problem", "OFF")
        self.shows("sensor/battery/warnings", "stale")
        soon("the dead pack's FETs are not known", lambda: self.rig.status()["packs"][0]["gates_known"] is False)
        self.assertEqual(set(re.findall(r'\nbms_gate_on.*id="(\w+)"', fetch(f"{self.rig.url}/metrics"))), {"house"})

        for device in "house", "battery":
            self.shows(f"sensor/{device}/stage", "bulk")
        self.shows("binary_sensor/house/output_fan", "OFF")
        self.rig.bmsctl("house", "sim", "bus=dead")
        self.shows("binary_sensor/house/problem", "ON")
        self.shows("binary_sensor/battery/problem", "ON")
        self.rig.packs["house"].kill()
        soon("the daemon is gone", lambda: not json.loads(self.heard()["bmsd/cabin/house/state"])["connected"])
        self.assertEqual(self.shown("binary_sensor/house/problem"), "ON")
        self.assertIn("stale", str(self.shown("sensor/house/faults")))

        self.listen()
        soon("a new subscriber finds the entities", lambda: bool(self.entity("sensor/house/cell16_v")))
        self.assertRegex(self.rig.log("broker"), r": \S+ 0 #\n")
        self.assertNotRegex(self.rig.log("broker"), r": bmsd-cabin \d ")
        self.assertNotIn("/number/", "".join(self.heard()))

    def test_a_missing_packs_fault_and_its_message_stay(self) -> None:
        self.start_broker()
        self.rig.start_pack("house", "sim.welded=both", "sim.load_a=20", "outputs.relay1.line=GPIO22", "outputs.relay1.source=fault",
                            "outputs.relay1.on_delay_s=1")
        self.start_bridge("mqtt.control=true")
        self.shows("binary_sensor/house/discharge_gate", "ON")
        self.rig.bmsctl("house", "hold")
        self.shows("sensor/battery/alarms", "gate_stuck")
        self.shows("binary_sensor/house/output_relay1", "ON")
        self.rig.packs["house"].kill()
        self.shows("sensor/battery/messages", "missing_with_stuck_fet")
        self.assertIn("gate_stuck", str(self.shown("sensor/house/faults")))
        for line in (r'bms_fault_active{.*"gate_stuck"} 1', r'bms_message_active{.*"missing_with_stuck_fet"} 1',
                     r'bms_battery_alarm_active{fault="gate_stuck"} 1'):
            self.assertRegex(fetch(f"{self.rig.url}/metrics"), line)
        for topic in self.heard():
            if found := re.fullmatch(r"homeassistant/(?!button)(\w+/)bmsd_cabin_(.*)/config", topic):
                self.assertTrue(self.shown(found[1] + found[2]), topic)

    def test_caps_only_tighten_and_outlast_the_broker_and_the_bridge(self) -> None:
        inverter, broker, topic = Inverter(), self.start_broker(), "bmsd/cabin/battery/set/"
        settings = "mqtt.control=true", f"site.state_file={self.rig.folder}/packs.json"

        def tells(charge_a: float, discharge_a: float) -> None:
            soon(f"the inverter gets {charge_a} and {discharge_a} A",
                 lambda: inverter.limits() and inverter.limits()[-1][2:4] == (charge_a, discharge_a))

        self.rig.start_pack("house", "inverter.charge_a=10", "inverter.discharge_a=20")
        bridge = self.start_bridge(*settings, inverter=inverter)
        tells(10, 20)
        self.shows("number/battery/cap_charge_a", "None")
        self.publish(self.entity("number/battery/cap_charge_a")["command_topic"], "4.5")
        self.publish(topic + "discharge_a", "500")
        self.shows("number/battery/cap_charge_a", "4.5")
        tells(4.5, 20)
        inverter.frames.clear()
        for payload in "-1", "nan", "inf", "off", "1e300", "9" * 100000, "7,5", " ", "9\n":
            self.publish(topic + "charge_a", payload)
        self.publish(topic + "max_soc_pct", "30")
        tells(0, 20)
        self.assertEqual(self.shown("number/battery/cap_charge_a"), "4.5")
        soon("the log", lambda: "for the cap charge_a; send a number" in self.rig.log("bridge"))
        button = self.entity("button/battery/lift_max_soc_pct")
        self.publish(button["command_topic"], button["payload_press"])
        self.shows("number/battery/cap_max_soc_pct", "None")

        end(broker)
        soon("the bridge has lost the broker", lambda: not self.rig.status()["outputs"]["mqtt"])
        sent = len(inverter.limits())
        soon("another frame", lambda: len(inverter.limits()) > sent)
        end(bridge)
        self.start_broker()
        self.publish(topic + "charge_a", "9", "-r")
        self.publish(topic + "discharge_a", "7", "-r")
        self.start_bridge(*settings, inverter=inverter)
        tells(4.5, 7)
        self.assertEqual(max(limits[2] for limits in inverter.limits()), 4.5)
        self.assertEqual(max(limits[3] for limits in inverter.limits()), 20)
        self.publish(topic + "charge_a", "")
        tells(10, 7)

    def test_sites_named_in_another_script_share_a_broker(self) -> None:
        self.start_broker()
        self.rig.start_pack("Дом")
        self.rig.start_pack("Сад")
        for name in "Дача", "Баня":
            self.start_bridge(f"site.name={name}", f"http.listen=127.0.0.1:{free_port()}", f"modbus.listen=127.0.0.1:{free_port()}")
        soon("two sites, each with two packs and a battery", lambda: list(self.heard().values()).count("online") == 8)
        ids = {json.loads(config)["unique_id"] for topic, config in self.heard().items() if topic.endswith("/pack_v/config")}
        self.assertEqual(len(ids), 6)
        clients = re.findall(r" as (bmsd-\S+)", self.rig.log("broker"))
        self.assertEqual((len(clients), len(set(clients))), (2, 2))

    def test_the_connect_is_given_up_and_tried_again_if_nothing_answers(self) -> None:
        for stage, (rig, listener) in self.silent.items():
            with self.subTest(stage), contextlib.ExitStack() as links:
                soon("the log", lambda: "the broker does not answer" in rig.log("bridge"))
                links.enter_context(listener.accept()[0])
                self.assertEqual(links.enter_context(listener.accept()[0]).recv(1), b"\x16" if stage == "tls" else b"\x10")
