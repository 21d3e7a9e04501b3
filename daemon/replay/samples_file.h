/* The file of --samples: each reading in bmsd's own columns, with what the rules and the gauge made of it. */
#pragma once

#include "fault.h"
#include "gauge/gauge.h"
#include "replay/log_reader.h"

struct sample_row {
	int64_t time_us;
	fet_set fets;
	fault_set faults;
	const struct reading *reading; /* what it lacks is left empty */
	const struct gauge *gauge;     /* NULL unless gauged */
	const char *more;	       /* further fields, each after a comma */
};

void samples_write_header(FILE *file, const struct log_info *info, bool has_gauge, const char *more);
void samples_write_row(FILE *file, const struct log_info *info, const struct sample_row *row);
