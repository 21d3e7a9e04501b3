bmsctl(1)

# NAME

bmsctl - show and control the pack that bmsd protects

# SYNOPSIS

*bmsctl* [*--socket* _path_] [*--json*] [_verb_]

# DESCRIPTION

*bmsctl* is the command-line client of *bmsd*(8). It calls the daemon's Varlink
socket, and gives up if the daemon does not answer for 5 seconds, or 15 for a restart.

Anyone who can open the socket may read. To change something, you must be root,
the daemon's own user, or in the group *socket.control_group*. You can turn the
pack's charge and discharge FETs (field-effect transistors) off, but no verb
forces a FET on.

# VERBS

*status*
	Shows the present state of the pack. This is the default verb.

	The line _FETs_ says which FETs are on. Each active fault follows, with the
	condition that releases it. _SoC_ is the state of charge, with its
	uncertainty. _Limits_ gives the inverter's charge voltage limit (CVL), charge
	current limit (CCL), discharge voltage limit (DVL) and discharge current
	limit (DCL). _Lifetime_ gives the total cycles and energy. _Stage_ gives the
	charge stage, and what it is waiting for. _Stopped_ says that a limit on the
	state of charge has ended charging or discharging. The readings and any
	warnings are shown too.

	Each cell has a bar that runs from the undervoltage limit to the overvoltage
	limit. A cell may be marked _high_, _low_ or _bleed_. _SIMULATED_ means that
	the pack is not real. _OLD DATA_ means that a new reading is overdue.

	On a terminal, the output fits the screen. The FETs and faults come first,
	and warnings that do not fit are only counted. A warning that only describes
	how bmsd is set up comes last, and is cut to one line. A pipe gets everything,
	as in *bmsctl status | less*.

*watch*
	Follows the status until the daemon stops, and then fails. On a terminal, it
	redraws the screen. Otherwise it prints a line when a FET, a fault, balancing
	or sleep changes, or when the readings have changed by 10 mV, 0.5 A or 1 °C.

*check*
	Prints one line with performance data, as a plugin for Nagios, Icinga and
	similar monitors. The exit status is:

	- 0 (OK) if none of the following applies.
	- 1 (warning) for a hold, a FET that is off, or a warning.
	- 2 (critical) for a fault, or if a reading is overdue.
	- 3 (unknown) if the arguments are wrong, if the call fails, or if there is no reading yet.

	The cause of a failure goes to standard output, where a monitor shows it. With
	*--json*, it goes to standard error.

	Warnings that only describe how bmsd is set up do not count. One of them does
	count: the warning that bmsd has lowered the overvoltage limit for lithium
	iron phosphate (LFP) cells.

*history* [_span_] [*--csv*]
	Shows past readings as a table and as plots. The _span_ is a number followed
	by _s_, _min_, _h_, _d_, _w_ or _y_. The default is 24h.

	Each row has the means and the extremes of one interval. The history reaches
	back 2 years, in steps that grow with age. The rows are merged so that there
	are at most 69, or at most 2000 with *--csv* or *--json*.

*events*
	Lists the event log, oldest first: trips, releases, switching of the FETs and
	other events. It includes the events from before the daemon's last restart.

*why* [*--csv*]
	Explains the last trip. It gives the time, the rule, the cell, the value and
	the limit. The line _Lasts until_ gives the condition that releases the
	fault. A plot and a table show the readings from 30 s before the trip to 10 s
	after it. The events that followed are listed too. On a terminal, the
	description of the trip comes last, so that it stays on the screen. In a
	pipe, it comes first.

	*why* looks for the trip that really turned a FET off. So it skips a trip
	whose FET was already off because of an earlier fault, and shows a hold only if
	nothing else has tripped.

	With *--csv*, it prints all those readings as a log, and fails if nothing has
	tripped. Given that log and the same config, *bmsd replay* shows the same trip
	at the same moment. If the trip came from the analogue front end (AFE) or from
	the host, and not from the rules, a line that starts with # says so.

*reload*
	Makes the daemon read its config again, and lists the changes that need a
	restart. If the file has an error, the daemon keeps its running config. See
	*bmsd.conf*(5).

