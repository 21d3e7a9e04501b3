# shellcheck shell=bash
# Every way to name and wire a line, and what is said about a wrong one.

ln -sf "/dev/$(gpiodetect | sed -n 's/ \[rig\].*//p')" /run/header
config <<'END'
gates = {
	charge = { line = "GPIO12"; active_low = true; };
	discharge = { chip = "/run/header"; line = 13; drive = "open_drain"; };
};
inputs = {
	load = { chip = "rig-expander"; line = "GPIO55"; active_low = true; };
	charger = { chip = "rig"; line = "GPIO16"; bias = "pull_down"; };
};
END
start_world "$CONFIG"
check "the service starts" systemctl start bmsd
check "an active-low line, by name, starts high and then goes low" soon levels 10 12
check "an open drain, by the chip's path, starts low and then floats" soon levels 0Z 13
check "the pack conducts" soon conducting 1 1
check "an input has its bias" matches "$(gpioinfo | grep GPIO16)" 'pull-down'
check "an input has an interrupt where the chip can" grep -E 'rig +16 +bmsd' /proc/interrupts

sim load_a=130
check "overcurrent pulls the open drain low" soon levels 0Z0 13
check "a polled, active-low load line keeps it so" stays 3 levels 0Z0 13
sim load_a=0
check "it recovers once the load has gone" soon conducting 1 1

rm "$CONFIG"
signal KILL
check "after SIGKILL the active-low line is high" soon levels '.*1' 12
check "and the open drain is low" soon levels '.*0' 13
systemctl stop bmsd

plain_gates 17 27 | config
check "a wrong label lists the right ones" exits 1 'charge line.*"pi".*rig-expander' bmsd --set gates.charge.chip=pi
check "a wrong offset gives the range" exits 1 'from 0 to 53' bmsd --set gates.charge.line=54
check "a wrong name is quoted" exits 1 'no line "GPIO99"' bmsd --set gates.charge.line=GPIO99
check "a line that is named twice is refused" exits 1 'already has it' bmsd --set gates.charge.line=GPIO27
check "a missing bus is explained" exits 1 'i2c-dev' bmsd --set afe.bus=/dev/i2c-9
check "a user without the groups is told so" exits 1 'usually i2c' \
	setpriv --reuid=bmsd --regid=bmsd --clear-groups bmsd

expander=/dev/$(gpiodetect | sed -n 's/ \[rig-expander\].*//p')
trap 'chmod 660 "$expander"' EXIT
chmod 600 "$expander"
check "the service starts after those mistakes, with another chip denied" systemctl start bmsd
check "its lines turn on" soon levels '.*1' 17 27
