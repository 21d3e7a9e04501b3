bmsd-bridge.conf(5)

# NAME

bmsd-bridge.conf - the configuration of bmsd-bridge

# SYNOPSIS

_/etc/bmsd/bmsd-bridge.conf_

# DESCRIPTION

The config says which packs *bmsd-bridge*(8) watches, and which outputs are on.
Its syntax and limits are those of *bmsd.conf*(5): this page writes keys with
dots, as *--set* takes them, and in the file each dot is a group.

```
site = { name = "cabin"; packs = "house shed"; };
can = { interface = "can0"; protocol = "victron"; };
http = { listen = "127.0.0.1:9101"; };
```

*bmsd-bridge --check* checks it. A change takes a restart of the bridge.

# OPTIONS

; The list is written from bridge/core/bridge_option_table.c.
## The site

*site.name*
	Names this site in MQTT topics, on the page and in SunSpec. Each site on a broker needs its own. Without it, the host's name.
	Takes text of up to 63 bytes, such as "cabin".

*site.packs*
	The packs, which are in parallel, with spaces between them. Each is the path of a socket, or NAME for /run/bmsd/NAME.sock, the socket of bmsd@NAME. --socket replaces the list.
	Takes text of up to 255 bytes; the default is "bmsd".

*site.imbalance\_ratio*
	How many times as much current as each other pack any one pack is taken to carry, until the readings show worse. At 1000 the battery's limit is about that of its weakest pack alone.
	Takes a number from 1 to 1000; the default is 2.

## Inverter CAN

*can.interface*
	The SocketCAN interface, set to 500 kbit/s. It turns this output on.
	Takes text of up to 15 bytes, such as "can0".

*can.protocol*
	The set of frames; pylon is short for pylontech. Required with can.interface. Never give pylontech to a Victron system, which then overrides the limits.
	Takes pylontech, sma, victron or pylon, such as "pylontech".

*can.maker*
	The name in frame 0x35E, in ASCII. Without it, PYLON for pylontech, and bmsd for the others.
	Takes text of up to 8 bytes, such as "PYLON".

*can.layout*
	For pylontech only. sma\_style sends 0x35A and 0x35F in place of 0x359 and 0x35C, as newer packs do. luxpower adds cell voltages, temperatures, capacity and cycles in the spare bytes.
	Takes classic, sma\_style or luxpower; the default is "classic".

*can.voltage\_step\_v*
	The unit of the voltage in frame 0x356. Sol-Ark documents 0.1.
	Takes 0.01 or 0.1; the default is 0.01.

*can.min\_current\_a*
	Sent in place of a lower current limit. Sofar ignores a limit of zero, and needs 0.1. Deye needs 0.
	Takes a number from 0 to 1; the default is 0.

*can.pad\_frames*
	Fills each frame up to 8 bytes with zeros, as Sol-Ark wants.
	Takes true or false; the default is false.

*can.cell\_frames*
	For pylontech only. Adds the extremes of cells and temperatures, in 0x370 and 0x373.
	Takes true or false; the default is false.

## MQTT

*mqtt.host*
	The broker's name or address. It turns this output on.
	Takes text of up to 255 bytes, such as "localhost".

*mqtt.port*
	The broker's port. Without it, 1883, or 8883 with TLS.
	Takes a whole number from 1 to 65535, such as 1883.

*mqtt.username*
	The user to log in as.
	Takes text of up to 255 bytes, such as "bmsd".

*mqtt.password\_file*
	A file whose first line is the password. No option takes the password itself.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-password".

*mqtt.tls*
	Encrypts, and checks the broker's certificate and name. mqtt.ca\_file and mqtt.cert\_file turn it on too.
	Takes true or false; the default is false.

*mqtt.ca\_file*
	The authority that signed the broker's certificate, as PEM. Without it, those in /etc/ssl/certs.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-ca.pem".

*mqtt.cert\_file*
	The bridge's own certificate, as PEM, for a broker that asks for one.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-cert.pem".

*mqtt.key\_file*
	That certificate's key, as PEM, with no passphrase.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-key.pem".

*mqtt.prefix*
	What each topic starts with.
	Takes text of up to 63 bytes; the default is "bmsd".

*mqtt.interval\_s*
	The time between two states. A change of gates, faults or availability is sent at once.
	Takes a whole number from 1 to 3600; the default is 1.

*mqtt.discovery*
	Announces the packs to Home Assistant.
	Takes true or false; the default is true.

*mqtt.discovery\_prefix*
	Where Home Assistant looks for them.
	Takes text of up to 63 bytes; the default is "homeassistant".

## HTTP and Modbus

Neither has a password or encryption, so whoever can reach the port may read. 0.0.0.0 stands for every IPv4 address, and an IPv6 address goes in square brackets.

*http.listen*
	The address and port for the page, JSON and Prometheus. It turns this output on.
	Takes text of up to 63 bytes, such as 127.0.0.1:9101.

*modbus.listen*
	The address and port for SunSpec over Modbus TCP. It turns this output on.
	Takes text of up to 63 bytes, such as 127.0.0.1:1502.

; End of the list.
# SEE ALSO

*bmsd-bridge*(8), *bmsd.conf*(5)
