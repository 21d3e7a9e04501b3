# shellcheck shell=bash
# Installs what is missing, on Debian 12 or 13.

BUILD_PACKAGES=(gcc libc6-dev meson ninja-build pkgconf scdoc
	libconfig-dev libgpiod-dev libi2c-dev libjansson-dev libsqlite3-dev libsystemd-dev
	libmicrohttpd-dev libmodbus-dev libmosquitto-dev)
# shellcheck disable=SC2034 # for the scripts that source this file
TEST_PACKAGES=("${BUILD_PACKAGES[@]}" libcriterion-dev)

die() {
	echo "$0: $*" >&2
	exit 1
}

# logged LOG WHAT COMMAND...: adds its output to LOG. If it fails, this shows the end of LOG and exits.
logged() {
	"${@:3}" >>"$1" 2>&1 || {
		tail -n 30 "$1" >&2
		die "$2 failed; see $1"
	}
}

as_root() {
	if ((EUID == 0)); then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	else
		die "sudo is missing; run this as root: $*"
	fi
}

apt_get() {
	as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Acquire::Retries=3 "$@" >&2
}

# need_packages NAME...
need_packages() {
	local package missing=()

	if ! command -v dpkg-query >/dev/null; then
		echo "$0: this is not Debian, so make sure that you have the likes of: $*" >&2
		return
	fi
	for package; do
		[[ $(dpkg-query -W -f '${db:Status-Abbrev}' "$package" 2>/dev/null) == *[ih]i* ]] || missing+=("$package")
	done
	((${#missing[@]})) || return 0
	echo "Installing ${missing[*]}" >&2
	# One broken source fails the update, though the others may have all that we need.
	apt_get update || true
	apt_get install --no-remove --no-install-recommends "${missing[@]}"
}
