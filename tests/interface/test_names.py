"""Each line of each release's lists must still be true. BMSD_FREEZE=1 adds to the lists of the present version."""

import itertools
import json
import re
import socket
import urllib.request
from pathlib import Path
from typing import Any, Iterable, Iterator

from broker import Broker
from rig import FREEZING, INTERFACE, PATIENCE_S, SOURCES, VERSION, Rig, flags_of, frozen_files, table, verbs_of

TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "list", dict: "object"}
RECORDS = ("last-hour", "last-day", "last-trip", "events")
REPLAY = ("bmsd replay --profile CM1361-DAT --set pack.shunt_mohm=1 --set pack.chemistry=nmc "
          "--set pack.capacity_ah=100 frozen/log.csv")


def shape(path: str, value: Any) -> Iterator[str]:
    """A line for each member, with its type, or with none where it is null."""
    yield path if value is None else f"{path}: {TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, member in value.items():
            yield from shape(f"{path}.{key}", member)
    elif isinstance(value, list):
        for member in value or [None]:
            yield from shape(f"{path}[]", member)


def declarations(description: str) -> Iterator[str]:
    """A Varlink interface, as a line for each declaration and each of its members."""
    text = re.sub(r"#.*", "", description)
    interface = text.split()[1]
    for kind, name, members, results in re.findall(
            r"^(type|method|error) (\w+)\s*\(([^()]*)\)(?:\s*->\s*\(([^()]*)\))?", text, re.M):
        yield f"{kind} {interface}.{name}"
        for verb, group in (("takes" if kind == "method" else "has", members), ("gives", results)):
            yield from (f"{kind} {interface}.{name} {verb} {member.strip()}"
                        for member in group.split(",") if member.strip())


def metrics(text: str) -> Iterator[str]:
    yield from re.findall(r"^# TYPE (.*)", text, re.M)
    for name, labels in re.findall(r"^(\w+)\{(.*)\} ", text, re.M):
        for label, value in re.findall(r'(\w+)="(.*?)"', labels):
            yield f"{name} label {label}"
            if label in ("direction", "gate", "output"):
                yield f"{name} label {label} = {value}"


def freeze(path: Path, lines: set[str]) -> None:
    every = lines | set(path.read_text().splitlines() if path.exists() else [])
    typed = {line.partition(": ")[0] for line in every if ": " in line}
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in sorted(every - typed)))


