# Prints the made-up log of docs/replay.svg: a charge until one cell is too full, a rest, a stalled motor, and a
# hot drive until the weakest cell is empty. The current stops soon after each trip, as it would behind a gate.
function rested(soc) {
	return 3.42 + 0.5 * soc + 0.27 * soc * soc - 0.7 * exp(-14 * soc)
}

function demand(minute) {
	if (minute < 5 || empty || (minute < 70 && full > 1))
		return 0
	if (minute < 70)
		return 30
	if (minute == 78)
		return -125
	return minute < 86 ? 0 : -38 + 15 * sin(minute / 1.7) + 9 * sin(minute / 0.6)
}

BEGIN {
	if (!cells)
		cells = 4
	printf "time_s,current_a,temp1_c,temp2_c"
	for (cell = 1; cell <= cells; cell++) {
		printf ",cell%d_v", cell
		soc[cell] = 0.45 + 0.06 * sin(cell * 0.8 + 1)
	}
	print ""
	for (second = 0; second <= 10800; second += 30) {
		amperes = demand(second / 60)
		heat += (amperes * amperes / 55 - heat) / 50
		sag += (amperes * 0.0012 - sag) / 8
		printf "%d,%.1f,%.1f,%.1f", second, amperes, 21 + heat, 20 + 0.7 * heat
		for (cell = 1; cell <= cells; cell++) {
			soc[cell] += amperes * 30 / 3600 / 50
			volts = rested(soc[cell]) + sag + amperes * 0.002
			full += 2 * (volts > 4.251)
			empty += volts < 2.699
			printf ",%.3f", volts
		}
		print ""
	}
}
