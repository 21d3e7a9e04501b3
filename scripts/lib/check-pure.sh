#!/bin/bash
# check-pure.sh OUTPUT INCLUDE_DIRECTORY NM 'HEADER...' SOURCE... -- COMPILER...
# Fails if the sources include a header of ours other than their folder's and those named, or use anything from
# outside but arithmetic and functions on memory and strings. They are compiled here without the build's flags,
# so that no sanitizer or hardening adds calls, and no optimiser hides one.
set -euo pipefail

output=$1 include=$2 nm=$3 headers=$4 sources=() status=0
shift 4
while [[ $1 != -- ]]; do
	sources+=("$1")
	shift
done
shift
folder=$(dirname "${sources[0]}")
compile=("$@" -std=c17 -D_GNU_SOURCE -O0 -fno-stack-protector -fno-sanitize=all -U_FORTIFY_SOURCE "-I$include")

pure='mem(cmp|cpy|move|set)|str(case)?cmp|strlen|l?l?abs'
pure+='|ceil|copysign|exp|fabs|floor|fmax|fmin|hypot|log|l?l?round|pow|sqrt'
# What a compiler calls for arithmetic that the processor lacks, and to find its data.
helpers='__aeabi_.*|__[a-z]+[sdt][if][234]?|_GLOBAL_OFFSET_TABLE_|\.TOC\.|_gp_disp'

"${compile[@]}" -MM -MT "$output" "${sources[@]}" >"$output.d"
while read -r header; do
	name=${header##*/}
	[[ $header -ef $folder/$name || ($header -ef $include/$name && " $headers " == *" $name "*) ]] && continue
	echo "$folder: includes $header, but may only include its own headers and $headers" >&2
	status=1
done < <(grep -oP '(\\ |\S)+\.h\b' "$output.d" | sed 's/\\ / /g' | sort -u)

"${compile[@]}" -r -nostdlib -o "$output" "${sources[@]}"
symbols=$("$nm" --undefined-only --portability "$output")
while read -r symbol _; do
	[[ -z $symbol || $symbol =~ ^($pure|$helpers)$ ]] && continue
	echo "$folder: uses $symbol, but must stay free of I/O, clocks, the heap and other modules" >&2
	status=1
done <<<"$symbols"

((status == 0)) || rm "$output"
exit "$status"
