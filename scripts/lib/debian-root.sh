# shellcheck shell=bash
# A Debian release in a directory, to build in and to boot. Source it from the top of the checkout.

source scripts/lib/packages.sh

CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/bmsd
ROOT_PACKAGES=("${TEST_PACKAGES[@]}" systemd udev kmod make gpiod jq can-utils iproute2 apt sudo
	linux-image-amd64 linux-headers-amd64 tiny-initramfs)

# The archive that this machine's own packages come from.
debian_mirror() {
	# shellcheck disable=SC2016 # apt expands it
	apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

need_root_tools() {
	need_packages mmdebstrap debian-archive-keyring
	[[ $(debian_mirror) ]] || apt_get update
}

# make_root RELEASE OPTION... DIRECTORY
make_root() {
	echo "Making a Debian $1 root in ${*: -1}" >&2
	as_root mmdebstrap --quiet --variant=essential --aptopt='Acquire::Retries "3"' --dpkgopt=force-unsafe-io \
		--dpkgopt='path-exclude=/usr/share/'{doc,locale}'/*' \
		--dpkgopt='path-exclude=*/modules/*/kernel/'{sound,drivers/{gpu,media,scsi,net/{ethernet,wireless}}}'/*' \
		--chrooted-customize-hook='mkdir /src /build' "$@" "$(debian_mirror)" >&2
}

# cached PATH COMMAND...: runs COMMAND... SCRATCH_PATH unless PATH is there. A run that is cut short leaves no PATH.
cached() {
	mkdir -p "$CACHE"
	(
		flock 9
		[[ ! -e $1 ]] || exit 0
		as_root rm -rf --one-file-system "$1.part"
		"${@:2}" "$1.part" || exit
		as_root mv "$1.part" "$1"
	) 9>"$1.lock"
}

# recipe_key FUNCTION [WORD...]: changes whenever what goes into a cached thing does.
recipe_key() {
	{ declare -f "$1" && echo "${@:2}"; } | sha256sum | cut -c-12
}

# choose_root NAME BUILD_DIRECTORY RELEASE OPTION...: sets `root`, and `root_build` to the directory that goes with it.
choose_root() {
	[[ $(dpkg --print-architecture) == amd64 ]] || die "this needs Debian on amd64"
	root=$CACHE/$1-$(recipe_key make_root "${@:3}")
	root_build=$PWD/$2
	cached "$root" make_root "${@:3}"
	mkdir -p "$root_build"
}

# use_root RELEASE: chooses the root that builds the tests, and boots.
use_root() {
	choose_root "$1" "build-$1" "$1" --include="${ROOT_PACKAGES[*]}"
}

# in_root COMMAND...: with the checkout at /src and root_build at /build. Nothing that it starts outlives it.
# Scripts that run side by side take turns in a build directory.
in_root() {
	# shellcheck disable=SC2016 # the inner shell expands them
	as_root flock "$root_build" unshare --mount --pid --fork --kill-child bash -ec '
		mount --bind -o ro . "$1/src"
		mount --bind "$2" "$1/build"
		mount --rbind /dev "$1/dev"
		mount -t proc proc "$1/proc"
		mount -t tmpfs tmpfs "$1/tmp"
		mount -t tmpfs tmpfs "$1/run"
		chroot --userspec="$3" "$1" env -i -C /src PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 "${@:4}"
		exit' - "$root" "$root_build" "$(id -u):$(id -g)" "$@"
}
