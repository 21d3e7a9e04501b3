bmsd.conf(5)

# NAME

bmsd.conf - the configuration of bmsd

# SYNOPSIS

_/etc/bmsd/bmsd.conf_

# DESCRIPTION

The config names a protection IC, whose rules *bmsd*(8) then runs, and describes
the pack and the board. This is a whole one, for a simulated pack:

```
profile = "CM1361-DAT";
pack = { cells = 6; shunt_mohm = 1; };
afe = { chip = "bq76952"; bus = "sim"; };
```

A real board names its bus and what switches the pack:

```
profile = "CM1361-DAT";
pack = { cells = 6; shunt_mohm = 1; };
afe = { chip = "bq76952"; bus = "/dev/i2c-1"; };
gates = {
    wiring = "series";
    charge = { chip = "pinctrl-bcm2711"; line = 17; };
    discharge = { chip = "pinctrl-bcm2711"; line = 27; };
};
```

*bmsd check* prints the limits that result, and what the board cannot do.

# SYNTAX

The file has the syntax of libconfig. A setting is _key_ = _value_; and a group
is _name_ = { _settings_ };. This page writes keys with dots, as *--set* takes
them. In the file each dot is a group, and a group can be opened only once.

Text stands in straight double quotes, and a list in square brackets. A number
has a decimal point and no unit: the key's name ends in its unit. Comments start
with # or //, or stand between /\* and \*/. Keys, choices and parts may be in any
letter case. The file may be UTF-8 or UTF-16, with any line ends.

A file has at most 1 MiB, 2000 values and 8 levels of brackets, and cannot use
@include. An unknown key, a value out of range, and options that contradict each
other are refused, with the line and the fix.

# RELOADING

*bmsctl reload* or SIGHUP reads the file again, and *--set* still wins over it.
Profiles, limits, balancing, retries and the other timings come into force at
once, as do the keys of the gauge, the inverter and the host's supply.
Active faults and running timers are kept. A bad file changes nothing, and
*bmsctl status* names it until a reload succeeds.

These stay as they were until a restart, and status names those that differ:

- *pack.cells*, *pack.shunt_mohm*, *gates.wiring*, *pack.split_port*,
  *inputs.sensing*, the thermistors, every GPIO line, and the keys of *afe* but
  *afe.stale_ms*. With another shunt the current limits stay too, and with other
  thermistors in use the temperature limits.
- The AFE's own limits and the poll periods. A rule that bmsd enforces takes its
  new limit, while the AFE's backstop keeps the old one and may trip first. A
  rule that only the AFE can enforce stays whole.
- Whether there is a secondary protector.
- The keys of *socket*, *store* and *sim*.

# THE SECONDARY'S LINES

These lines may blow a fuse, so unlike the gates they are not off when in doubt.
By default they are open drain and pull low to protect, and so permit while
nothing drives them. A line that is in its protecting state from power-on until
bmsd starts would blow the fuse at every start: choose the pin and its resistor
so that it permits.

# THE SIMULATOR

With *afe.bus* = "sim", the board has every line that its wiring, sensing and
secondary call for, and a precharge circuit if any key of *precharge.gate* is
given. Lines in the config are accepted, but no real line or bus is touched. So
*--set afe.bus=sim* tries a real board's config anywhere.

# OPTIONS

; The list is written from daemon/config/option_table.c.
## The pack

*profile*
	The protection IC whose rules are in force: a part number or alias from `bmsd profiles`. Required.
	Takes text of up to 63 bytes, such as "CM1361-DAT".

*pack.name*
	The pack's name in the status and the journal.
	Takes text of up to 63 bytes; the default is "pack".

*pack.cells*
	Cells in series, as many as the chip can measure. Required, except by a replay.
	Takes a whole number from 1 to 256, such as 6. A change needs a restart.

*pack.shunt\_mohm*
	The current shunt. A profile's current limits are voltages across it. Required, except by a replay, which without it skips the profile's current rules.
	Takes a number from 0.01 to 1000, such as 1. A change needs a restart.

*pack.split\_port*
	The charger and the load have terminals of their own. A CM13C1 then blocks discharge while it sees a charger.
	Takes true or false; the default is false. A change needs a restart.

