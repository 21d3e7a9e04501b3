/* The picture of --plot, as SVG. */
#pragma once

#include "replay/plot_data.h"

/* Finishes the trace. The caller checks the file for errors. */
void plot_write(FILE *file, struct plot_data *plot, const char *pack_name,
		const struct profile *const profiles[PROTECTOR_COUNT], const struct run_report *report);
