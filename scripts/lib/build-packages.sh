# shellcheck shell=bash
# Builds the Debian packages with the tools of the system that it runs on. Source it from the top of the source tree.

declare -A RELEASE_NUMBERS=([bookworm]=12 [trixie]=13)

# package_version RELEASE: the version names the release, so that apt takes the packages for a newer one as an upgrade.
package_version() {
	sed -E "s/.*\((.*)\).*/\1+deb${RELEASE_NUMBERS[$1]}/; q" debian/changelog
}

# copy_source RELEASE FOLDER: the tree need not be a git clone. The copy gets the present time, because a Pi has no
# clock of its own, and Meson refuses files from the future.
copy_source() {
	mkdir -p "$2" &&
		tar --create --ignore-failed-read --exclude-vcs --exclude={'./build*',__pycache__,.mypy_cache} . |
		tar --extract --touch --no-same-owner --directory="$2" &&
		sed -i "1s/(.*) unstable;/($(package_version "$1")) $1;/" "$2/debian/changelog"
}

# build_packages RELEASE FOLDER [OPTION...]: leaves them in FOLDER. The options are those of dpkg-buildpackage.
# Its built-in dependencies would add only a C++ compiler.
build_packages() {
	copy_source "$1" "$2/bmsd" && env -C "$2/bmsd" dpkg-buildpackage --no-sign --ignore-builtin-builddeps "${@:3}"
}
