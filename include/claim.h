/* The record, in the runtime directory, of the lines and the chip that a daemon holds. */
#pragma once

#include "board.h"
#include "failure.h"

struct claim;

/* Records the board and locks the record, before anything is driven. NULL if it cannot, as when another has
 * it. */
struct claim *claim_take(const struct board *board, struct error *error);

/* Unlocks it. The record stays, for `bmsd gates-off`. */
void claim_release(struct claim *claim);