class Names(Rig):
    def expect_frozen(self, name: str, lines: Iterable[str]) -> None:
        now = set(lines)
        if FREEZING:
            freeze(INTERFACE / VERSION / f"{name}.txt", now)
        # A line without a type needs only its name. A value that is null for now has no type to contradict.
        untyped = {line.partition(": ")[0] for line in now}
        unknown = now - {line.partition(": ")[0] for line in now if ": " in line}
        for path in frozen_files(f"{name}.txt"):
            frozen = path.read_text().splitlines()
            gone = [line for line in frozen
                    if line not in now and line not in untyped and line.partition(": ")[0] not in unknown]
            required = [line for line in now - set(frozen)
                        if re.search(r" takes \w+: [^?]", line) and line.partition(" takes ")[0] in frozen]
            with self.subTest(name, release=path.parent.name):
                self.assertTrue(frozen)
                self.assertEqual(gone, [], f"users rely on these lines of {path}")
                self.assertEqual(required, [], "that release's callers do not give these parameters")

    def test_verbs_and_flags(self) -> None:
        self.expect_frozen("verbs", [f"{program} {verb}" for program in SOURCES for verb in verbs_of(program)])
        self.expect_frozen("flags", [f"{program} {flag} {'takes a value' if valued else 'stands alone'}"
                                     for program in SOURCES for flag, valued in flags_of(program).items()])

    def test_keys_faults_and_journal_fields(self) -> None:
        self.expect_frozen("keys", table("key"))
        self.expect_frozen("faults", table("fault"))
        self.expect_frozen("journal", table("journal"))

    def test_the_json_of_bmsd(self) -> None:
        profiles = self.must("bmsd profiles --json")
        self.expect_frozen("parts", re.findall(r'"(CM\w+-\w+)"', profiles))
        outputs = [("profiles", profiles), ("profile", self.must("bmsd profiles CM1361-DAT --json")),
                   ("probe", self.must("bmsd probe --json --config frozen/configs/simulator.conf"))]
        outputs += [("check", self.must(f"bmsd check --json --config frozen/configs/{config}.conf"))
                    for config in ("simulator", "pi-series", "pi-bq76940")]
        outputs += [(f"replay {json.loads(line)['event']}", line)
                    for line in self.must(f"{REPLAY} --json --set profile=CM1361-GAT").splitlines()]
        self.expect_frozen("json", [line for name, text in outputs for document in text.splitlines()
                                    for line in shape(name, json.loads(document))])

    def test_presets_simulate_and_selftest(self) -> None:
        self.use_release("0.2")
        home = "--json --config frozen/configs/home.conf"
        self.expect_frozen("presets", [name for preset in json.loads(self.must("bmsd profiles --json"))["presets"]
                                       for name in (preset["part"], preset.get("alias")) if name])
        timeline = self.must(f"printf '0 load_a=60\\n5 cell3_v=3.8\\n20 end\\n' | bmsd simulate {home} --samples out.csv -")
        selftest = self.must(f"bmsd selftest {home} --socket pack.sock")
        outputs = [("check", self.must("bmsd check --json --config frozen/configs/heated.conf")), ("selftest", selftest),
                   *((f"simulate {json.loads(line)['event']}", line) for line in timeline.splitlines())]
        self.expect_frozen("preset-json", [
            *(line for name, text in outputs for line in shape(name, json.loads(text))),
            *(f"selftest check {check['name']}" for check in json.loads(selftest)["checks"])])
        self.expect_frozen("simulate-columns", self.must("grep -v '^#' out.csv | sed -n 1p").strip().split(","))

    def test_the_socket_and_columns(self) -> None:
        self.start_daemon()
        self.trip()
        self.expect_frozen("socket", [
            line for name in self.call("org.varlink.service.GetInfo")["interfaces"] for line in declarations(
                self.call("org.varlink.service.GetInterfaceDescription", interface=name)["description"])])
        self.expect_frozen("sim-keys", self.sim_keys())
        self.soon("history", lambda: self.call("io.bmsd.GetHistory", span_s=600)["history"])
        self.expect_frozen("replies", [
            line for verb in ("status", "events", "why", "history 10min", "sim", "hold")
            for line in shape(verb.split()[0], json.loads(self.must(f"bmsctl --socket pack.sock --json {verb}")))])
        tables = {"samples": self.must(f"{REPLAY} --samples out.csv >/dev/null; cat out.csv"),
                  "why": self.must("bmsctl --socket pack.sock why --csv"),
                  "history": self.must("bmsctl --socket pack.sock history 10min --csv")}
        self.expect_frozen("columns", [f"{name} {column}" for name, text in tables.items()
                                       for column in re.findall(r"^[^#\n].*", text, re.M)[0].split(",")])

    def nut_variables(self) -> list[str]:
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(PATIENCE_S)
            link.connect(str(self.folder / "nut.sock"))
            link.sendall(b"DUMPALL\n")
            with link.makefile() as reply:
                dump = list(itertools.takewhile(lambda line: line != "DUMPDONE\n", reply))
        return [line.split()[1] for line in dump if line.startswith("SETINFO ")]

    def test_the_bridge(self) -> None:
        listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        broker = Broker(listener)
        with socket.create_server(("127.0.0.1", 0)) as spare:
            address = f"127.0.0.1:{spare.getsockname()[1]}"
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def get(route: str) -> tuple[str, str]:
            with opener.open(f"http://{address}{route}", timeout=PATIENCE_S) as reply:
                return reply.headers.get_content_type(), reply.read().decode()

        def published(topic: str, part: str) -> bool:
            return any(name == f"bmsd/site/{topic}" and part in text for name, text in list(broker.messages))

        self.start_daemon()
        # Only several packs make a battery.
        self.start("bmsd --config frozen/configs/simulator.conf --set socket.path=twin.sock --set store.directory=twin")
        self.start("bmsd-bridge --config /dev/null --socket pack.sock --socket twin.sock "
                   f"--set site.name=site --set mqtt.interval_s=1 --set nut.socket={self.folder}/nut.sock "
                   f"--set mqtt.host=127.0.0.1 --set mqtt.port={listener.getsockname()[1]} --set http.listen={address}")
        self.soon("the bridge", lambda: published("pack/state", "cells_v")
                  and published("twin/state", "cells_v") and get("/"))
        self.trip()
        self.soon("the trip on MQTT", lambda: all(published("pack/event", f'"{kind}"')
                                                  for kind in ("trip", "gates", "balance"))
                  and published("pack/state", '"overvoltage"') and published("battery/state", "voltage\""))
        routes = ["/", "/metrics", "/api/status", *(f"/api/packs/pack/{record}" for record in RECORDS)]
        self.expect_frozen("http", [*(f"{route} is {get(route)[0]}" for route in routes),
                                    *shape("/api/status", json.loads(get("/api/status")[1]))])
        self.expect_frozen("metrics", metrics(get("/metrics")[1]))
        self.expect_frozen("nut", self.nut_variables())
        messages = [(topic, text) for topic, text in list(broker.messages) if "twin" not in topic]
        self.expect_frozen("mqtt", [
            *(topic for topic, _ in messages),
            *(f"{topic} says {text}" for topic, text in messages if text == "online"),
            *(line for topic, text in messages if topic.startswith("bmsd/") and text.startswith("{")
              for line in shape(topic, json.loads(text)))])
