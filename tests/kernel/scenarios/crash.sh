# shellcheck shell=bash
# However the daemon dies, and whatever became of its config, the FETs and the heater end up off.

{
	plain_gates 17 27
	echo 'outputs = { heater = { chip = "rig"; line = 22; on_delay_s = 0; }; };'
} | config
cp "$CONFIG" /run/good.conf
start_world "$CONFIG"
sim ambient_c=3
check "the service starts" systemctl start bmsd
check "both lines turn on" soon levels '0?1' 17 27
check "so does the heater's" soon levels '0?1' 22

check "gates-off beside a live daemon succeeds" bmsd gates-off
check "a second daemon is refused" exits 1 'another bmsd' bmsd --set socket.path=/run/second.sock \
	--set store.directory=/run/second --set gates.charge.line=5 --set gates.discharge.line=6
check "neither moved a line" stays 1 levels '0?1' 17 27

signal KILL
check "after SIGKILL both lines go off, and the service comes back" soon levels '0?101' 17 27
check "SIGKILL turned the heater off too" soon levels '0?101' 22
signal STOP
check "after SIGSTOP both lines go off, and the service comes back" soon levels '0?10101' 17 27
check "SIGSTOP turned the heater off too" soon levels '0?10101' 22
check "the watchdog did that" soon journal_has 'Watchdog timeout' -u bmsd

# kill_with WHAT COMMAND...: the command spoils the config under the running daemon.
kill_with() {
	"${@:2}"
	signal KILL
	check "after SIGKILL with the config $1, all lines go off" soon levels '.*0' 17 27 22
	check "they stay off" stays 2 levels '.*0' 17 27 22
	cp /run/good.conf "$CONFIG"
	check "with the config mended, the service comes back" soon levels '.*1' 17 27 22
}
kill_with broken sed -i 's/;/ oops {/' "$CONFIG"
kill_with gone rm "$CONFIG"
systemctl stop bmsd

# With no systemd to clean up, the lines outlive the daemon.
run_and_kill() {
	bmsd 2>/dev/null &
	soon levels '.*1' 17 27 22
	local status=$?
	kill -KILL $!
	wait $!
	return "$status"
}
check "a daemon that was run by hand is killed" run_and_kill
check "its lines are still on" stays 1 levels '.*1' 17 27 22
check "gates-off needs no config" bmsd gates-off --config /nowhere
check "it turned them off" soon levels '.*0' 17 27 22

check "another is killed" run_and_kill
rm -r /run/bmsd
check "gates-off needs no record" bmsd gates-off
check "it turned them off" soon levels '.*0' 17 27 22

check "a third is killed" run_and_kill
sim bus=dead
check "gates-off reports a chip that does not answer" exits 1 'may still be on' bmsd gates-off
check "it turned the lines off all the same" soon levels '.*0' 17 27
sim bus=ok

check "a fourth is killed" run_and_kill
plain_gates 5 6 | config
check "the service starts with other lines" systemctl start bmsd
check "it turned the old ones off" soon levels '.*0' 17 27 22
