#!/bin/bash
# check-pure.sh OUTPUT ROOT NM SOURCE... -- COMPILER...
# Fails if the sources use anything from outside but arithmetic and functions on memory and strings. They are
# compiled here without the build's flags, so that no sanitizer or hardening adds calls, and no optimiser hides one.
set -euo pipefail

output=$1 root=$2 nm=$3 sources=() status=0
shift 3
while [[ $1 != -- ]]; do
	sources+=("$1")
	shift
done
shift
compile=("$@" -std=c17 -D_GNU_SOURCE -O0 -fno-stack-protector -fno-sanitize=all -U_FORTIFY_SOURCE "-I$root/include" "-I$root/daemon")

pure='mem(cmp|cpy|move|set)|str(case)?cmp|strlen|l?l?abs'
pure+='|ceil|copysign|erfc|exp|fabs|floor|fmax|fmin|hypot|log|l?l?round|pow|sqrt'
# What a compiler calls for arithmetic that the processor lacks, and to find its data.
helpers='__aeabi_.*|__[a-z]+[sdt][if][234]?|_GLOBAL_OFFSET_TABLE_|\.TOC\.|_gp_disp'

"${compile[@]}" -MM -MT "$output" "${sources[@]}" >"$output.d"
"${compile[@]}" -r -nostdlib -o "$output" "${sources[@]}"
symbols=$("$nm" --undefined-only --portability "$output")
while read -r symbol _; do
	[[ -z $symbol || $symbol =~ ^($pure|$helpers)$ ]] && continue
	echo "$(dirname "${sources[0]}"): uses $symbol, but must stay free of I/O, clocks, the heap and other modules" >&2
	status=1
done <<<"$symbols"

((status == 0)) || rm "$output"
exit "$status"
