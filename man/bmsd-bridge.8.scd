bmsd-bridge(8)

# NAME

bmsd-bridge - tell inverters, the home and the fleet what bmsd sees

# SYNOPSIS

*bmsd-bridge* [*--config* _FILE_] [*--set* _KEY_=_VALUE_]... [*--socket* _PATH_]... [*--check*]

# DESCRIPTION

*bmsd-bridge* watches the socket of one *bmsd*(8) for each pack, and joins the
packs into one battery. It only reads, and protection does not depend on it.
Each output is off until its key in *bmsd-bridge.conf*(5) is set.

*can.interface*, *can.protocol*
	An inverter's CAN bus, with the Pylontech, SMA or Victron set of frames.

*mqtt.host*, *mqtt.port*
	State, events and availability under bmsd/_SITE_/_ID_/, with Home
	Assistant's discovery.

*http.listen*
	A status page at /, Prometheus at /metrics, and JSON at /api/status.

*modbus.listen*
	SunSpec's models 1 and 802 over Modbus TCP, from register 40000.

Nothing is sent before the first reading. Within 3 s of a daemon's death or
silence, that pack's values are unavailable and its current limits are zero. The
charge voltage is never zero. Each output reconnects by itself, and none waits
for another.

A pack's _ID_ is its socket's file name without the ending, so it is known while
the daemon is down, and stays when *pack.name* changes. Characters other than
letters, digits and - become \_, and a repeated one gains -2, -3 and so on.

No real inverter, SunSpec device or Home Assistant has been tried.

# OPTIONS

*--config* _FILE_
	The config. Without it, _/etc/bmsd/bmsd-bridge.conf_ if that exists.

*--set* _KEY_=_VALUE_
	Sets an option, and wins over the file. It takes no password; see
	*mqtt.password_file*.

*--socket* _PATH_
	A pack's socket, once for each of up to 64 packs. It replaces *site.packs*,
	whose default is _/run/bmsd/bmsd.sock_.

*--check*
	Checks the config, lists the packs and outputs, and exits.

*-h*, *--help*, *--version*
	Print the usage or the version.

# SIGNALS

SIGTERM and SIGINT stop it. It first tells the inverter to stop charging, and
marks everything offline on MQTT. SIGHUP is only logged: the config is read at
the start.

# EXIT STATUS

0 after a signal or a good check, 1 if no configured output can start, and 2 for
wrong usage or config.

# EXAMPLE

```
bmsd-bridge --socket /run/bmsd/house.sock --socket /run/bmsd/shed.sock \\
    --set can.interface=can0 --set can.protocol=victron \\
    --set http.listen=127.0.0.1:9101
```

# FILES

_/etc/bmsd/bmsd-bridge.conf_
	The config. *bmsd-bridge.service* starts only once it exists.

_/usr/share/doc/bmsd/examples/_
	_bridge.conf_ is a config to start from, _bridge-reference.conf_ has every
	option, and _bridge-alerts.yml_ has alert rules for Prometheus.

# SEE ALSO

*bmsd-bridge.conf*(5), *bmsd*(8), *bmsctl*(1)
