# shellcheck shell=bash
# A Debian root that builds for this machine and for the Raspberry Pi. Source it from the top of the checkout.

source scripts/lib/debian-root.sh

ARCHITECTURES=(amd64 arm64 armhf)
CROSS_PACKAGES=(build-essential crossbuild-essential-{arm64,armhf} debhelper lintian qemu-user-static libcriterion-dev:arm64
	# Debian has no Criterion for armhf, so scripts/test-cross builds it from these.
	cmake lib{ffi,nanopb}-dev:armhf)
for package in "${BUILD_PACKAGES[@]}"; do
	case $package in
	lib*-dev) CROSS_PACKAGES+=("${ARCHITECTURES[@]/#/$package:}") ;;
	*) CROSS_PACKAGES+=("$package") ;;
	esac
done

# make_cross_root RELEASE DIRECTORY
make_cross_root() {
	echo "Making a Debian $1 root with cross compilers in $2" >&2
	as_root mmdebstrap --quiet --variant=essential --architectures="${ARCHITECTURES[*]}" --include="${CROSS_PACKAGES[*]}" \
		--aptopt='Acquire::Retries "3"' --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/'{doc,locale}'/*' \
		--chrooted-customize-hook='mkdir /src /build' "$1" "$2" "$(debian_mirror)" >&2
}

# use_cross_root RELEASE BUILD_DIRECTORY: as use_root.
use_cross_root() {
	[[ $(dpkg --print-architecture) == amd64 ]] || die "this needs Debian on amd64"
	need_root_tools
	root=$CACHE/cross-$1-$(recipe_key make_cross_root "${CROSS_PACKAGES[@]}")
	root_build=$PWD/$2
	cached "$root" make_cross_root "$1"
	mkdir -p "$root_build"
}

# release_apt DIRECTORY ARGUMENT...: apt-get for `release`, to download into DIRECTORY. The machine's own apt is not told.
release_apt() {
	mkdir -p "$1"/{lists,archives}/partial
	printf "%s $(debian_mirror) $release main\n" deb deb-src >"$1/sources.list"
	env -C "$1" apt-get -qq -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=true \
		-o Dir::Etc::SourceList="$1/sources.list" -o Dir::Etc::SourceParts=- -o Dir::State::Lists="$1/lists" \
		-o Dir::State::status="$root/var/lib/dpkg/status" -o Dir::Cache="$1" -o APT::Architectures=amd64,armhf "${@:2}" >&2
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
