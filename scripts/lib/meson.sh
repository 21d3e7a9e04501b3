# shellcheck shell=bash

# configure DIRECTORY [OPTION...]: speaks only if it fails.
configure() {
	local log again=()

	[[ ! -e $1/build.ninja ]] || again=(--reconfigure)
	log=$(meson setup "${again[@]}" "$@" 2>&1) || {
		echo "$log" >&2
		return 1
	}
}

# run_suites DIRECTORY [SUITE...]: builds, runs the Criterion suites, and closes with the sum of their tests.
run_suites() {
	local build=$1 log=$1/meson-logs/testlog.txt status=0

	ninja -C "$build" || return
	rm -f "$log"
	meson test -C "$build" --no-rebuild --print-errorlogs --test-args=--color=never "${@:2}" || status=$?
	# A suite that crashed or timed out has no synthesis, and must not look like a pass.
	awk -v status="$status" '
		/Synthesis: Tested:/ { passed += $7; failed += $10 }
		END {
			if (status && !failed) failed = 1
			printf "%d passed, %d failed\n", passed, failed
			exit failed || !passed
		}' "$log"
}
