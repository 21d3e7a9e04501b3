/* Writes the file of --samples: each reading in bmsd's own columns, with the FET states, faults and SoC. */
#pragma once

#include "fault.h"
#include "gauge/gauge.h"
#include "replay/log_reader.h"

struct sample_row {
	int64_t time_us;
	fet_set fets;
	fault_set faults;
	const struct reading *reading; /* values that it lacks are left empty */
	const struct gauge *gauge;     /* NULL if there is no gauge */
	const char *more;	       /* further fields, each after a comma */
};

void samples_write_header(FILE *file, const struct log_info *info, bool has_gauge, const char *more);
void samples_write_row(FILE *file, const struct log_info *info, const struct sample_row *row);
