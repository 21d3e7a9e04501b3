bmsd(8)

# NAME

bmsd - protect a battery pack

# SYNOPSIS

*bmsd* [_option_...]

*bmsd check* [*--json*]

*bmsd profiles* [_part_] [*--json*]

*bmsd replay* [*--json*] _log_

*bmsd simulate* [*--json*] _scenario_

*bmsd probe* [*--json*] [_bus_]

*bmsd calibrate* [*--json*] _what_

*bmsd gates-off*

# DESCRIPTION

bmsd reads a pack's cells, current and temperatures from an analogue front end
(AFE) over I²C, runs the rules of a protection IC on them, and switches the
charge and discharge gates. It publishes its state on a Varlink socket, for
*bmsctl*(1). *bmsd.conf*(5) describes the pack and the board.

The gates are off until the first good reading, while readings are missing, and
after bmsd has stopped. So a restart interrupts the pack's current. bmsd does not
replace a fuse.

# VERBS

With no verb, bmsd runs in the foreground until it is stopped. See *SIGNALS*.

*check*
	Validates the config and touches no hardware. For each rule in force it
	prints the limits, whether software or the AFE enforces it, and the worst
	case from the crossing to the open switch, beside the window that the IC's
	datasheet gives. A rule with no window is late beyond 1.5 times its delay.
	Warnings say what the board cannot do; they leave the exit status 0.

*profiles* [_part_]
	Lists the parts, or shows every rule of one. The values are the
	datasheet's, whatever the config says, so currents are given as voltages
	across the shunt.

*replay* _log_
	Runs a log through the same rules, as fast as it can, and prints a timeline
	and a summary. *-* is standard input. It needs only a profile, and for the
	profile's current rules *pack.shunt_mohm*. See *LOGS*.

*simulate* _scenario_
	Runs the whole daemon against a simulated pack on a virtual clock, as fast
	as it can, and prints a timeline and a summary. *-* is standard input. With
	a real bus in *afe.bus*, it simulates the board that the config describes.
	It touches no hardware, socket or store. See *SCENARIOS*.

*probe* [_bus_]
	Looks for a chip at 0x08 and 0x18, or only at *afe.address* if that is set,
	on _bus_ or *afe.bus*. It finds the chip's type and CRC mode, the cells and
	the thermistors, and prints a config on standard output and its findings on
	standard error. All that the config and *--set* give goes into the new one.
	What cannot be found, or is doubtful, is marked FILL IN, and bmsd refuses
	the file until it is. A cell at 0 V looks like an unused input, so count the
	cells, or give *pack.cells* to have it checked.

	It holds the gate lines that the config names off, and pulses *afe.boot* if
	no chip answers. It writes nothing to a device that does not read like one
	of its chips, and leaves the chip's gates off. It refuses while a daemon has
	the chip. With the bus *sim*, the config describes the pack to be found.

*calibrate* _what_
	Averages the running daemon's readings for about 4 s, and prints the lines
	to add to the config. It changes nothing, and refuses readings that move
	and results that no sound board has. Give it the daemon's own *--config* and
	*--set*, and restart the daemon after each edit. _what_ is one of:

	*offset*
		For *afe.current_offset_a*. Both gates must be off, as after
		*bmsctl hold*. Do this before the gain.

	*current_a=*_amperes_
		For *afe.current_gain*: a meter's reading of a steady current,
		negative when discharging, that drops 2 mV or more across the shunt.

	*temp_c=*_degrees_, *ts1_c=*_degrees_, *ts2_c=*_degrees_, *ts3_c=*_degrees_
		For *thermistors.*_pin_*.gain*: the true temperature of every
		thermistor, or of one, from -20 to 60 °C.

*gates-off*
	Drives every primary gate off and exits. It acts on the record that the
	daemon left, so it works when the config is broken or gone, and it leaves
	alone what a running daemon holds. The service runs it after every exit.

# OPTIONS

Options may stand before or after the verb.

*-c*, *--config* _file_
	The config. The default is _/etc/bmsd/bmsd.conf_, but for *replay* none.
	For *probe* and *simulate* it need not exist. _/dev/null_ is an empty one.

