#!/bin/bash
# Checks the socket of a simulated daemon with a client that we did not write. Usage: varlinkctl.sh BMSD
set -euo pipefail

work=$(mktemp -d)
socket=$work/bmsd.sock
"$1" --config /dev/null --profile CM1361-DAT --set pack.cells=6 --set pack.shunt_mohm=1 --set afe.chip=bq76952 \
	--set afe.bus=sim --set "socket.path=$socket" --set "store.directory=$work" 2>"$work/log" &
daemon=$!
trap 'kill "$daemon" || true; wait; rm -rf "$work"' EXIT

# expect WHAT JQ_FILTER VERB [ARGUMENT...]: waits for varlinkctl's reply to satisfy the filter.
expect() {
	local reply deadline=$((SECONDS + 30))

	until reply=$(varlinkctl --json=short "$3" "$socket" "${@:4}" 2>&1) && jq -e "$2" <<<"$reply" &>/dev/null; do
		if ((SECONDS > deadline)); then
			echo "FAIL varlinkctl $1: $reply"
			cat "$work/log"
			exit 1
		fi
		sleep 0.2
	done
	echo "ok   varlinkctl $1"
}

expect "finds the interfaces" '.interfaces | index("io.bmsd") and index("org.varlink.service")' info
# It lists methods only after it has parsed their description.
for method in io.bmsd.GetStatus io.bmsd.sim.Set org.varlink.service.GetInfo; do
	varlinkctl introspect "$socket" "${method%.*}" >/dev/null
	expect "introspects $method" "index(\"$method\")" list-methods "${method%.*}"
done
expect "reads the status" '.simulated and (.cells_v | length == 6) and .gates.charge and .gates.discharge' \
	call io.bmsd.GetStatus '{}'
expect "changes the world" '. != null' call io.bmsd.sim.Set '{"settings":["cell3_v=4.4"]}'
expect "sees the trip" '.gates.charge == false and .faults[0].name == "overvoltage"' call io.bmsd.GetStatus '{}'
