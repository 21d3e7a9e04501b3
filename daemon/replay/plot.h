/* Writes the SVG file of --plot. */
#pragma once

#include "replay/plot_data.h"

/* Calls plot_finish() itself. The caller must check the file for write errors. */
void plot_write(FILE *file, struct plot_data *plot, const char *pack_name, const struct run_report *report);