*restart*
	Replaces the running daemon with the program now at its path, which reads the
	config afresh. No FET or output moves. It returns once the new program is
	protecting. If that is not safe now, or the chip's settings or the GPIO lines
	would change, it changes nothing, gives the reason and exits with 1.

*clear*
	Resets lock-outs and latched faults. It does not end a hold, and does not
	override the lock switch.

	Some faults wait only for the load or the charger to be removed. *clear* gives
	such a fault one try with the load or charger still attached. The try goes
	through the precharge circuit, if there is one. After a short circuit, *clear*
	refuses while the board detects a load, unless a precharge circuit or the
	AFE's own short-circuit trip protects the FET.

*hold* [*charge*|*discharge*]
	Turns that FET off until *resume*. With no argument, it turns both FETs off.

	A host that is powered through the discharge FET loses its power. If
	*host.fed_by_pack* is set, *hold* and *lock* warn of this.

	*hold*, *resume*, *clear*, *lock* and *unlock* return once the change has been
	saved to disk. If that takes over 2 s, they warn that it is not saved.

*resume* [*charge*|*discharge*]
	Ends the hold on that FET, or on both.

*lock*, *unlock*
	Have the same effect as opening and closing the lock switch.

*sim* [_key_=_value_...]
	Changes the simulated pack, and shows its true state. The line _Switched_ says
	how long ago each FET last turned on or off. If one setting is wrong, none is
	applied. See *KEYS OF SIM*.

# OPTIONS

Options may stand before or after the verb.

*--socket* _path_
	The daemon's socket. The default is _/run/bmsd/bmsd.sock_.

*--json*
	Prints the parameters of each reply as a line of JSON.

*--csv*
	Makes *history* and *why* print CSV.

*-h*, *--help*
	Prints a summary. A pipe also gets examples and the exit statuses.

*--version*
	Prints the version.

# KEYS OF SIM

These are the keys that you will use most. _docs/simulator.md_ explains all of
them, and the error for an unknown key lists them.

*cellN_v*
	Holds cell N at this voltage. _auto_ returns the cell to the simulator's model.

*load_a*, *charger_a*
	Attaches a load that draws this current, or a charger that offers it. 0
	removes the load or the charger.

*tempN_c*, *board_temp_c*
	Sets a thermistor to a temperature, or to _open_, _short_ or _auto_.

*soc_pct*
	Sets the state of charge of all cells.

*short*
	1 shorts the pack's terminals, and 0 removes the short circuit.

*wireN*, *lock*
	_open_ or _ok_. *wireN* is the sense wire above cell N, and *lock* is the lock
	switch.

*bus*
	The state of the I²C bus, such as _dead_, _stuck_, _noisy_ or _ok_.

*afe*
	With _reset_, the chip loses power for an instant.

*welded*
	_charge_, _discharge_, _both_ or _none_. A welded FET conducts even when it is
	turned off.

# ENVIRONMENT

*NO_COLOR*
	If set and not empty, the output has no colour. Output to a pipe never has
	colour.

*LC_ALL*, *LC_CTYPE*, *LANG*
	Unless the locale is UTF-8, the output is ASCII.

# EXIT STATUS

*0*
	Success, even if the pack has a fault.

*1*
	The call failed or was refused.

*2*
	Wrong usage, a bad setting, or a bad config at a reload.

The verb *check* has its own exit statuses, which are listed above.

# EXAMPLES

Stop charging, and allow it again:

	bmsctl hold charge++
bmsctl resume charge

Follow the highest cell from a script:

	bmsctl watch --json | jq '.cells_v // [] | max'

See whether a longer delay would have avoided the last trip:

	bmsctl why --csv > trip.csv++
bmsd replay --config /etc/bmsd/bmsd.conf --set limits.undervoltage.delay_ms=3000 trip.csv

Overcharge a simulated cell, and let it recover:

	bmsctl sim cell3_v=4.3++
bmsctl sim cell3_v=auto

# SEE ALSO

*bmsd*(8), *bmsd.conf*(5), *varlinkctl*(1)
