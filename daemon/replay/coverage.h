/*
 * Notes on what a replay cannot check, such as rules that lack a column. They go to standard error, so that
 * they never mix with the results.
 */
#pragma once

#include "config/settings.h"
#include "replay/log_reader.h"

void print_warnings(const struct warning_list *warnings);
/* Call the first before the replay, for the config and the columns, and the second after it, for odd rows. */
void coverage_before(const struct settings *settings, const struct log_info *info);
void coverage_after(const struct log_info *info);
