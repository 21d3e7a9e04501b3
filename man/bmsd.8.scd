bmsd(8)

# NAME

bmsd - protect a battery pack

# SYNOPSIS

*bmsd* [_option_...]

*bmsd setup* [*--board* _name_] [*--yes*] [*--overwrite*] [_bus_]

*bmsd check* [*--json*]

*bmsd profiles* [_name_] [*--json*]

*bmsd replay* [*--json*] _log_

*bmsd simulate* [*--json*] _scenario_

*bmsd probe* [*--json*] [_bus_]

*bmsd calibrate* [*--json*] [*--save*] _what_

*bmsd selftest* [*--json*] [*--fets*] [*--capture* _file_]

*bmsd gates-off*

# DESCRIPTION

bmsd is the software of a battery management system (BMS). It reads a pack's cell
voltages, current and temperatures from an analogue front end (AFE) over I²C. It
applies the limits of a preset or of a protection IC to these readings, and
switches the charge and discharge FETs (field-effect transistors). It publishes
its state on a Varlink socket, for *bmsctl*(1). Its config, *bmsd.conf*(5),
describes the pack and the board.

The FETs are off until the first good reading, while readings are missing, and
after bmsd has stopped. *So "systemctl restart" disconnects the battery.* Use
"bmsctl restart", which keeps the FETs as they are. bmsd does not replace a
fuse.

# VERBS

With no verb, bmsd runs in the foreground until it is stopped. See *SIGNALS*.

*setup* [_bus_]
	Takes a new board from nothing to a tested config. It runs *probe*, and asks
	for what that cannot find. It then shows the limits as *check* does, asks you
	to confirm them, and runs *selftest*. Only if that passes does it write the
	config. It turns no FET on, and does not start the service. See *SETUP*.

*check*
	Validates the config, without touching any hardware. It says in plain words
	when charging and discharging stop, and what the inverter will be told.

	A pipe also gets the details, as in *bmsd check | less*. For each enabled rule,
	they give the limits, whether software or the AFE enforces the rule, and the
	worst-case time from crossing the limit until the FET is off. For each output,
	such as a heater, they say when it turns on and off.

	The column WINDOW gives the rule's tolerance: the range of trip times that
	the preset or the IC's datasheet allows. A rule with no tolerance counts as
	late beyond 1.5 times its delay. Warnings say what the board cannot do. They
	do not change the exit status.

*profiles* [_name_]
	Lists the presets and the protection ICs, or shows every rule of one. For a
	preset, it also names the sources of the values. The config is ignored, so a
	preset's currents are given in percent of the rated current, and an IC's as
	voltages across the shunt. The list groups the ICs by chemistry. A pipe also
	gets a table of their thresholds, as in *bmsd profiles | less*.

*replay* _log_
	Runs a log of readings through the daemon's rules, as fast as it can. It
	prints a timeline and a summary. If _log_ is *-*, it reads standard input. It
	needs only a profile. A preset's current rules also need *pack.rated_a*, and
	an IC's need *pack.shunt_mohm*. See *LOGS*.

*simulate* _scenario_
	Runs the whole daemon against a simulated pack on a virtual clock, as fast as
	it can. It prints a timeline and a summary. If _scenario_ is *-*, it reads
	standard input. If *afe.bus* names a real bus, it simulates exactly the board
	that the config describes, so this is the way to try a real config. It uses
	no hardware, socket or store. See *SCENARIOS*.

*probe* [_bus_]
	Looks for an AFE on _bus_, or else on *afe.bus*. It tries the addresses 0x08
	and 0x18, or only *afe.address* if that is set. It detects the chip's type,
	its checksum (CRC) mode, the cells and the thermistors. It prints a new config
	on standard output, and a report on standard error.

	The new config keeps every setting from the present config and from *--set*.
	A value that is unknown or doubtful is marked FILL IN, and bmsd refuses the
	file until you have filled it in. A cell at 0 V looks like an unused input.
	So count the cells yourself, or set *pack.cells* to have the count checked.

	While it runs, *probe* keeps the FETs' GPIO lines off, if the config names
	them. It pulses *afe.boot* if no chip answers. It writes nothing to a device
	whose replies do not look like those of a supported chip. It leaves the chip's
	own FET outputs off, and refuses to run while a daemon is using the chip. With
	the bus *sim*, it probes the simulated pack that the config describes.

*calibrate* _what_
	Averages the running daemon's readings for about 5 s, and prints the lines to
	add to the config, or saves them with *--save*. It allows for the calibration
	that the daemon has in force. It refuses readings that are not steady, and
	results that are implausible for a working board. Give it the same *--config*
	and *--set* as the daemon. _what_ is one of:

	*offset*
		Finds *afe.current_offset_a*. Both FETs must be off, as they are after
		*bmsctl hold*. Calibrate the offset before the gain.

	*current_a=*_amperes_
		Finds *afe.current_gain*. Give a meter's reading of a steady current,
		negative when discharging. The current must drop at least 2 mV across
		the shunt.

	*temp_c=*_degrees_, *ts1_c=*_degrees_, *dchg_c=*_degrees_, …
		Finds *thermistors.*_pin_*.gain*. Give the true temperature, from -20 to
		60 °C. *temp_c* is for all thermistors, and a pin's name is for one.

