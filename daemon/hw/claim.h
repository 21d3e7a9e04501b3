/*
 * A daemon's hold on its chip, and the record of that chip and its lines for `bmsd gates-off`. Records are in
 * $RUNTIME_DIRECTORY, else /run/bmsd, else $XDG_RUNTIME_DIR/bmsd.
 */
#pragma once

#include <stddef.h>

#include "error.h"
#include "model/board.h"

struct claim;

/*
 * Call it before anything is driven. Locks the chip, turns off the lines that dead daemons left, and records
 * the board. A simulated board needs none of that. NULL on failure, as when another daemon has the chip.
 */
struct claim *claim_take(const struct board *board, struct error *error);

/*
 * For a chip that is yet to be found: locks each address where it may be, and turns off the lines that dead
 * daemons of those addresses left. It records nothing. NULL on failure.
 */
struct claim *claim_for_scan(const struct board *board, const uint8_t *addresses, size_t count,
			     struct error *error);

/* Unlocks the chip, once it and the lines are let go. The record stays. Takes NULL too. */
void claim_release(struct claim *claim);
