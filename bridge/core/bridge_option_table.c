/*
 * Every option. After a change, `BMSD_WRITE_DOCS=1 meson test -C build bridge` writes
 * conf/bridge-reference.conf and the list in bmsd-bridge.conf(5) anew.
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
static const char *const layouts[] = {
	[LAYOUT_CLASSIC] = "classic",
	[LAYOUT_SMA_STYLE] = "sma_style",
	[LAYOUT_LUXPOWER] = "luxpower",
};
static const char *const steps[] = { [STEP_10_MV] = "0.01", [STEP_100_MV] = "0.1" };

#define KEY(field) .name = #field, .offset = offsetof(struct bridge_config, field)
#define TEXT(bytes) .type = OPTION_TEXT, .max = (bytes)

/* clang-format off */
static const struct option_row site_rows[] = {
	{ KEY(site.name), TEXT(ID_SIZE - 1), EXAMPLE("cabin"),
	  "Names this site in MQTT topics, on the page and in SunSpec. Each site on a broker needs its own. "
	  "Without it, the host's name." },
	{ KEY(site.packs), TEXT(255), DEFAULT("bmsd"),
	  "The packs, which are in parallel, with spaces between them. Each is the path of a socket, or NAME for "
	  "/run/bmsd/NAME.sock, the socket of bmsd@NAME. --socket replaces the list." },
	{ KEY(site.imbalance_ratio), NUMBER(1, 1000), DEFAULT("2"),
	  "How many times as much current as each other pack any one pack is taken to carry, until the readings "
	  "show worse. At 1000 the battery's limit is about that of its weakest pack alone." },
};

static const struct option_row can_rows[] = {
	{ KEY(can.interface), TEXT(15), EXAMPLE("can0"),
	  "The SocketCAN interface, set to 500 kbit/s. It turns this output on." },
	{ KEY(can.protocol), CHOICE(protocols), EXAMPLE("pylontech"),
	  "The set of frames; pylon is short for pylontech. Required with can.interface. Never give pylontech to "
	  "a Victron system, which then overrides the limits." },
	{ KEY(can.maker), TEXT(8), EXAMPLE("PYLON"),
	  "The name in frame 0x35E, in ASCII. Without it, PYLON for pylontech, and bmsd for the others." },
	{ KEY(can.layout), CHOICE(layouts), DEFAULT("classic"),
	  "For pylontech only. sma_style sends 0x35A and 0x35F in place of 0x359 and 0x35C, as newer packs "
	  "do. luxpower adds cell voltages, temperatures, capacity and cycles in the spare bytes." },
	{ KEY(can.voltage_step_v), CHOICE(steps), DEFAULT("0.01"),
	  "The unit of the voltage in frame 0x356. Sol-Ark documents 0.1." },
	{ KEY(can.min_current_a), NUMBER(0, 1), DEFAULT("0"),
	  "Sent in place of a lower current limit. Sofar ignores a limit of zero, and needs 0.1. Deye needs 0." },
	{ KEY(can.pad_frames), BOOLEAN, DEFAULT("false"),
	  "Fills each frame up to 8 bytes with zeros, as Sol-Ark wants." },
	{ KEY(can.cell_frames), BOOLEAN, DEFAULT("false"),
	  "For pylontech only. Adds the extremes of cells and temperatures, in 0x370 and 0x373." },
};

static const struct option_row mqtt_rows[] = {
	{ KEY(mqtt.host), TEXT(255), EXAMPLE("localhost"),
	  "The broker's name or address. It turns this output on." },
	{ KEY(mqtt.port), WHOLE(1, 65535), EXAMPLE("1883"),
	  "The broker's port. Without it, 1883, or 8883 with TLS." },
	{ KEY(mqtt.username), TEXT(255), EXAMPLE("bmsd"),
	  "The user to log in as." },
	{ KEY(mqtt.password_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-password"),
	  "A file whose first line is the password. No option takes the password itself." },
	{ KEY(mqtt.tls), BOOLEAN, DEFAULT("false"),
	  "Encrypts, and checks the broker's certificate and name. mqtt.ca_file and mqtt.cert_file turn it on too." },
	{ KEY(mqtt.ca_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-ca.pem"),
	  "The authority that signed the broker's certificate, as PEM. Without it, those in /etc/ssl/certs." },
	{ KEY(mqtt.cert_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-cert.pem"),
	  "The bridge's own certificate, as PEM, for a broker that asks for one." },
	{ KEY(mqtt.key_file), TEXT(255), EXAMPLE("/etc/bmsd/mqtt-key.pem"),
	  "That certificate's key, as PEM, with no passphrase." },
	{ KEY(mqtt.prefix), TEXT(63), DEFAULT("bmsd"),
	  "What each topic starts with." },
	{ KEY(mqtt.interval_s), WHOLE(1, 3600), DEFAULT("1"),
	  "The time between two states. A change of gates, faults or availability is sent at once." },
	{ KEY(mqtt.discovery), BOOLEAN, DEFAULT("true"),
	  "Announces the packs to Home Assistant." },
	{ KEY(mqtt.discovery_prefix), TEXT(63), DEFAULT("homeassistant"),
	  "Where Home Assistant looks for them." },
};

static const struct option_row server_rows[] = {
	{ KEY(http.listen), TEXT(63), EXAMPLE("127.0.0.1:9101"),
	  "The address and port for the page, JSON and Prometheus. It turns this output on." },
	{ KEY(modbus.listen), TEXT(63), EXAMPLE("127.0.0.1:1502"),
	  "The address and port for SunSpec over Modbus TCP. It turns this output on." },
};

static const struct option_section sections[] = {
	{ "The site", NULL, ROWS(site_rows) },
	{ "Inverter CAN", NULL, ROWS(can_rows) },
	{ "MQTT", NULL, ROWS(mqtt_rows) },
	{ "HTTP and Modbus",
	  "Neither has a password or encryption, so whoever can reach the port may read. 0.0.0.0 stands for every "
	  "IPv4 address, and an IPv6 address goes in square brackets.",
	  ROWS(server_rows) },
};
/* clang-format on */

const struct option_table bridge_option_table = { .sections = sections, .section_count = COUNT_OF(sections) };