*selftest*
	Tests the board on the bench, in under a minute: the bus, the sense wires, the
	cells, the bleed switches, the thermistors, ALERT, the voltage comparators, the
	watchdog and the chip's timing. Each failure names the likely mistake. A check
	that has nothing to observe is skipped. It refuses a chip that a daemon has,
	and leaves the FETs off, even if it is interrupted. The exit status is 0 if it
	ran to its end and no check failed.

*check-restart*
	Used by the daemon during *bmsctl restart*. It reads the daemon's state from
	standard input, and tells whether this program and its config could take over.

*gates-off*
	Turns both FETs and the outputs, such as a heater, off. It does not touch the
	secondary protector's lines, or the pack of a running daemon. It reads the
	claim file that the daemon left (see *FILES*), so it works even if the config
	is broken or missing. The systemd service runs it after every exit.

# OPTIONS

Options may stand before or after the verb.

*-c*, *--config* _file_
	The config file. The default is _/etc/bmsd/bmsd.conf_, except that *replay*
	reads no config by default. For *probe*, *selftest* and *simulate*, the default
	file need not exist. Use _/dev/null_ for an empty config. *setup* writes this
	file, and does not read it.

*-s*, *--set* _key_=_value_
	Sets a key of *bmsd.conf*(5), and overrides the file and any earlier
	*--set*. Text needs no quotes, and a list is written 1,2,3.

*-p*, *--profile* _name_
	Short for *--set profile=*_name_, which is a preset or a protection IC.

*--socket* _path_
	Short for *--set socket.path=*_path_.

*-j*, *--json*
	Prints JSON instead of text for people. See *JSON*.

*--board* _name_
	For *setup*: libresolar-c1, libresolar-16s100, libresolar-15s80, vesc-vbms16,
	ti-bq76952evm, ti-bq76920evm, or other.

*--yes*
	For *setup*: accepts the count of the cells and the limits without asking, and
	skips the optional questions.

*--overwrite*
	For *setup*: replaces a config that exists without asking. The old one is kept
	beside it, as _bmsd.conf.old-1_ and so on. None of its values is carried over.

*--columns* _map_
	For *replay*: maps the columns of another logger's file. Name a column by its
	number, a range or its whole header, as in time_s=1,current_a=Iinst,cells_v=4-19.
	A # stands for a number, so cells_mv=V# takes the columns V1, V2 and so on, in
	millivolts. A factor converts another unit, as in current_a=5\*0.01. The key
	direction names a column that gives the sign of the current. An export from Home
	Assistant or InfluxDB, with a row for each sensor, usually needs no map.

*--discharge-positive*
	For *replay*: the log's current is positive when discharging.

*--samples* _file_
	For *replay*: also writes a CSV file with a row for each reading, including the
	state of the FETs. For *simulate*: writes a row every *--every* seconds. That
	row also has the inverter's limits and the simulated pack's true state.

*--every* _seconds_
	For *simulate*: the time between two rows of *--samples*. The default is 1,
	and the minimum is 0.001.

*--plot* _file_
	For *replay* and *simulate*: also plots the run as SVG, with the limits, the
	trips and the state of the FETs.

*--save*
	For *calibrate*: writes the result into the config file and has the daemon
	reload, which moves no FET. The rest of the file stays as it is. If the file
	cannot be edited, it prints the lines to add instead. The exit status is 1
	unless the daemon then uses the result. It does not if its own *--set* overrides
	the key.

*--fets*
	For *selftest*: also turns each FET on for a moment, if no check has failed.
	Attach only a small load, or a supply with a current limit.

*--capture* _file_
	For *selftest*: also writes every bus transfer and its time, as text.

*-h*, *--help*; *-V*, *--version*
	Prints the help or the version.

# SETUP

A question that a flag has answered is not asked. Without a terminal, a missing
answer is an error that names its flag. Any other *--set* goes into the config
too, and wins over a known board's values.

