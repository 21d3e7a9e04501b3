/* The file of --samples: each reading in bmsd's own columns, with what the rules made of it. */
#pragma once

#include "log.h"
#include "rules.h"

void samples_write_header(FILE *file, const struct log_facts *facts);
void samples_write_row(FILE *file, const struct log_facts *facts, const struct reading *reading,
		       const struct rules *rules);