*pack.chemistry*
	The cells' chemistry. bmsd checks the voltage limits against it, and takes from it the levels of cell\_damage. With pack.capacity\_ah, it gives a state of charge.
	Takes nmc, nca, lfp or sodium, such as "nmc".

*pack.capacity\_ah*
	The pack's rated capacity.
	Takes a number from 0.01 to 100000, such as 100.

*pack.ocv\_v*
	A rested cell's voltage at 2 to 51 states of charge, evenly spaced from 0 to 100 %. It replaces the chemistry's own curve.
	Takes a list of rising numbers from 0.5 to 5, such as [3.0, 3.55, 3.68, 3.9, 4.18].

## Board parts

The capacitors and resistors that set the IC's delays and temperatures. A part that the profile's family does not have is refused.

*parts.ctec\_nf*
	CM1361 and CM1041: the delays of both discharge overcurrents are proportional to it.
	Takes a number from 0 to 1000; the default is 100.

*parts.ctoc\_nf*
	CM1041: the overvoltage delays are proportional to it.
	Takes a number from 0 to 1000; the default is 100.

*parts.ctod\_nf*
	CM1041: the undervoltage delays are proportional to it.
	Takes a number from 0 to 1000; the default is 100.

*parts.rt\_kohm*
	CM1361 and CM1273-06 (75 to 160), and CM1041 (72 to 130): sets the temperature limits. Without it they are those of 110 kΩ, which stop charge at 50 °C. A smaller resistor raises them.
	Takes a number from 72 to 160, such as 110.

*parts.chr\_kohm*
	CM13C1: ten times the resistance of a 10 kΩ B3435 thermistor at charge\_hot. Without it, 50 °C.
	Takes a number from 5 to 2000, such as 41.

*parts.dhr\_kohm*
	CM13C1: the same for discharge\_hot. Without it, 70 °C.
	Takes a number from 5 to 2000, such as 22.1.

*parts.clr\_kohm*
	CM13C1: the same for charge\_cold; discharge\_cold is 20 °C lower. Without it, 0 °C.
	Takes a number from 5 to 2000, such as 287.

## Limits

These override the profile and its parts. A trip level also switches on a rule that the profile lacks.
_FAULT_ is one of overvoltage, undervoltage, low\_cell, discharge\_overcurrent\_1, discharge\_overcurrent\_2, short\_circuit, charge\_overcurrent, charge\_hot, charge\_cold, discharge\_hot, discharge\_cold, board\_hot, thermistor, open\_wire, lock, charger\_interlock.

*limits.*_FAULT_*.trip\_v*
	The cell voltage at which the rule trips. The release voltage does not move with it.
	Takes a number from 0 to 5.5, such as 4.2.
	_FAULT_ is one of overvoltage, undervoltage, low\_cell, open\_wire.

*limits.*_FAULT_*.release\_v*
	The cell voltage at which the rule releases, on the safe side of the trip.
	Takes a number from 0 to 5.5, such as 4.1.
	_FAULT_ is one of overvoltage, undervoltage, low\_cell, open\_wire.

*limits.*_FAULT_*.trip\_a*
	The current at which the rule trips, without a sign.
	Takes a number from 0.001 to 100000, such as 50.
	_FAULT_ is one of discharge\_overcurrent\_1, discharge\_overcurrent\_2, short\_circuit, charge\_overcurrent.

*limits.*_FAULT_*.trip\_c*
	The temperature at which the rule trips. The release temperature moves with it.
	Takes a number from -55 to 150, such as 45.
	_FAULT_ is one of charge\_hot, charge\_cold, discharge\_hot, discharge\_cold, board\_hot.

*limits.*_FAULT_*.release\_c*
	The temperature at which the rule releases, on the safe side of the trip.
	Takes a number from -55 to 150, such as 40.
	_FAULT_ is one of charge\_hot, charge\_cold, discharge\_hot, discharge\_cold, board\_hot.

*limits.*_FAULT_*.delay\_ms*
	How long the condition must hold before the rule trips. Its tolerance is scaled to match.
	Takes a number from 0 to 3600000, such as 1000.

*limits.*_FAULT_*.release\_delay\_ms*
	How long the condition for release must hold.
	Takes a number from 0 to 3600000, such as 256.

