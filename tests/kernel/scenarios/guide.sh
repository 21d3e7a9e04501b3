# shellcheck shell=bash
# A user follows docs/guide.md on a machine that has never had bmsd. scripts/test-package runs this, alone.
# The commands come from the guide, with two changes: scripts/install gets packages that are already built, and a reboot
# does nothing.

GUIDE=/mnt/package/guide.md
followed=0
packages=/mnt/package/old

# What a Raspberry Pi has, and this guest lacks.
become_a_pi() {
	rm /etc/dpkg/dpkg.cfg.d/99mmdebstrap
	echo "127.0.1.1 $HOSTNAME" >>/etc/hosts
	echo force-unsafe-io >/etc/dpkg/dpkg.cfg.d/quick
	truncate --size=0 /var/lib/dpkg/info/linux-*.list # dpkg would spend most of its time reading these
	useradd --create-home pi &&
		echo 'pi ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/pi &&
		cp -r /mnt/package/clone/scripts /home/pi &&
		ln -s /bin/true /usr/local/sbin/reboot &&
		modprobe -a vcan can-raw && ip link add can0 type vcan && ip link set lo up
}

# as_pi SCRIPT [ANSWER...]: with answers, it runs on a terminal. What it printed is in /run/said, and all of that in guide.log.
as_pi() {
	local status=0 shell=(bash -e -o pipefail -c "$1")

	(($# == 1)) || shell=(script --quiet --return --command "$1" /dev/null)
	printf '%s\n' "${@:2}" >/run/answers
	runuser -u pi -- env -C /home/pi LANG=C.UTF-8 "${shell[@]}" </run/answers >/run/said 2>&1 || status=$?
	echo "\$ $1" | cat - /run/said | tee -a /mnt/guide.log
	return "$status"
}

said() {
	matches "$(</run/said)" "$1"
}

# follow HEADING [ANSWER...]: runs the guide's next block of commands, which must stand under this heading.
follow() {
	local block

	followed=$((followed + 1))
	block=$(awk -v wanted="$followed" -v heading="## $1" '
		/^## / { here = $0 == heading }
		/^```/ { inside = $0 == "```sh" && ++count == wanted && here; next }
		inside' "$GUIDE")
	matches "$block" . && as_pi "${block/%scripts\/install/scripts/install --packages $packages}" "${@:2}"
}

daemons() {
	echo "$(property MainPID) $(property MainPID bmsd@demo)"
}

# simulated JQ_FILTER
simulated() {
	SOCKET=/run/bmsd/demo.sock status ".simulated and $1"
}

has_the_trip() {
	matches "$(bmsctl why)" thermistor
}

# inverter_gets_its_limits LEAST_CVL: in 0.1 V. The CVL is at most 55.2 V, and neither current is zero.
inverter_gets_its_limits() {
	local frame cvl

	frame=$(timeout 5 candump -L -n 1 can0,351:7FF)
	matches "$frame" '351#(..)(..)' || return
	cvl=$((16#${BASH_REMATCH[2]}${BASH_REMATCH[1]}))
	echo "$frame"
	((cvl >= $1 && cvl <= 552)) && [[ ! $frame =~ \#(....|........)0000 ]]
}

# The board: a chip and two lines, which bmsd has yet to learn of.
config /run/board.conf <<<"$(plain_gates 17 27 | sed 's/{/{ wiring = "fetoff";/')"
sed -i '1c profile = "lfp"; pack = { cells = 16; capacity_ah = 280; rated_a = 200; shunt_mohm = 0.25; };' /run/board.conf
start_world /run/board.conf
check "the guest has a user who may sudo" become_a_pi
check "bmsd is not there" exits 127 '' bmsd

check "install" follow '1. Install'
check "it is neither enabled nor started" matches "$(property UnitFileState) $(property ActiveState)" '^disabled inactive$'
check "nor is the bridge" matches "$(property UnitFileState bmsd-bridge) $(property ActiveState bmsd-bridge)" '^disabled inactive$'
check "there is no config" matches "$(ls -A /etc/bmsd)" '^$'
check "the program has the package's version" matches "bmsd $(dpkg-query -W -f '${Version}' bmsd)" "^$(bmsd --version)\\+deb"
check "it needs none of the bridge's libraries" exits 1 '' grep -E 'mosquitto|modbus|microhttpd' <(dpkg-query -W -f '${Depends}' bmsd)

check "reboot" follow '2. Reboot'
check "the devices have their groups" matches "$(stat -c %G /dev/i2c-1 /dev/gpiochip0 | xargs)" '^i2c gpio$'
check "set up the pack" follow '3. Set up the pack' other lfp 280 200 0.25 fetoff 17 rig 27 yes
check "it finds the cells, shows the limits and tests the board" said 'bq76952.*Cells +16,.*above 3.65 V.* 0 failed.*Wrote'
check "no gate has been on" levels '[0Z]*' 17 27
cp "$CONFIG" /run/first.conf
check "set up the inverter" follow '4. Set up the inverter' deye
check "the guide has only six commands up to the status" \
	matches "$(awk '/^## Make it trip/ { exit } /^```/ { inside = !inside; next } inside' "$GUIDE" | wc -l)" '^6$'

check "start" follow '5. Start'
check "the pack conducts" soon conducting 1 1
check "status" follow '6. Look'
check "it shows both gates on" said 'charge on +discharge on'
check "the inverter gets its limits" soon inverter_gets_its_limits 552

sim temp1_c=open
check "an unplugged thermistor cuts the pack off" soon conducting 0 0
check "why" follow 'Make it trip'
check "it names the fault" said thermistor
sim temp1_c=auto
check "the pack conducts again" soon conducting 1 1

cp /usr/share/doc/bmsd/examples/simulator.conf /etc/bmsd/demo.conf
check "the sample simulated pack starts as an instance" systemctl enable --now bmsd@demo
check "its gates turn on" soon simulated '.gates.charge and .gates.discharge'
check "a cell of it is overcharged" bmsctl --socket /run/bmsd/demo.sock sim cell3_v=4.3
check "it trips" soon simulated '(.gates.charge | not) and .faults[0].name == "overvoltage"'

sim load_a=40
check "a load draws current" soon status '.current_a < -39'
before="$(daemons) $(ask levels 17) $(ask levels 27)"
packages=/mnt/package/new
check "upgrade" follow Upgrade
check "it says that both daemons were handed over" said 'Unpacking bmsd .* over .*bmsd.service now runs.*bmsd@demo.service now runs'
check "the processes stayed, and no line moved" test "$(daemons) $(ask levels 17) $(ask levels 27)" = "$before"
for pid in $(daemons); do
	check "the new program protects" test "/proc/$pid/exe" -ef /usr/bin/bmsd
done
check "the instance still has its fault" simulated '(.gates.charge | not) and .faults[0].name == "overvoltage"'
check "the config stayed" cmp /run/first.conf "$CONFIG"
check "it is still enabled" systemctl is-enabled bmsd
check "restart" follow Upgrade
check "that moved no line either" test "$(daemons) $(ask levels 17) $(ask levels 27)" = "$before"
check "the pack conducts after it" conducting 1 1
sim load_a=0
check "the trip is still on record" soon has_the_trip
# The trip brought the CVL down to the pack's 52.8 V, and it is still on its way back up.
check "the inverter still gets its limits" soon inverter_gets_its_limits 529

check "remove" follow Remove y
check "both daemons have stopped" matches "$(daemons)" '^0 0$'
check "both lines are off" levels '.*0' 17 27
check "the pack is cut off" soon conducting 0 0
check "the guide has no other commands" matches "$(grep -c '^```sh$' "$GUIDE")" "^$followed\$"

check "purge" as_pi 'sudo dpkg --purge bmsd bmsd-bridge'
check "it says what it kept" said 'Kept /var/lib/bmsd'
check "the config and the record stay" ls "$CONFIG" /var/lib/bmsd/*.*
check "nothing is left enabled" matches "$(find /etc/systemd -name 'bmsd*')" '^$'
check "nothing is left running" matches "$(systemctl list-units --no-legend --state=active 'bmsd*')" '^$'
