# shellcheck shell=bash
# A Debian root that builds packages, for this machine or for a Raspberry Pi. Source it from the top of the checkout.

source scripts/lib/debian-root.sh

# cross_packages ARCH
cross_packages() {
	local package

	echo build-essential debhelper lintian
	for package in "${BUILD_PACKAGES[@]}"; do
		[[ $package == lib*-dev ]] && echo "$package:$1" || echo "$package"
	done
	[[ $1 == amd64 ]] || echo "crossbuild-essential-$1" qemu-user-static
	[[ $1 != arm64 ]] || echo libcriterion-dev:arm64
	# Debian has no Criterion for armhf, so scripts/test-cross builds it from these.
	[[ $1 != armhf ]] || echo cmake lib{ffi,nanopb}-dev:armhf
}

# use_cross_root RELEASE ARCH BUILD_DIRECTORY: as use_root.
use_cross_root() {
	need_root_tools
	choose_root "$1-for-$2" "$3" "$1" --architectures="amd64,$2" --include="$(cross_packages "$2" | xargs)"
}

# read_targets "[RELEASE] [ARCH...]" DEFAULT_ARCH...: sets `release` and `architectures` from the script's arguments.
read_targets() {
	local word

	release=bookworm architectures=()
	for word in $1; do
		# shellcheck disable=SC2034 # for the scripts that source this file
		case $word in
		bookworm | trixie) release=$word ;;
		*)
			[[ " ${*:2} " == *" $word "* ]] || die "'$word' is not one of: bookworm trixie ${*:2}"
			architectures+=("$word")
			;;
		esac
	done
	((${#architectures[@]})) || architectures=("${@:2}")
}
