/* What a replay could not judge, said on standard error so that it never mixes with the results. */
#pragma once

#include "config/settings.h"
#include "replay/log_reader.h"

void caveats_note_all(const struct warning_list *warnings);
void caveats_before(const struct settings *settings, const struct log_facts *facts);
void caveats_after(const struct log_facts *facts);
