/* Undoing a record. Both spare what a live daemon holds, report on standard error and go on after an error.
 */
#pragma once

#include "record.h"

/* Spares a line that one of `authority` gives to the secondary, or has the other way up. */
bool turn_lines_off(const struct record *record, const struct records *authority);

bool turn_chip_off(const struct record *record);
