/*
 * Turns off what a claim file lists, except what a running daemon holds. An error is printed on standard
 * error, and the rest is still turned off.
 */
#pragma once

#include "hw/claim_file.h"

/*
 * Skips a line that one of the `newer` claims gives to the secondary or lists with the opposite polarity,
 * since driving it could blow a fuse or turn a FET on.
 */
bool failsafe_lines_off(const struct claim_file *file, const struct claim_file_list *newer);

bool failsafe_chip_off(const struct claim_file *file);

/* Whether a running daemon has the board's AFE. */
bool chip_is_claimed(const struct board *board);