[[ *Question*
:[ *Flag*
|  The bus, unless just one of /dev/i2c-1 and /dev/i2c-3 exists
:  the operand, or --set afe.bus=
|  The number of cells, if the probe doubts its count
:  --set pack.cells=
|  The board, unless the wiring is given
:  --board
|  The chemistry
:  --profile
|  The capacity
:  --set pack.capacity_ah=
|  The rated current
:  --set pack.rated_a=
|  The shunt
:  --set pack.shunt_mohm=
|  The wiring
:  --set gates.wiring=
|  The FETs' GPIO lines
:  --set gates.charge.line= and gates.discharge.line=
|  Their GPIO chip, unless the host is a Pi or has only one
:  --set gates.charge.chip=
|  An external watchdog's line, where one is needed (optional)
:  --set gates.heartbeat.line=
|  What each of several thermistors touches (optional; a cell)
:  --set thermistors.PIN.use=
|  An uncommon thermistor's resistance
:  --set thermistors.PIN.kohm=
|  Whether the limits are right
:  --yes

A line is taken to be active when it is high, and a thermistor's B value to be
3435 K. Give *gates.charge.active_low* or *thermistors.ts1.beta* and the like if
yours differ. The exit status is 1 if the board failed, and 2 if an answer was
missing, wrong or no.

# LOGS

A log is a table with a header. Its columns are *time_s*, *cell1_v* and so on,
*current_a* (positive when charging), *temp1_c* and so on (a number, open or
short), *board_temp_c*, and *load*, *charger*, *lock* and *open_wire* (0 or 1).
Only the time and one cell are required. A rule whose column is missing is
skipped, and a note says so. If *load* and *charger* are missing, a discharge of
over 50 mA counts as a load, and a charge of over 50 mA as a charger. Other
columns, and lines that start with #, are ignored.

Headers may differ in case, spacing and unit, as in Cell 1 (V), cell1_mv or
temp1_f. The encoding, the separator, the decimal mark and a title above the
header are detected. So is a log with a row for each sensor, as Home Assistant
and InfluxDB export it. Its rows are kept in a temporary file in *$TMPDIR*, or
else in _/var/tmp_. If the header is not enough, the error proposes a map for
*--columns* where it can.

A time is a number, a date, or an elapsed time such as 26:10:00. Each reading
applies until the next row.

A row in which a cell is missing or beyond ±10 V is skipped and counted. Other
doubtful values get a note, as does a current whose sign the voltage contradicts.
bmsd refuses a log that has other text in place of a number, a wrong number of
fields, or time that runs backwards. The error gives the line. A log may have any
number of rows. _docs/replay.md_ has the details and the limits.

# SCENARIOS

Each line of a scenario begins with a time, counted from the start. The time is
in seconds, or ends in s, m, h or d. The rest of the line has keys of
*bmsctl sim*, or the commands *hold*, *hold=charge*, *hold=discharge*, *resume*,
*clear* and *end*. A comment begins with #. Settings at time 0 apply before the
daemon starts. The run stops at the last line.

```
0     soc_pct=30 ambient_c=-8 inverter=follow ripple_pct=70
10    load_a=40
20m   hold=charge
21m   resume charger_a=90
2d    end
```

A scenario may be up to 16 MiB in size, and last up to 400 days. bmsd checks the
whole file before the run, and gives the line of any mistake. There are examples in
_/usr/share/doc/bmsd/examples/scenarios_.

# JSON

A field's name ends in its unit. An unknown value is null.

## check

*check* prints one object, with *name*, *profile*, *simulated*, *chip*, *cells*,
*shunt_mohm*, *wiring*, *balance*, *secondary*, *rules* and *warnings*. Its
*outputs* has the source, levels, delays and safe state of each output. Its
*cross_checks* says which checks of the sensors this board can do. The object
also has these worst-case times:

*blind_ms*
	The fail-safe time: how long the FETs can stay on after the bus or the AFE has
	failed. It is null if nothing turns them off.

*outage_lag_ms*, *sleep_lag_ms*
	How much longer a rule can take while the bus or the AFE fails intermittently,
	and how much longer in sleep.

*open_wire_lag_ms*, *sleep_wire_lag_ms*
	How much longer open_wire can take while the cell voltages jump or ripple, and
	how much longer in sleep.

*interlock_lag_ms*
	How much longer charger_interlock can take just after a FET has switched.

*reversal_ms*
	How long a FET can stay on after a hold. The same time applies if a FET is on
	to protect its body diode, and the current reverses.

*free_reversals_ms*
	The total time for which repeated reversals can let the blocked current flow.
	After that, it can flow for 2 % of the time.

*current_mean_ms*
	The time over which the AFE averages the current, if it gives only averages.
	Such a chip can miss a reversal that is shorter than twice this time.

*relief_pause_ms*
	How long a FET that is on to protect its body diode can stay on with no
	current.

*cross_check_ms*
	How long a mismatch between sensors can last, from when it becomes measurable
	until the trip.

Each entry of *rules* has these fields:

*fault*
	The rule's name.

*trip_v*, *release_v*, *trip_a*, *trip_c*, *release_c*, *delay_ms*, *release_delay_ms*
	The limits that apply to this rule, with the same names as in the config.

*enforced_by*
	software or afe.

*worst_ms*, *steady_worst_ms*
	The worst-case trip time with ripple, and with a steady current. Both are null
	if the board cannot detect the fault.

*window_ms*, *in_window*
	The two ends of the tolerance, and whether the rule is never late with a
	steady current.

*comparator*
	The level and the delay of the AFE's comparator for this rule, or null if there
	is none. Its *trips_first* is true if the comparator may trip before the rule.

## Other verbs

*profiles* prints *part*, *alias*, *family*, *rules* and *balance*. A current rule
has *trip_shunt_mv*. If you name no part, the field *profiles* lists these objects
for all parts, and *presets* for all presets. A preset also has *charge_cell_v*,
*discharge_cell_v*, *source* and *needs_checking*, and its current rules have
*trip_rated_pct*.

*replay* and *simulate* print one line for each event, with *time_s* and *event*.
*simulate* has more events. The events warning and warning_end have the
fields *warning* and *message*. The event poweroff has *message*. The event
stage marks the start of a charge stage, and has *stage* and *message*.
The event output has *output*, *on* and *message*.

*probe* prints *bus*, *simulated*, *chip*, *address*, *crc*, *cells* (null if
doubtful), *inputs*, *cells_v* and *warnings*. *missing* lists the keys that you
must fill in, and *config* is the text of the new config. Each entry of
*thermistors* has *pin*, *state* (ok, open or short), *measured_kohm*, *temp_c*
and *kohm*. *kohm* is the nominal value, as given or as estimated. Pins
other than TS1 to TS3 are listed only if they have a thermistor.

*calibrate* prints *simulated*, *settings*, *saved* and *in_force*. The names in
*settings* are complete keys, such as afe.current_gain. The last two are false
without *--save*.

*selftest* prints *simulated* and *checks*. Each check has *name*, *detail* and
*result*, which is pass, fail or skipped.

# SIGNALS

*SIGHUP*
	Reloads the config, and logs the result. A reload does not itself switch a FET
	or reset a timer. *bmsctl reload* and *systemctl reload bmsd* do the same, and
	they fail if the config has an error. bmsd then keeps its running config. A
	change to the board, other than its calibration, needs a restart. See *bmsd.conf*(5).

*SIGTERM*, *SIGINT*
	Publishes current limits of zero, and waits up to 5 s for the current to fall
	under 1 A. A second signal ends the wait. It then turns the FETs off, stops
	balancing, saves the store and exits.

# EXIT STATUS

The status is 0 on success and 1 on failure. It is 2 for wrong usage, a wrong
config or a wrong input file.

# EXAMPLES

See what a lower charge temperature would change:

```
bmsd check --set limits.charge_hot.trip_c=45
```

See what a protection IC would have done with a logged pack:

```
bmsd replay --profile CM1361-DAT --set pack.shunt_mohm=1 log.csv
```

Set up a known board from a script:

```
bmsd setup --yes --board libresolar-c1 --profile lfp \\
	--set pack.cells=16 --set pack.capacity_ah=280 --set pack.rated_a=70
```

Try a real board's config on a simulated overload:

```
printf '0 load_a=250\\n5 end\\n' | bmsd simulate --config pack.conf -
```

# FILES

_/etc/bmsd/bmsd.conf_
	The config. The package does not install one. Start from *bmsd probe*, or from
	an example in _/usr/share/doc/bmsd/examples/_. The unit bmsd@_name_.service
	reads /etc/bmsd/_name_.conf instead.

_/run/bmsd/bmsd.sock_
	The socket. The unit bmsd@_name_.service uses _name_.sock instead.

_/run/bmsd/\*.claim_
	The claim files. Each lists the FET lines and the chip of one board, for
	*gates-off*. They are in *$RUNTIME_DIRECTORY* if that is set. For a user who
	cannot write to _/run/bmsd_, they are in _$XDG_RUNTIME_DIR/bmsd_.

_/run/bmsd/poweroff_
	If *host.fed_by_pack* is set, bmsd creates this file when the pack is nearly
	empty. The unit bmsd-poweroff.path then powers the host off.

_/var/lib/bmsd/bmsd.db_
	The store. This SQLite file holds the event log, the active faults and holds,
	the readings around each trip, the state of charge and the history. Protection
	works without it. The unit bmsd@_name_.service has its own store, in
	/var/lib/bmsd/_name_/. bmsd renames a corrupt file to bmsd.db.corrupt-_N_.

_/var/lib/bmsd/simulated.db_
	The store of a simulated pack. It is separate, so that simulated faults never
	affect a real pack.

_/var/lib/bmsd/bmsd.lock_, _simulated.lock_
	The daemon that writes the store locks this file. The lock for the AFE is on
	the bus's device node instead. Both locks end with the process, so you never
	need to remove a stale lock.

# SEE ALSO

*bmsd.conf*(5), *bmsctl*(1)
