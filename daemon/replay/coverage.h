/* What a replay could not judge, said on standard error so that it never mixes with the results. */
#pragma once

#include "config/settings.h"
#include "replay/log_reader.h"

void print_warnings(const struct warning_list *warnings);
void coverage_before(const struct settings *settings, const struct log_info *info);
void coverage_after(const struct log_info *info);