*-s*, *--set* _key_=_value_
	Sets a key of *bmsd.conf*(5), and wins over the file and over an earlier
	*--set*. Text needs no quotes, and a list is written 1,2,3.

*-p*, *--profile* _part_
	Short for *--set profile=*_part_.

*--socket* _path_
	Short for *--set socket.path=*_path_.

*-j*, *--json*
	Prints JSON instead of text for people. See *JSON*.

*--columns* _map_
	For *replay*: says which columns of a foreign log hold what, by number,
	range or whole header, as in time_s=1,current_a=Iinst,cells_v=4-19.
	cells_mv=V# takes the columns V1, V2 and so on, in millivolts.

*--discharge-positive*
	For *replay*: the log's current is positive when discharging.

*--samples* _file_
	For *replay*: also writes a CSV row for each reading, with the gates' state.
	For *simulate*: a row each *--every* seconds, which also has the inverter's
	limits and the simulated pack's true state.

*--every* _seconds_
	For *simulate*: the time between two rows of *--samples*. The default is 1,
	and the least 0.001.

*--plot* _file_
	For *replay* and *simulate*: also draws the run against the limits, with trips and gates, as SVG.

*-h*, *--help*; *-V*, *--version*
	Prints the help or the version.

# LOGS

A log is a table with a header. Its columns are *time_s*, *cell1_v* and so on,
*current_a* (positive when charging), *temp1_c* and so on (a number, open or
short), *board_temp_c*, and *load*, *charger*, *lock* and *open_wire* (0 or 1).
Only the time and one cell are required; a rule with no column is skipped, with
a note. Without *load* and *charger*, over 50 mA out is a load, and over 50 mA in
is a charger. Other columns, and lines that start with #, are ignored.

Headers may differ in case, spacing and unit, as in Cell 1 (V), cell1_mv or
temp1_f. A file may be UTF-8 or UTF-16, separated by commas, semicolons, tabs or
blanks, with a decimal point or comma, and with a title above its header.

A time is a number, which is reported as given, or a date, which counts from the
first row. A reading holds until the next, and of rows with the same time the last
holds. A row with a cell beyond ±10 V is skipped and reported. Text for a number,
a wrong count of fields or time that runs backwards is refused, with its line.
A log may have any number of rows, 256 cells and 32 temperatures.

# SCENARIOS

A scenario has a line for each moment: a time from the start, and then keys of
*bmsctl sim*, or the commands *hold*, *hold=charge*, *hold=discharge*, *resume*,
*clear* and *end*. A time is in seconds, or ends in s, m, h or d. A comment
begins with #. Settings at time 0 apply before the daemon starts, and the run
stops at the last line.

```
0     soc_pct=30 ambient_c=-8 inverter=follow ripple_pct=70
10    load_a=40
20m   hold=charge
21m   resume charger_a=90
2d    end
```

A scenario may have 16 MiB and last 400 days. All of it is checked before the
run, and a mistake is refused with its line. There are examples in
_/usr/share/doc/bmsd/examples/scenarios_.

# JSON

Fields end in their unit, and an unknown value is null.

*check* prints an object with *rules* and *warnings*, beside *name*, *profile*,
*simulated*, *chip*, *cells*, *shunt_mohm*, *wiring*, *balance* and *secondary*.
*blind_ms* is how long the switches can stay closed once the bus or the chip has
failed, or null if nothing opens them. *sleep_lag_ms* is how much longer a rule
can take in sleep.

*outage_lag_ms* is the same while the bus or the chip fails now and then,
*sleep_wire_lag_ms* for open_wire in sleep, and *interlock_lag_ms* for
charger_interlock just after a FET has moved. *reversal_ms* is how long a FET
can stay on after a hold, or after a reversal of the current in its body diode.
Many reversals let current in for *free_reversals_ms*, and for 2 % of the time
after that. A chip that gives only means over *current_mean_ms* can miss a
reversal shorter than two of them. *cross_check_ms* is how long a mismatch can
last once it shows. *relief_pause_ms* is how long a FET that spares its body
diode can stay on with no current.

