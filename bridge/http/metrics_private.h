/* The picture in Prometheus's text format. Pure. */
#pragma once

#include "core/site.h"

void metrics_write(FILE *out, const struct site_snapshot *snapshot);
