# shellcheck shell=bash
# Turns on the I²C bus of a Raspberry Pi. It needs as_root() from packages.sh.

# has_setting FILE LINE: whether config.txt gives this line to every model. Of two values of a parameter, the last counts.
has_setting() {
	awk -v wanted="$2" '
		BEGIN { split(wanted, parts, "="); parameter = parts[1] == "dtparam" ? "^dtparam=" parts[2] "(=|$)" : "^$ " }
		{ sub(/[ \t\r]+$/, "") }
		/^\[/ { filtered = $0 != "[all]" }
		$0 == wanted { found = found || !filtered; next }
		$0 ~ parameter { found = 0 }
		END { exit !found }' "$1"
}

# append_lines FILE LINE...: keeps to the file's kind of line ending, and first ends its last line if need be.
append_lines() {
	local ending=$'\n' lines=("${@:2}")

	! grep -qs $'\r$' "$1" || ending=$'\r\n'
	[[ ! -s $1 || -z $(tail -c 1 "$1") ]] || lines=('' "${lines[@]}")
	printf "%s$ending" "${lines[@]}" | as_root tee -a "$1" >/dev/null
	sync "$1"
}

# agrees QUESTION: there is no default, since Enter may have been pressed during the build.
agrees() {
	local reply

	while read -r -p "$1 [y/n] " reply; do
		case ${reply,,} in
		y | yes) return 0 ;;
		n | no) return 1 ;;
		esac
	done
	return 1
}

# offer_i2c ROOT yes|no|ask: ROOT is empty, except in tests. It sets `needs_reboot` if the settings are not yet in force.
# shellcheck disable=SC2034 # for the script that sources this file
offer_i2c() {
	local config=$1/boot/firmware/config.txt modules=$1/etc/modules-load.d/i2c-dev.conf model=$1/proc/device-tree/model
	local bus=/dev/i2c-1 wanted=(dtparam=i2c_arm=on dtparam=strict_gpiod) missing=() line has_module=

	needs_reboot=
	if [[ ! -f $config ]] || ! grep -qas '^Raspberry Pi' "$model"; then
		[[ $2 != yes ]] || echo "This is not a Raspberry Pi with $config, so --i2c does nothing."
		return 0
	fi
	# A BQ769x2 stretches the clock, which the controller of a Pi 4 or older gets wrong. The software bus suits every chip.
	# But a pack that is set up on the hardware bus must keep it.
	if ! grep -qaE 'Pi (Compute Module )?5' "$model" && ! grep -qs '^[^#]*"/dev/i2c-1"' "$1"/etc/bmsd/*.conf; then
		bus=/dev/i2c-3
		wanted=(dtparam=i2c_arm=off dtparam=strict_gpiod 'dtoverlay=i2c-gpio,bus=3,i2c_gpio_sda=2,i2c_gpio_scl=3')
	fi
	for line in "${wanted[@]}"; do
		has_setting "$config" "$line" || missing+=("$line")
	done
	! grep -qsE '^i2c[-_]dev\s*$' "$1"/etc/modules{,-load.d/*.conf} || has_module=yes
	if ((${#missing[@]} == 0)) && [[ $has_module ]]; then
		echo "I²C is already set up, as $bus."
		[[ -e $1$bus ]] || needs_reboot=yes
		return 0
	fi

	echo
	echo "bmsd needs I²C on GPIO 2 and 3, as $bus. These lines set it up:"
	((${#missing[@]} == 0)) || printf '%s\n' "  in $config:" '    [all]' "${missing[@]/#/    }"
	[[ $has_module ]] || printf '%s\n' "  in $modules:" '    i2c-dev'
	echo "With strict_gpiod, the Pi stops driving the FETs' lines if bmsd dies."
	[[ $bus == /dev/i2c-1 ]] || printf '%s\n' "This is a software bus, as this Pi's own controller fails with a BQ769x2." \
		"It replaces /dev/i2c-1, so other devices on those pins must move to $bus."
	if [[ $2 == no ]] || { [[ $2 == ask ]] && ! { [[ -t 0 ]] && agrees "Add them?"; }; }; then
		echo "They were not added. Add them and reboot, or run this again with --i2c."
		return 0
	fi

	if ((${#missing[@]})); then
		as_root cp --backup=numbered "$config" "$config.before-bmsd"
		append_lines "$config" '[all]' "${missing[@]}"
		echo "The old file is kept as $config.before-bmsd."
	fi
	if [[ ! $has_module ]]; then
		as_root mkdir -p "${modules%/*}"
		append_lines "$modules" i2c-dev
	fi
	echo "The lines were added."
	needs_reboot=yes
}
