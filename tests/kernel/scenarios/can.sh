# shellcheck shell=bash
# The installed bridge, under its own unit, speaks to an inverter: candump on vcan, and ttyS2 behind a USB adapter.

OUTAGE_S=60

bring_up() {
	ip link set vcan0 up
	candump -L vcan0 >/run/frames 2>/dev/null &
	echo $! >/run/candump.pid
}

is_up() {
	matches "$(ip link show vcan0)" '[<,]UP[,>]'
}

# latest ID: the data of the newest such frame, in hex.
latest() {
	sed -n "s/.* $1#//p" /run/frames | tail -n 1
}

# sends ID REGEX
sends() {
	matches "$(latest "$1")" "^($2)\$"
}

# limits CONDITION: on cvl and pack in 10 mV, and on ccl and dcl in 0.1 A.
# shellcheck disable=SC2034 # the condition reads them
limits() {
	local limits reading cvl ccl dcl pack

	limits=$(latest 351) reading=$(latest 356)
	[[ $limits && $reading ]] || return
	cvl=$((16#${limits:2:2}${limits:0:2} * 10)) ccl=$((16#${limits:6:2}${limits:4:2}))
	dcl=$((16#${limits:10:2}${limits:8:2})) pack=$((16#${reading:2:2}${reading:0:2}))
	echo "cvl $cvl, ccl $ccl, dcl $dcl, pack $pack"
	(($1))
}

stops_charging() {
	soon limits 'ccl == 0 && dcl > 0 && cvl > pack - 100 && cvl <= pack + 10' && soon sends 35C 4000
}

# within_3_s SINCE REGEX: the first such frame came no later.
within_3_s() {
	soon grep -qE "$2" /run/frames || return
	grep -m 1 -E "$2" /run/frames | tr -d '()' | awk -v since="$1" '{ print $1 - since; exit $1 - since > 3 }'
}

on_their_second() {
	grep ' 351#' /run/frames | tail -n 5 | tr -d '()' |
		awk 'NR > 1 { print gap = $1 - last; bad += gap < 0.8 || gap > 1.2 } { last = $1 } END { exit bad || NR < 5 }'
}

ids() {
	matches "$(tail -n 24 /run/frames | sed 's/.* \(...\)#.*/\1/' | sort -u | xargs)" "^$*\$"
}

never_zero_volts() {
	! grep ' 351#0000' /run/frames
}

metrics_have() {
	local metrics

	exec 3<>/dev/tcp/127.0.0.1/9101 || return
	printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3
	metrics=$(cat <&3)
	matches "$metrics" "$1"
}

as_bridge() {
	setpriv --reuid=bmsd-bridge --regid=bmsd-bridge --init-groups bmsctl "$@"
}

refused_to_bridge() {
	matches "$(as_bridge "$@" 2>&1)" 'permission denied'
}

# plug 0|1
plug() {
	echo "$1" >"$adapter/authorized"
	udevadm settle
}

# Bash's own `read -d` would make the port turn each carriage return into a newline.
answers_on_rs485() {
	printf '~201246620000FDA9\r' >&4
	matches "$(timeout --foreground 1 cat <&4)" '~20024600800800000000FC22'
}

bridge_logged() {
	matches "$(journalctl -u bmsd-bridge -o cat)" "$1"
}

# The service's device policy holds for whatever is in its cgroup, even for root.
denied_to_service() {
	# shellcheck disable=SC2016 # the inner shell expands them
	exits 1 'not permitted' bash -c 'echo $$ >"$0" && exec head -c 0 "$1"' \
		/sys/fs/cgroup/system.slice/bmsd-bridge.service/cgroup.procs "$1"
}

# bridge_config PROTOCOL: nothing listens at the broker's port.
bridge_config() {
	echo "can = { interface = \"vcan0\"; protocol = \"$1\"; }; http = { listen = \"127.0.0.1:9101\"; };
		rs485 = { device = \"$port\"; protocol = \"pylontech\"; };
		mqtt = { host = \"127.0.0.1\"; };" >/etc/bmsd/bmsd-bridge.conf
}

check "the kernel finds the adapter" soon ls /dev/serial/by-id
port=$(echo /dev/serial/by-id/*) adapter=$(realpath /sys/class/tty/ttyUSB0/device/../..)
plug 0
modprobe -r ftdi_sio
exec 4<>/dev/ttyS2
stty raw -echo clocal <&4

mkdir -p /etc/bmsd
cat >"$CONFIG" <<EOF
profile = "CM1361-DAT"; pack = { cells = 6; shunt_mohm = 1; chemistry = "nmc"; capacity_ah = 100; };
afe = { chip = "bq76952"; bus = "sim"; stale_ms = 2000; }; socket = { control_group = "bmsd"; };
EOF
bridge_config pylontech
systemd-tmpfiles --create bmsd-bridge.conf
modprobe -a vcan can-raw
ip link set lo up
ip link add vcan0 type vcan
bring_up
trap 'kill "$(</run/candump.pid)"; ip link delete vcan0; rm -f /etc/udev/rules.d/99-inverter-bmsd.rules' EXIT

check "the bridge starts before bmsd" systemctl start bmsd-bridge
check "it says that the pack is missing" soon metrics_have 'bms_up[^ ]* 0'
check "nothing is sent before a reading" stays 2 test ! -s /run/frames
check "bmsd starts" systemctl start bmsd
check "both limits are open" soon limits 'ccl > 0 && dcl > 0 && cvl > pack'
check "the frames keep to their second" soon on_their_second
check "they are the Pylontech set" ids 351 355 356 359 35C 35E
check "with its name" sends 35E 50594C4F4E202020
check "and no flags" sends 359 0000000001504E
check "the bridge's user may read" as_bridge status
check "but not hold a gate" refused_to_bridge hold
check "which is still on" status '.gates.charge and .gates.discharge'

plug 1
check "an adapter is not the bridge's without a rule" soon bridge_logged 'rs485: .*Permission denied'
check "--setup finds the adapter, and says to restart" exits 0 "$port, the only one.*systemctl restart" \
	bmsd-bridge --setup --inverter voltronic --overwrite
check "with its rule, the bridge answers on RS485" soon answers_on_rs485
plug 0
check "it notices the adapter go" soon metrics_have 'output="rs485". 0'
plug 1
check "and answers once that is back" soon answers_on_rs485
check "the service cannot open the I2C bus" denied_to_service /dev/i2c-1

bmsctl hold charge >/dev/null
check "a hold stops charging" stops_charging
bmsctl resume >/dev/null
check "it resumes" soon limits 'ccl > 0'
bmsctl sim temp1_c=-15 >/dev/null
check "cold stops charging" stops_charging
check "with its flag" soon sends 359 '1000.*'
bmsctl sim temp1_c=25 >/dev/null
check "warmth resumes it" soon limits 'ccl > 0'
bmsctl sim cell3_v=4.3 >/dev/null
check "overvoltage raises its flag" soon sends 359 '0200.*'
check "and stops charging" stops_charging
bmsctl sim cell3_v=auto >/dev/null
check "its release resumes it" soon limits 'ccl > 0'

since=$EPOCHREALTIME
signal STOP
check "a silent bmsd has both limits at zero within 3 s" within_3_s "$since" ' 351#....00000000'
check "they return once systemd has restarted it" soon limits 'ccl > 0 && dcl > 0'
check "the charge voltage was never zero" never_zero_volts

bridge=$(property MainPID bmsd-bridge)
kill "$(</run/candump.pid)"
ip link set vcan0 down
check "with the link down, HTTP says so" soon metrics_have 'output="can". 0'
sleep "$OUTAGE_S"
check "the log tells of an inverter that has stopped asking" bridge_logged 'rs485: no request on'
check "and protection goes on" status '.fresh and .gates.charge and .gates.discharge'
bring_up
check "sending resumes unaided" soon on_their_second
check "from the same process" matches "$(property MainPID bmsd-bridge)" "^$bridge\$"

check "the bridge stops" systemctl stop bmsd-bridge
check "its last word stops only charging" stops_charging
bridge_config sma
systemctl start bmsd-bridge
check "SMA gets its own set, and no other" soon ids 351 355 356 35A 35E 35F
check "all clear" sends 35A AAAAAA02AAAAAA02
kill "$(</run/candump.pid)"
ip link set vcan0 down
check "--setup finds the interface, and brings it up" exits 0 'vcan0, the only one' bmsd-bridge --setup --inverter victron --overwrite
ip link delete vcan0
ip link add vcan0 type vcan
check "its rule brings up an interface that appears later" soon is_up
bring_up
systemctl restart bmsd-bridge
check "Victron gets the cells too" soon ids 351 355 356 35A 35E 35F 373 374 375 376 377 379