## Damaged cells

A cell beyond one of these levels for 10 s raises cell\_damage, which keeps both FETs off until `bmsctl clear`. They follow from pack.chemistry, and can only be tightened. Without a chemistry, only those that are given apply.

*cell\_damage.above\_v*
	Must be above the overvoltage limit. Without it, 4.1 for lfp, 4.4 for sodium, and 4.6 for nmc and nca. If that leaves under 0.1 V above the limit, or waive.chemistry applies, it is the limit plus 0.2 V.
	Takes a number from 1 to 5.5, such as 4.4.

*cell\_damage.below\_v*
	Must be below the undervoltage limit. Without it, 1.2, and none for sodium. If that leaves under 0.1 V below the limit, it is the limit minus 0.2 V.
	Takes a number from 0.1 to 5.5, such as 2.

*cell\_damage.above\_c*
	Must be above the limits of charge\_hot and discharge\_hot. Without it, 90.
	Takes a number from 0 to 90, such as 80.

## Waivers

bmsd refuses to run without these protections unless the config waives them.

*waive.temperature*
	Disable every temperature rule, including thermistor and board\_hot.
	Takes true or false; the default is false.

*waive.short\_circuit*
	Run a profile that has no current rules (CM1261, CM1273-06) without limits.short\_circuit.trip\_a.
	Takes true or false; the default is false.

*waive.watchdog*
	Let only the AFE switch the FETs although it has no host watchdog. The FETs then stay on if the host or the bus dies.
	Takes true or false; the default is false.

*waive.chemistry*
	Keep an overvoltage limit above 3.9 V although pack.chemistry is lfp. Otherwise the daemon applies 3.65 V, and `bmsctl check` warns. A release, balance or charge voltage of 3.65 V or more then moves under it, and a voltage of 3.4 V or more for an empty cell goes back to its default. The secondary and a replay keep their limits.
	Takes true or false; the default is false.

## The AFE

*afe.chip*
	The analogue front end (AFE). Required, except by a replay.
	Takes bq76942, bq76952, bq76920, bq76930 or bq76940, such as "bq76952". A change needs a restart.

*afe.bus*
	The I²C device, or sim for a simulated pack, chip and lines. Required, except by a replay.
	Takes text of up to 63 bytes, such as "/dev/i2c-1". A change needs a restart.

*afe.address*
	The chip's 7-bit address. A BQ769x0 whose part number ends in 06 or 07 is at 0x18.
	Takes a whole number from 8 to 119; the default is 0x08. A change needs a restart.

*afe.inputs*
	The chip's input for each cell, from the negative end. Without it, the map that the chip's maker gives for this number of cells.
	Takes a list of rising whole numbers from 1 to 16, such as [1, 2, 3, 4, 5, 16]. A change needs a restart.

*afe.bus\_hz*
	The speed that the bus runs at. bmsd uses it to work out trip times, and does not set it.
	Takes a whole number from 10000 to 400000; the default is 100000. A change needs a restart.

*afe.stale\_ms*
	Both FETs turn off after this long without a good reading.
	Takes a number from 100 to 60000; the default is 1000.

*afe.watchdog\_s*
	A BQ769x2 turns its FETs off after this long without the host; 0 is never. A BQ769x0 ignores it.
	Takes a whole number from 0 to 3600; the default is 2. A change needs a restart.

*afe.pack\_pin*
	A BQ769x2's PACK pin is wired to the load side of high-side FETs.
	Takes true or false; the default is false. A change needs a restart.

*afe.current\_offset\_a*
	Calibration: the current that is measured while none flows.
	Takes a number from -100 to 100; the default is 0. A change needs a restart.

*afe.current\_gain*
	Calibration: the true current divided by the measured one, after subtracting the offset.
	Takes a number from 0.5 to 2; the default is 1. A change needs a restart.

## Thermistors

One for each of the chip's pins. Those on cells are sensors 1, 2 and 3, in the order of their pins.
_PIN_ is one of ts1, ts2, ts3.

*thermistors.*_PIN_*.use*
	What the thermistor measures. Without it, ts1 is on a cell and the others are unused, but the simulator uses every pin. A thermistor on the board enables board\_hot. With waive.temperature, ts1 is unused by default and board\_hot stays disabled.
	Takes none, cell or board, such as "cell". A change needs a restart.

