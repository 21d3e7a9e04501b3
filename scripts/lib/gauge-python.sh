# shellcheck shell=bash
# Sourced by the scripts that fit and try the gauge.

# gauge_python SCRIPT ARGUMENT...: builds what the script of scripts/lib needs, and runs it in the caller's folder.
gauge_python() {
	local root
	root=$(dirname "${BASH_SOURCE[0]}")/../..
	(
		cd "$root" || exit
		source scripts/lib/packages.sh
		source scripts/lib/meson.sh
		need_packages "${BUILD_PACKAGES[@]}" python3-numpy python3-scipy
		[[ -e build-release/build.ninja ]] || configure build-release --buildtype=release -Dtests=false
		ninja --quiet -C build-release daemon/bmsd bench/gauge-runner.so
	) >&2
	OPENBLAS_NUM_THREADS=1 exec /usr/bin/python3 -B "$root/scripts/lib/$1" "${@:2}"
}
