# shellcheck shell=bash
# For the scripts that run the bridge against real servers. Source it from the top of the checkout.

source scripts/lib/packages.sh
source scripts/lib/meson.sh

# need_server NAME: Debian starts what it installs, but the tests run their own copy on loopback.
need_server() {
	! PATH=$PATH:/usr/sbin command -v "$1" >/dev/null || return 0
	need_packages "$1"
	if [[ -d /run/systemd/system ]]; then
		as_root systemctl --quiet disable --now "$1"
	elif [[ -x /etc/init.d/$1 ]]; then
		as_root update-rc.d "$1" disable
		as_root invoke-rc.d --quiet "$1" stop
	fi
}

build_for_neighbours() {
	need_packages "${TEST_PACKAGES[@]}" python3
	configure build -Dtests=true
	ninja --quiet -C build daemon/bmsd client/bmsctl bridge/bmsd-bridge tests/bridge/can-shim.so
}