*thermistors.*_PIN_*.kohm*
	Its resistance at 25 °C.
	Takes a number from 1 to 1000; the default is 10. A change needs a restart.

*thermistors.*_PIN_*.beta*
	Its B value, in kelvin.
	Takes a whole number from 1000 to 6000; the default is 3435. A change needs a restart.

*thermistors.*_PIN_*.gain*
	Calibration: its true resistance divided by the measured one.
	Takes a number from 0.5 to 2, such as 1.02. A change needs a restart.

## The FETs

*gates.wiring*
	What switches the FETs. With gpio, the lines gates.charge and gates.discharge do. With afe, the AFE does. With series, a FET is on only if both say so. With fetoff, the lines drive a BQ769x2's CFETOFF and DFETOFF pins. Without it, gpio if both lines are given, and series in the simulator.
	Takes gpio, afe, series or fetoff, such as "series". A change needs a restart.

*gates.protect\_body\_diode*
	Keep current out of the body diode of a FET that a fault or hold has turned off: turn that FET on while the current flows in the allowed direction, or else turn the other FET off too.
	Takes true or false; the default is true.

*gates.body\_diode\_a*
	The current in a body diode above which bmsd turns that FET on.
	Takes a number from 0.01 to 1000; the default is 1.

*gates.body\_diode\_max\_a*
	The most current that a body diode may carry for over 3 s. Where its FET cannot be turned on, the other FET is turned off too, with the fault body\_diode.
	Takes a number from 0.01 to 1000; the default is 5.

*gates.stuck\_a*
	More than this through a FET that is off, for 2 s, raises the fault gate\_stuck.
	Takes a number from 0.01 to 1000; the default is 1.

*precharge.timeout\_ms*
	How long the load side may take to rise through precharge.gate. precharge.done or afe.pack\_pin tells when it has.
	Takes a number from 10 to 600000; the default is 2000.

## Load and charger

*inputs.sensing*
	How the board tells that a load or charger is attached: not at all, by the lines inputs.load and inputs.charger, or by the AFE's pins. Without it, lines if one is wired, and otherwise none.
	Takes none, lines or afe, such as "afe". A change needs a restart.

*inputs.settle\_ms*
	How long those lines need to settle after a FET has switched.
	Takes a number from 0 to 10000; the default is 10.

*retry.count*
	Retries before a lock-out, if the board cannot detect that the load or charger has been removed.
	Takes a whole number from 0 to 20; the default is 3.

*retry.short\_circuit\_count*
	The same after a short circuit.
	Takes a whole number from 0 to 20; the default is 0.

*retry.first\_gap\_s*
	The wait before the first retry. It doubles each time, and no wait is shorter than 2 s.
	Takes a number from 0.1 to 3600; the default is 5.

## Balancing

*balance.method*
	threshold bleeds the cells above start\_v, unless all are. difference bleeds those above start\_v that are difference\_mv above the lowest. Without it, threshold if there is a start\_v, and otherwise off.
	Takes off, threshold or difference, such as "difference".

*balance.start\_v*
	No cell below this is bled. Without it, the part's balance voltage, if it has one.
	Takes a number from 1 to 5.5, such as 4.1.

*balance.difference\_mv*
	For the method difference: how far above the lowest a cell starts to bleed. It stops at half of that.
	Takes a number from 1 to 1000; the default is 20.

*balance.max\_cells*
	The most cells that bleed at once.
	Takes a whole number from 1 to 16; the default is 4.

*balance.max\_c*
	Bleeding stops while the chip, the board or a cell is hotter.
	Takes a number from 0 to 125; the default is 60.

*balance.turn\_s*
	How long the odd cells bleed before the even ones have their turn.
	Takes a number from 0.5 to 600; the default is 2.

## The secondary protector

*secondary.profile*
	A second protector, on the lines secondary.charge and secondary.discharge. parts and limits do not apply to it.
	Takes text of up to 63 bytes, such as "CM1261-GNB".

*secondary.on\_gate\_stuck*
	Also trip the secondary's lines on the fault gate\_stuck.
	Takes true or false; the default is false.

## The inverter

