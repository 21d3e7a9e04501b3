/* The file of --samples: each reading in bmsd's own columns, with what the rules and the gauge made of it. */
#pragma once

#include "gauge.h"
#include "log.h"
#include "rules.h"

void samples_write_header(FILE *file, const struct log_facts *facts, bool gauged);
void samples_write_row(FILE *file, const struct log_facts *facts, const struct reading *reading,
		       const struct rules *rules, const struct gauge *gauge); /* NULL unless gauged */
