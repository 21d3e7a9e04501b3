# shellcheck shell=bash
# The installed service protects a pack, from the bus to the gates.

AFE='alert = { chip = "rig"; line = 24; };' config <<END
$(plain_gates 17 27)
inputs = {
	load = { chip = "rig"; line = 22; };
	charger = { chip = "rig"; line = 23; };
};
END
start_world "$CONFIG"
sim cell2_v=3.9

check "the service starts" systemctl start bmsd
check "both lines start off, then turn on" soon levels '0?1' 17 27
check "the pack conducts" soon conducting 1 1
check "status has the chip's readings" soon status '(.simulated | not) and (.cells_v[1] - 3.9 | fabs) < 0.01'

pid=$(property MainPID)

sim cell3_v=4.35
check "overvoltage turns the charge line off" soon levels '0?10' 17
check "status names the fault" soon faults overvoltage
check "the journal has the trip, with fields" soon journal_has overvoltage BMSD_FAULT=overvoltage BMSD_CELL=3
sim cell3_v=auto cell2_v=auto
check "it recovers" soon levels '0?101' 17
check "the discharge line never moved" levels '0?1' 27

sim load_a=130
check "overcurrent turns the discharge line off" soon levels '0?10' 27
check "the load line keeps it off" stays 3 levels '0?10' 27
sim load_a=0
check "it recovers once the load has gone" soon conducting 1 1

sim charger_a=130
check "charge overcurrent opens the charge switch" soon conducting 0 '.'
check "the charger line keeps it open" stays 3 conducting 0 '.'
sim charger_a=0
check "it recovers once the charger has gone" soon conducting 1 1

sim bus=dead
check "a dead bus turns both lines off" soon levels '.*0' 17 27
sim bus=ok
check "it recovers with the bus" soon conducting 1 1

check "the service never restarted" matches "$(property MainPID)" "^$pid\$"
check "the service stops" systemctl stop bmsd
check "it stops cleanly" matches "$(property Result)" '^success$'
check "both lines are off" soon levels '.*0' 17 27
check "the chip objected to nothing" truth ' objections=0'
