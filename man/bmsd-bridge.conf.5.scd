bmsd-bridge.conf(5)

# NAME

bmsd-bridge.conf - the configuration of bmsd-bridge

# SYNOPSIS

_/etc/bmsd/bmsd-bridge.conf_

# DESCRIPTION

The config says which packs *bmsd-bridge*(8) watches, and which outputs are on.
Its syntax and size limits are the same as in *bmsd.conf*(5). This page writes
keys with dots, as *--set* takes them. In the file, the name before each dot is a
group:

```
site = { name = "cabin"; packs = "house shed"; };
can = { interface = "can0"; protocol = "victron"; };
http = { listen = "127.0.0.1:9101"; };
```

*bmsd-bridge --setup* writes a first config, and *bmsd-bridge --check* checks one.
Restart the bridge to apply a change.

CCL and DCL are the charge and discharge current limits that the battery
management system (BMS) sends to the inverter.

# OPTIONS

; The list is written from bridge/core/bridge_option_table.c.
## The site

*site.name*
	The site's name in MQTT topics, on the web page and in SunSpec. Sites that share a broker need different names. The default is the host name.
	Takes text of up to 63 bytes, such as "cabin".

*site.id*
	Replaces the id that is made from site.name for MQTT topics and Home Assistant. It may have ASCII letters, digits, hyphens and underscores.
	Takes text of up to 63 bytes, such as "cabin".

*site.packs*
	The packs in parallel, separated by spaces. Each is the path of a socket, or a NAME that stands for /run/bmsd/NAME.sock, the socket of bmsd@NAME. --socket replaces the list.
	Takes text of up to 255 bytes; the default is "bmsd".

*site.imbalance\_ratio*
	How unevenly the packs are assumed to share current. For the battery's CCL and DCL, any one pack is assumed to carry this many times the current of each other pack, unless the measured currents are worse. At 1000, the limits are about those of the weakest pack alone.
	Takes a number from 1 to 1000; the default is 2.

*site.state\_file*
	Where the bridge remembers a stuck FET, the caps and the energy totals' corrections across its own restarts. The default is packs.json in $STATE\_DIRECTORY, which the systemd service sets. Without either, nothing is kept.
	Takes text of up to 255 bytes, such as "/var/lib/bmsd-bridge/packs.json".

## Inverter CAN

*can.interface*
	The SocketCAN interface, which must run at 500 kbit/s. Setting it turns the CAN output on.
	Takes text of up to 15 bytes, such as "can0".

*can.protocol*
	The inverter's protocol; pylon is short for pylontech. Required with can.interface. Never use pylontech with a Victron system, which would then override the BMS's limits.
	Takes pylontech, sma, victron or pylon, such as "pylontech".

*can.maker*
	The manufacturer's name in frame 0x35E, in ASCII. The default is PYLON for pylontech, and bmsd for the other protocols.
	Takes text of up to 8 bytes, such as "PYLON".

*can.layout*
	For pylontech only. sma\_style sends 0x35A and 0x35F in place of 0x359 and 0x35C, as newer Pylontech packs do. luxpower adds cell voltages, temperatures, capacity and cycles in the spare bytes.
	Takes classic, sma\_style or luxpower; the default is "classic".

*can.voltage\_step\_v*
	The resolution of the pack voltage in frame 0x356. Sol-Ark's documentation asks for 0.1.
	Takes 0.01 or 0.1; the default is 0.01.

*can.min\_current\_a*
	The lowest CCL and DCL to send. Sofar inverters ignore a limit of zero, and need 0.1. Deye needs 0.
	Takes a number from 0 to 1; the default is 0.

*can.pad\_frames*
	Pads each frame to 8 bytes with zeros, as Sol-Ark requires.
	Takes true or false; the default is false.

*can.cell\_frames*
	For pylontech only. Adds frames 0x370 and 0x373, with the lowest and highest cell voltage and temperature.
	Takes true or false; the default is false.

## Inverter RS485

