/* Writes a snapshot of the site in Prometheus's text format. */
#pragma once

#include "core/site.h"

void metrics_write(FILE *out, const struct site_snapshot *snapshot);
