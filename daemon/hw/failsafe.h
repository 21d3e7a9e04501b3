/* Undoing a record. Errors go to standard error and stop nothing. What a live daemon holds is spared. */
#pragma once

#include "hw/claim_file.h"

/* Spares a line that one of `authority` gives to the secondary, or has the other way up. */
bool failsafe_lines_off(const struct claim_file *file, const struct claim_file_list *newer);

bool failsafe_chip_off(const struct claim_file *file);

/* True if a daemon has the board's chip. */
bool chip_is_claimed(const struct board *board);
