/*
 * The table of the bridge's options. After a change, run `BMSD_WRITE_DOCS=1 meson test -C build bridge` to
 * regenerate conf/bridge-reference.conf and the list in bmsd-bridge.conf(5).
 */
#include <stddef.h>

#include "core/bridge_config.h"
#include "option_rows.h"

static const char *const protocols[] = {
	[CAN_PYLONTECH] = "pylontech",
	[CAN_SMA] = "sma",
	[CAN_VICTRON] = "victron",
	[CAN_PYLON] = "pylon",
};
static const char *const rs485_protocols[] = { [RS485_PYLONTECH] = "pylontech", [RS485_GROWATT] = "growatt" };
static const char *const layouts[] = {
	[LAYOUT_CLASSIC] = "classic",
	[LAYOUT_SMA_STYLE] = "sma_style",
	[LAYOUT_LUXPOWER] = "luxpower",
};
static const char *const flows[] = { [POSITIVE_CHARGE] = "charge", [POSITIVE_DISCHARGE] = "discharge" };
static const char *const steps[] = { [STEP_10_MV] = "0.01", [STEP_100_MV] = "0.1" };

#define KEY(field) .name = #field, .offset = offsetof(struct bridge_config, field)
#define TEXT(bytes) .type = OPTION_TEXT, .max = (bytes)

/* clang-format off */
static const struct option_row site_rows[] = {
	{ KEY(site.name), TEXT(ID_SIZE - 1), EXAMPLE("cabin"),
	  "The site's name in MQTT topics, on the web page and in SunSpec. Sites that share a broker need "
	  "different names. The default is the host name." },
	{ KEY(site.id), TEXT(ID_SIZE - 1), EXAMPLE("cabin"),
	  "Replaces the id that is made from site.name for MQTT topics and Home Assistant. It may have ASCII "
	  "letters, digits, hyphens and underscores." },
	{ KEY(site.packs), TEXT(255), DEFAULT("bmsd"),
	  "The packs in parallel, separated by spaces. Each is the path of a socket, or a NAME that stands for "
	  "/run/bmsd/NAME.sock, the socket of bmsd@NAME. --socket replaces the list." },
	{ KEY(site.imbalance_ratio), NUMBER(1, 1000), DEFAULT("2"),
	  "How unevenly the packs are assumed to share current. For the battery's CCL and DCL, any one pack is "
	  "assumed to carry this many times the current of each other pack, unless the measured currents are "
	  "worse. At 1000, the limits are about those of the weakest pack alone." },
	{ KEY(site.state_file), TEXT(255), EXAMPLE("/var/lib/bmsd-bridge/packs.json"),
	  "Where the bridge remembers a stuck FET, the caps and the energy totals' corrections across its own restarts. The "
	  "default is packs.json in $STATE_DIRECTORY, which the systemd service sets. Without either, nothing is kept." },
};

static const struct option_row can_rows[] = {
	{ KEY(can.interface), TEXT(15), EXAMPLE("can0"),
	  "The SocketCAN interface, which must run at 500 kbit/s. Setting it turns the CAN output on." },
	{ KEY(can.protocol), CHOICE(protocols), EXAMPLE("pylontech"),
	  "The inverter's protocol; pylon is short for pylontech. Required with can.interface. Never use "
	  "pylontech with a Victron system, which would then override the BMS's limits." },
	{ KEY(can.maker), TEXT(8), EXAMPLE("PYLON"),
	  "The manufacturer's name in frame 0x35E, in ASCII. The default is PYLON for pylontech, and bmsd for the "
	  "other protocols." },
	{ KEY(can.layout), CHOICE(layouts), DEFAULT("classic"),
	  "For pylontech only. sma_style sends 0x35A and 0x35F in place of 0x359 and 0x35C, as newer Pylontech packs "
	  "do. luxpower adds cell voltages, temperatures, capacity and cycles in the spare bytes." },
	{ KEY(can.voltage_step_v), CHOICE(steps), DEFAULT("0.01"),
	  "The resolution of the pack voltage in frame 0x356. Sol-Ark's documentation asks for 0.1." },
	{ KEY(can.min_current_a), NUMBER(0, 1), DEFAULT("0"),
	  "The lowest CCL and DCL to send. Sofar inverters ignore a limit of zero, and need 0.1. Deye needs 0." },
	{ KEY(can.pad_frames), BOOLEAN, DEFAULT("false"),
	  "Pads each frame to 8 bytes with zeros, as Sol-Ark requires." },
	{ KEY(can.cell_frames), BOOLEAN, DEFAULT("false"),
	  "For pylontech only. Adds frames 0x370 and 0x373, with the lowest and highest cell voltage and "
	  "temperature." },
};

