bmsctl(1)

# NAME

bmsctl - show and control the pack that bmsd protects

# SYNOPSIS

*bmsctl* [*--socket* _path_] [*--json*] [_verb_]

# DESCRIPTION

Each verb is one call on the Varlink socket of *bmsd*(8). Whoever may open the
socket may read. To change something, a user must be root, the daemon's own
user, or in the group *socket.control_group*. Nothing forces a gate on.

*bmsctl* gives up on a daemon that is silent for 5 seconds.

# VERBS

*status*
	The default. Shows the gates, each fault with what releases it, the readings,
	the charge, the inverter's limits and any warnings. Each cell's bar runs from
	the undervoltage limit to the overvoltage limit, and is marked _high_, _low_
	or _bleed_. _SIMULATED_ marks a pack that is not real, and _OLD DATA_ readings
	that are overdue. On a terminal it fits the screen: the gates and faults come
	first, and warnings that do not fit are counted. A pipe gets everything.

*watch*
	Follows the status. On a terminal it redraws in place. Otherwise it prints a
	line when a gate, a fault, balancing or sleep changes, or when the readings
	have moved by 10 mV, 0.5 A or 1 °C. It fails when the daemon stops.

*check*
	Prints one line with performance data, as a plugin for Nagios, Icinga and
	their like. It exits with 2, critical, for a fault or overdue readings; with
	1, warning, for a hold, a gate that is off, or a warning; with 3, unknown, if
	the call fails or there is no reading yet; and otherwise with 0. Warnings
	that only say how bmsd is set up do not count, but an overvoltage limit that
	had to be lowered for LFP does.

*history* [_span_] [*--csv*]
	Shows past readings as a table and as plots. The _span_ is a number and
	one of _s_, _min_, _h_, _d_, _w_ and _y_; the default is 24h. Each row has
	the means and the extremes of its stretch. There is a row for each second of
	the last 15 minutes, each minute of 2 days, each 15 minutes of 31 days, and
	each 6 hours of 2 years. They are merged to 69 at most, or with *--csv* or
	*--json* to 2000.

*events*
	Lists the trips, releases, gate moves and other events on record, oldest
	first, those of earlier runs included.

*why* [*--csv*]
	Explains the last trip: its time, rule, cell, value and limit, what releases
	it, the readings from 30 s before to 10 s after as a plot and a table, and
	the events that followed. On a terminal the trip and what releases it come
	last, so that they stay on the screen; in a pipe they come first. It passes
	over a hold, and over a trip behind a gate that an earlier fault still holds
	off.

	With *--csv* it prints all those readings as a log. With the same config,
	*bmsd replay* of it gives the same trip at the same moment. A line that starts
	with # says if the AFE or the host made the trip. It fails if nothing has
	tripped.

*reload*
	Has the daemon read its config again, and says what needs a restart. A bad
	file leaves the running config in force. See *bmsd.conf*(5).

*clear*
	Ends lock-outs and the faults that wait for a person. A fault that waits only
	for the load or the charger to be removed gets one try with it attached, through
	the precharge if there is one. It ends no hold, and does not override the lock
	switch. After a short it refuses while a load is sensed, unless a precharge or
	the AFE's own short-circuit trip is in the path.

*hold* [*charge*|*discharge*]
	Turns that gate off, or both, until *resume*. A host that is fed through the
	discharge gate loses its power; with *host.fed_by_pack*, this verb and *lock*
	warn of that. Like *resume*, *clear*, *lock* and *unlock*, it returns once the
	change is on the disk, or else warns within 2 s that it is not saved.

*resume* [*charge*|*discharge*]
	Ends the hold on that gate, or on both.

*lock*, *unlock*
	Act as opening and closing the lock switch.

*sim* [_key_=_value_...]
	Changes the world of a simulated pack, and shows it as it really is. The
	settings apply together, or not at all.

# OPTIONS

Options may stand before or after the verb.

*--socket* _path_
	The daemon's socket. The default is _/run/bmsd/bmsd.sock_.

*--json*
	Prints the parameters of each reply as a line of JSON.

*--csv*
	For *history* and *why*.

*-h*, *--help*
	Prints a summary with examples.

*--version*
	Prints the version.

# KEYS OF SIM

*cellN_v*
	Holds that cell at a voltage; _auto_ gives it back to the model.

*load_a*, *charger_a*
	Attaches one that draws or offers this current; 0 removes it.

*ripple_pct*, *mains_hz*
	Both currents swing by this share of their mean, at twice the mains frequency.

*inverter*
	_follow_: both keep to the published limits, 3 s late. _ignore_: they do not.

*tempN_c*, *board_temp_c*
	A temperature, _open_ or _short_; _auto_ gives it back to the model.

*ambient_c*, *heater_w*
	The air's temperature, or _off_, and the power of a heater. The cells start at
	that temperature, and then warm and cool.

*cellN_adc*
	_frozen_: that channel keeps its last result. _ok_ mends it.

*cellN_error_mv*, *stack_error_pct*, *reference_error_pct*
	That cell, the stack, or every voltage and current reads this much high.

*shunt*
	_ok_, _shorted_ or _reversed_.

*cells*
	How many cells are really wired. It works only at the start, as *sim.cells* in
	the config.

*soc_pct*
	Puts all cells at this state of charge.

*short*
	1 or 0: a short circuit across the pack's terminals.

*wireN*, *lock*
	_open_ or _ok_: the sense wire above cell N; the lock switch.

*bus*
	_ok_; _dead_, with no acknowledge; _stuck_, where each transfer blocks for a
	second; or _noisy_, where 5 % fail or have a bit flipped.

*afe*
	_reset_: the chip loses power for an instant.

*welded*
	_charge_, _discharge_ or _none_: a switch that conducts whatever its gate
	says.

An unknown key gets the whole list, which _docs/simulator.md_ explains.

# ENVIRONMENT

*NO_COLOR*
	If set and not empty, there is no colour. A pipe never gets any.

*LC_ALL*, *LC_CTYPE*, *LANG*
	Unless the locale is UTF-8, the output is ASCII.

# EXIT STATUS

0 if done, also when the pack is in fault; 1 if the call failed or was refused;
2 for wrong usage, a bad setting, or a bad config at a reload. *check* has its
own.

# EXAMPLES

Stop charging, and allow it again:

	bmsctl hold charge++
bmsctl resume charge

Follow the highest cell from a script:

	bmsctl watch --json | jq '.cells_v // [] | max'

See whether a longer delay would have ridden through the last trip:

	bmsctl why --csv > trip.csv++
bmsd replay --config /etc/bmsd/bmsd.conf --set limits.undervoltage.delay_ms=3000 trip.csv

Overcharge a simulated cell, and let it recover:

	bmsctl sim cell3_v=4.3++
bmsctl sim cell3_v=auto

# SEE ALSO

*bmsd*(8), *bmsd.conf*(5), *varlinkctl*(1)
