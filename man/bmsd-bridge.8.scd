bmsd-bridge(8)

# NAME

bmsd-bridge - publish bmsd's status over CAN, RS485, MQTT, HTTP, Modbus and NUT

# SYNOPSIS

*bmsd-bridge* [*--config* _FILE_] [*--set* _KEY_=_VALUE_]... [*--socket* _PATH_]... [*--check*]

*bmsd-bridge* *--setup* [*--inverter* _NAME_] [*--set* _KEY_=_VALUE_]... [*--overwrite*] [*--config* _FILE_]

# DESCRIPTION

*bmsd-bridge* reads the status of one *bmsd*(8) for each pack, and combines the
packs into one battery. It cannot send commands to bmsd, and protection does not
depend on it. Each output is off until you set its key in
*bmsd-bridge.conf*(5).

*can.interface*, *can.protocol*
	An inverter's CAN bus, with the Pylontech, SMA or Victron protocol.

*rs485.device*, *rs485.protocol*
	An inverter's RS485 bus, with the Pylontech or Growatt protocol.

*mqtt.host*, *mqtt.port*
	State, events and availability under bmsd/_SITE_/_ID_/, with Home
	Assistant's discovery. With *mqtt.control*, also caps that tighten the limits.

*http.listen*
	A status page at /, Prometheus metrics at /metrics, and JSON at /api/status.

*modbus.listen*
	SunSpec's models 1 and 802 over Modbus TCP, from register 40000.

*nut.socket*
	A driver socket for *upsd*(8), so that servers shut down before the battery does.

The bridge sends no values before the first reading. If a daemon dies or stops
answering, its pack's values become unavailable within 3 s, and the pack's
current limits become zero. The charge voltage limit is never zero. Each output
reconnects by itself, and never waits for another output.

A pack's _ID_ is the file name of its socket, without the extension. So the ID is
known while the daemon is down, and does not change with *pack.name*. Each byte
but an ASCII letter, a digit or - becomes \_. If two packs would have the same ID,
the later ones get the suffix -2, -3 and so on.

The bridge has not been tried with a real inverter, SunSpec device or Home
Assistant.

# OPTIONS

*--config* _FILE_
	The config file. The default is _/etc/bmsd/bmsd-bridge.conf_, if it exists.

*--set* _KEY_=_VALUE_
	Sets an option, and overrides the file. You cannot give a password this way.
	Use *mqtt.password_file*.

*--socket* _PATH_
	A pack's socket. Repeat the option for each pack, up to 64. It overrides
	*site.packs*. If neither is given, the socket is _/run/bmsd/bmsd.sock_.

*--check*
	Checks the config, lists the packs and outputs, and exits.

*--setup*
	Writes a config for an inverter, and exits. See SETUP.

*--inverter* _NAME_
	With *--setup*, the inverter's make, such as deye, victron, other-can,
	other-rs485 or none. A wrong name gets the whole list.

*--overwrite*
	With *--setup*, replaces an existing config without asking. The old one is
	kept as _FILE_.old-_N_.

*-h*, *--help*, *--version*
	Print the usage or the version.

# SETUP

*--setup* asks for the inverter's make, and for its port unless it finds exactly
one. It looks for CAN interfaces, or for serial ports in _/dev/serial/by-id_.
*--inverter*, and *--set* with *can.interface* or *rs485.device*, give the
answers. Without a terminal, a missing answer is an error that names its flag.

It writes the config, with the status page on 127.0.0.1:9101 and any other
values of *--set*. It also writes a udev rule for the port, and applies it. If
*--config* names another file than the default, it only prints the rule.

# CAN INTERFACE

The bridge may not bring its interface up. The rule of *--setup* does so whenever
the interface appears, with these commands. Some adapters refuse the second or
the third; set such an adapter to 500 kbit/s with its own tool.

```
ip link set dev can0 down
ip link set dev can0 type can bitrate 500000
ip link set dev can0 type can restart-ms 1000
ip link set dev can0 up
```

# SERIAL PORT

The service's user is not in the group dialout. The rule of *--setup* gives it the
one port that *rs485.device* names:

```
SUBSYSTEM=="tty", SYMLINK=="serial/by-id/NAME", GROUP="bmsd-bridge"
```

For a port on the board, it has KERNEL=="ttyAMA0" or the like in place of SYMLINK.
If you change the port by hand, change the rule too, and then run:

```
sudo udevadm control --reload
sudo udevadm trigger --action=add /dev/serial/by-id/NAME
```

# SIGNALS

SIGTERM and SIGINT stop the bridge for good, as *systemctl stop* does. Before it
exits, it tells the inverter to stop charging. On RS485, it goes on answering for
2 s to do so.

SIGUSR1 stops the bridge for a restart. Its last frames have the true
limits, so the inverter notices nothing if the next bridge starts promptly.

With all three, it marks everything as offline on MQTT.

SIGHUP is logged and otherwise ignored. The bridge reads its config only at
startup.

# EXIT STATUS

The status is 0 after a signal or a successful *--check* or *--setup*. It is 1 if
none of the configured outputs can start, or if *--setup* fails to write a file
or to apply its rule. It is 2 for wrong usage, a wrong config or a missing answer.

# EXAMPLE

```
bmsd-bridge --socket /run/bmsd/house.sock --socket /run/bmsd/shed.sock \\
    --set can.interface=can0 --set can.protocol=victron \\
    --set http.listen=127.0.0.1:9101
```

# FILES

_/etc/bmsd/bmsd-bridge.conf_
	The config. *bmsd-bridge.service* starts only if this file exists.

_/etc/udev/rules.d/99-inverter-bmsd.rules_
	The rule for the inverter's port. Each *--setup* replaces it.

_/var/lib/bmsd-bridge/packs.json_
	What the service remembers across its restarts; see *site.state_file*.

_/usr/share/doc/bmsd/examples/_
	_bridge.conf_ is an example, _bridge-reference.conf_ has every
	option, and _bridge-alerts.yml_ has alert rules for Prometheus.

# SEE ALSO

*bmsd-bridge.conf*(5), *bmsd*(8), *bmsctl*(1)