static const struct option_row rs485_rows[] = {
	{ KEY(rs485.device), TEXT(255), EXAMPLE("/dev/ttyUSB0"),
	  "The serial port, which the bridge sets to 9600 baud, 8N1. Setting it turns the RS485 output on. For a USB "
	  "adapter, prefer its name in /dev/serial/by-id, which stays the same when it is plugged in again." },
	{ KEY(rs485.protocol), CHOICE(rs485_protocols), EXAMPLE("pylontech"),
	  "The inverter's protocol: Pylontech's in ASCII, or Growatt's on Modbus RTU. Required with rs485.device." },
	{ KEY(rs485.echo_address), BOOLEAN, DEFAULT("false"),
	  "For pylontech only. A reply carries the address of its request, and not always 02. Try it if an inverter "
	  "that asks address 12 ignores the replies." },
};

static const struct option_row mqtt_rows[] = {
	{ KEY(mqtt.host), TEXT(255), EXAMPLE("localhost"),
	  "The broker's host name or address. Setting it turns the MQTT output on." },
	{ KEY(mqtt.port), WHOLE(1, 65535), EXAMPLE("1883"),
	  "The broker's port. The default is 1883, or 8883 with TLS." },
	{ KEY(mqtt.username), TEXT(255), EXAMPLE("bmsd"),
	  "The user to log in as." },
	{ KEY(mqtt.password_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-password"),
	  "A file whose first line is the password. No option takes the password itself." },
	{ KEY(mqtt.tls), BOOLEAN, DEFAULT("false"),
	  "Uses TLS, and verifies the broker's certificate and host name. Setting mqtt.ca_file or mqtt.cert_file "
	  "also turns it on." },
	{ KEY(mqtt.ca_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-ca.pem"),
	  "The CA certificate that signed the broker's, as PEM. The default is the CAs in /etc/ssl/certs." },
	{ KEY(mqtt.cert_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-cert.pem"),
	  "The bridge's client certificate, as PEM, for a broker that asks for one." },
	{ KEY(mqtt.key_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-key.pem"),
	  "The client certificate's private key, as PEM, with no passphrase." },
	{ KEY(mqtt.prefix), TEXT(63), DEFAULT("bmsd"),
	  "The prefix of every topic." },
	{ KEY(mqtt.interval_s), WHOLE(1, 3600), DEFAULT("1"),
	  "The time between two state messages. A change of FETs, faults, stage, outputs, messages, caps or "
	  "availability is sent at once." },
	{ KEY(mqtt.discovery), BOOLEAN, DEFAULT("true"),
	  "Announces the packs to Home Assistant, by MQTT discovery." },
	{ KEY(mqtt.discovery_prefix), TEXT(63), DEFAULT("homeassistant"),
	  "The topic prefix that Home Assistant uses for discovery." },
	{ KEY(mqtt.control), BOOLEAN, DEFAULT("false"),
	  "Lets the broker's clients cap the currents and the state of charge that the inverter is allowed. A cap "
	  "can only tighten a limit. While this is false, the bridge subscribes to nothing." },
};

static const struct option_row server_rows[] = {
	{ KEY(http.listen), TEXT(63), EXAMPLE("127.0.0.1:9101"),
	  "The address and port for the web page, JSON and Prometheus. Setting it turns the HTTP output on." },
	{ KEY(modbus.listen), TEXT(63), EXAMPLE("127.0.0.1:1502"),
	  "The address and port for SunSpec over Modbus TCP. Setting it turns the Modbus output on." },
	{ KEY(modbus.positive), CHOICE(flows), DEFAULT("charge"),
	  "The direction in which SunSpec's current and power are positive. evcc expects discharge." },
};

static const struct option_row nut_rows[] = {
	{ KEY(nut.socket), TEXT(107), EXAMPLE("/run/bmsd-bridge/nut.sock"),
	  "The driver socket that NUT's upsd connects to. Setting it turns the NUT output on." },
	{ KEY(nut.low_soc_pct), WHOLE(0, 100), DEFAULT("10"),
	  "The battery is low at this state of charge. Keep it above the level at which the inverter turns off." },
	{ KEY(nut.low_runtime_s), WHOLE(0, 86400), DEFAULT("300"),
	  "The battery is also low when it would be empty within this time." },
};

static const struct option_section sections[] = {
	{ "The site", NULL, ROWS(site_rows) },
	{ "Inverter CAN", NULL, ROWS(can_rows) },
	{ "Inverter RS485", NULL, ROWS(rs485_rows) },
	{ "MQTT", NULL, ROWS(mqtt_rows) },
	{ "HTTP and Modbus",
	  "Neither server has a password or encryption, so anyone who can reach the port can read the data. "
	  "0.0.0.0 stands for every IPv4 address. Write an IPv6 address in square brackets.",
	  ROWS(server_rows) },
	{ "Network UPS Tools", NULL, ROWS(nut_rows) },
};
/* clang-format on */

const struct option_table bridge_option_table = { .sections = sections, .section_count = COUNT_OF(sections) };