These shape the limits that status publishes for an inverter or charger. Each must lie inside the trip limits. No FET depends on them.

*inverter.charge\_a*
	The highest charge current limit (CCL). Without it, 0.5 C. The limit is never over 80 % of a current that trips.
	Takes a number from 0.01 to 100000, such as 20.

*inverter.discharge\_a*
	The highest discharge current limit (DCL), without a sign. Without it, 1 C.
	Takes a number from 0.01 to 100000, such as 40.

*inverter.charge\_cell\_v*
	The charge voltage limit (CVL) for each cell. Without it, 0.1 V below overvoltage, but no more than 3.55 for lfp, 3.95 for sodium, and 4.2 for nmc and nca.
	Takes a number from 1 to 5.5, such as 4.1.

*inverter.discharge\_cell\_v*
	The cell voltage at which discharge ends. Without it, 0.2 V above undervoltage, and 0.1 V above host.poweroff\_v at the least.
	Takes a number from 0.5 to 5.5, such as 3.1.

## Powering the host from the battery

*host.fed\_by\_pack*
	This computer draws its power through the discharge FET. bmsd then powers it off before the pack is empty.
	Takes true or false; the default is false.

*host.poweroff\_v*
	The computer powers off once the lowest cell has been under this for 3 s while the pack is not charging, or at once if undervoltage trips. Without it, 0.1 V above that limit.
	Takes a number from 0.5 to 5.5, such as 2.9.

## GPIO lines

Each of these lines is a group, with the keys that follow the list.

*gates.charge*
	Output. Active turns the charge FET on.

*gates.discharge*
	Output. Active turns the discharge FET on.

*precharge.gate*
	Output. Active connects the load through the precharge resistor.

*gates.heartbeat*
	Output for an external watchdog. It toggles for as long as bmsd is able to turn the FETs off.

*afe.boot*
	Output. A pulse wakes the AFE.

*secondary.charge*
	Output. Active while the secondary protector permits charging.

*secondary.discharge*
	Output. Active while the secondary protector permits discharging.

*inputs.load*
	Input. Active while a load is attached.

*inputs.charger*
	Input. Active while a charger is attached.

*inputs.lock*
	Input. Active while the lock switch is open.

*precharge.done*
	Input. Active once the load side has risen to the pack's voltage.

*afe.alert*
	Input. Active while the AFE raises its ALERT pin.

_LINE_*.chip*
	The GPIO chip, by label or path. A line that is given by name needs none.
	Takes text of up to 63 bytes, such as "pinctrl-bcm2711". A change needs a restart.

_LINE_*.line*
	The line, by offset or name. On a Raspberry Pi the offset is the GPIO number.
	Takes text of up to 31 bytes, such as 17. A change needs a restart.

_LINE_*.active\_low*
	The line is active when low, and not when high.
	Takes true or false; the default is false. A change needs a restart.

_LINE_*.drive*
	How an output is driven. Without it, push\_pull, but open\_drain for the secondary's lines.
	Takes push\_pull, open\_drain or open\_source, such as "push\_pull". A change needs a restart.

_LINE_*.bias*
	The GPIO chip's own pull resistor.
	Takes as\_is, none, pull\_up or pull\_down; the default is "as\_is". A change needs a restart.

## The service

*socket.path*
	The Varlink socket. Whoever may open it may read the status.
	Takes text of up to 107 bytes; the default is "/run/bmsd/bmsd.sock". A change needs a restart.

*socket.control\_group*
	The group that may also give commands, beside root and the daemon's own user.
	Takes text of up to 63 bytes, such as "bmsd". A change needs a restart.

*store.directory*
	Where events, active faults, holds and the readings around each trip are kept. Each daemon needs its own.
	Takes text of up to 255 bytes; the default is "/var/lib/bmsd". A change needs a restart.

## The group sim

*sim.*_KEY_
	Starting values for the simulated pack, with the keys of `bmsctl sim`, such as soc\_pct = 80 or temp1\_c = "open".

; End of the list.
# FILES

_/usr/share/doc/bmsd/examples/_
	A config for the simulator, one for each wiring on a Raspberry Pi, and
	_reference.conf_, which has every option.

# SEE ALSO

*bmsd*(8), *bmsctl*(1)
