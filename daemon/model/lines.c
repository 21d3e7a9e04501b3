#include "model/lines.h"

#include <string.h>

/* A BQ769x0 needs at least 2 ms on TS1 to boot (SLUSBK2I, tBOOT). */
#define BOOT_PULSE_US (5 * MILLI)

bool pulse_boot_line(struct lines *lines, struct clock *clock, struct error *error)
{
	int raised = lines->set(lines, LINE_BOOT, true);
	clock->sleep_us(clock, BOOT_PULSE_US);
	int lowered = lines->set(lines, LINE_BOOT, false);

	if (raised < 0 || lowered < 0)
		return error_set(error, "cannot pulse the line afe.boot: %s",
				 strerror(-(raised < 0 ? raised : lowered)));
	return true;
}