Each rule has:

*fault*
	Its name.

*trip_v*, *release_v*, *trip_a*, *trip_c*, *release_c*, *delay_ms*, *release_delay_ms*
	Those of its limits that apply, as the config names them.

*enforced_by*
	software or afe.

*worst_ms*, *window_ms*, *in_window*
	The worst case, which is null if the board cannot see the fault; the
	window's two ends; and whether the rule is never late.

*comparator*
	The level and delay that the AFE is programmed with for this rule, and
	*trips_first* if that backstop may trip before the rule. Otherwise null.

*profiles* prints *part*, *alias*, *family*, *rules* and *balance*, with
*trip_shunt_mv* for a current. With no part, *profiles* is a list of those.

*replay* prints a line for each event, with *time_s* and *event*. So does
*simulate*, which adds the events warning and warning_end, with *warning* and
*message*, and poweroff, with *message*.

*probe* prints *bus*, *simulated*, *chip*, *address*, *crc*, *cells* (null if
doubtful), *inputs* and their *cells_v*, *warnings*, the keys that are *missing*,
and the text of the *config*. Each of its *thermistors* has *pin*, *state* (ok,
open or short), *measured_kohm*, the likely or given value in *kohm*, and *temp_c*.

*calibrate* prints *simulated* and *settings*, whose names are whole keys such as
afe.current_gain.

# SIGNALS

*SIGHUP*
	Reloads the config, and logs the result. It moves no gate and resets no
	timer. *bmsctl reload* and *systemctl reload bmsd* do the same, and fail if
	the config has an error. Such a config changes nothing. A change to the
	board, its calibration included, waits for a restart; see *bmsd.conf*(5).

*SIGTERM*, *SIGINT*
	Turns the gates off, stops the bleeding, saves the store and exits.

# EXIT STATUS

0 when done, 1 on failure, and 2 for wrong usage, config or input file.

# EXAMPLES

See what a lower charge temperature would change:

```
bmsd check --set limits.charge_hot.trip_c=45
```

See what a part would have done to a logged pack:

```
bmsd replay --profile CM1361-DAT --set pack.shunt_mohm=1 log.csv
```

Start a config for a new board:

```
bmsd probe /dev/i2c-1 --profile CM1361-DAT --set pack.shunt_mohm=1 > pack.conf
```

Try a real board's config on the simulator:

```
bmsd --config pack.conf --set afe.bus=sim --socket bmsd.sock --set store.directory=.
```

# FILES

_/etc/bmsd/bmsd.conf_
	The config. It is not installed: start from *bmsd probe*, or from one in
	_/usr/share/doc/bmsd/examples/_. The unit bmsd@_name_.service reads
	/etc/bmsd/_name_.conf instead.

_/run/bmsd/bmsd.sock_
	The socket; _name_.sock for bmsd@_name_.service.

_/run/bmsd/\*.claim_
	A record of each board's gate lines and chip, for *gates-off*. The records
	are in *$RUNTIME_DIRECTORY* if that is set, and in _$XDG_RUNTIME_DIR/bmsd_
	for a user who cannot write here.

_/run/bmsd/poweroff_
	With *host.fed_by_pack*, bmsd creates this when the pack is nearly empty, and
	bmsd-poweroff.path then powers the host off.

_/var/lib/bmsd/bmsd.db_
	The store, an SQLite file: events, active faults, holds, the readings around
	each trip, the state of charge and the history. bmsd protects without it.
	bmsd@_name_.service has its own in /var/lib/bmsd/_name_/. A corrupt one is
	renamed to bmsd.db.corrupt-_N_.

_/var/lib/bmsd/simulated.db_
	The same for a simulated pack, so that its faults never reach a real one.

_/var/lib/bmsd/bmsd.lock_, _simulated.lock_
	Locked by the daemon that writes the store. A chip is locked on its bus
	device itself. The locks end with the process, so none is ever stale.

# SEE ALSO

*bmsd.conf*(5), *bmsctl*(1)