*rs485.device*
	The serial port, which the bridge sets to 9600 baud, 8N1. Setting it turns the RS485 output on. For a USB adapter, prefer its name in /dev/serial/by-id, which stays the same when it is plugged in again.
	Takes text of up to 255 bytes, such as "/dev/ttyUSB0".

*rs485.protocol*
	The inverter's protocol: Pylontech's in ASCII, or Growatt's on Modbus RTU. Required with rs485.device.
	Takes pylontech or growatt, such as "pylontech".

*rs485.echo\_address*
	For pylontech only. A reply carries the address of its request, and not always 02. Try it if an inverter that asks address 12 ignores the replies.
	Takes true or false; the default is false.

## MQTT

*mqtt.host*
	The broker's host name or address. Setting it turns the MQTT output on.
	Takes text of up to 255 bytes, such as "localhost".

*mqtt.port*
	The broker's port. The default is 1883, or 8883 with TLS.
	Takes a whole number from 1 to 65535, such as 1883.

*mqtt.username*
	The user to log in as.
	Takes text of up to 255 bytes, such as "bmsd".

*mqtt.password\_file*
	A file whose first line is the password. No option takes the password itself.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-password".

*mqtt.tls*
	Uses TLS, and verifies the broker's certificate and host name. Setting mqtt.ca\_file or mqtt.cert\_file also turns it on.
	Takes true or false; the default is false.

*mqtt.ca\_file*
	The CA certificate that signed the broker's, as PEM. The default is the CAs in /etc/ssl/certs.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-ca.pem".

*mqtt.cert\_file*
	The bridge's client certificate, as PEM, for a broker that asks for one.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-cert.pem".

*mqtt.key\_file*
	The client certificate's private key, as PEM, with no passphrase.
	Takes text of up to 255 bytes, such as "/etc/bmsd/mqtt-key.pem".

*mqtt.prefix*
	The prefix of every topic.
	Takes text of up to 63 bytes; the default is "bmsd".

*mqtt.interval\_s*
	The time between two state messages. A change of FETs, faults, stage, outputs, messages, caps or availability is sent at once.
	Takes a whole number from 1 to 3600; the default is 1.

*mqtt.discovery*
	Announces the packs to Home Assistant, by MQTT discovery.
	Takes true or false; the default is true.

*mqtt.discovery\_prefix*
	The topic prefix that Home Assistant uses for discovery.
	Takes text of up to 63 bytes; the default is "homeassistant".

*mqtt.control*
	Lets the broker's clients cap the currents and the state of charge that the inverter is allowed. A cap can only tighten a limit. While this is false, the bridge subscribes to nothing.
	Takes true or false; the default is false.

## HTTP and Modbus

Neither server has a password or encryption, so anyone who can reach the port can read the data. 0.0.0.0 stands for every IPv4 address. Write an IPv6 address in square brackets.

*http.listen*
	The address and port for the web page, JSON and Prometheus. Setting it turns the HTTP output on.
	Takes text of up to 63 bytes, such as "127.0.0.1:9101".

*modbus.listen*
	The address and port for SunSpec over Modbus TCP. Setting it turns the Modbus output on.
	Takes text of up to 63 bytes, such as "127.0.0.1:1502".

*modbus.positive*
	The direction in which SunSpec's current and power are positive. evcc expects discharge.
	Takes charge or discharge; the default is "charge".

## Network UPS Tools

*nut.socket*
	The driver socket that NUT's upsd connects to. Setting it turns the NUT output on.
	Takes text of up to 107 bytes, such as "/run/bmsd-bridge/nut.sock".

*nut.low\_soc\_pct*
	The battery is low at this state of charge. Keep it above the level at which the inverter turns off.
	Takes a whole number from 0 to 100; the default is 10.

*nut.low\_runtime\_s*
	The battery is also low when it would be empty within this time.
	Takes a whole number from 0 to 86400; the default is 300.

; End of the list.
# SEE ALSO

*bmsd-bridge*(8), *bmsd.conf*(5)
