#include "claim.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "gates_off.h"
#include "gpio.h"
#include "i2c.h"

struct claim {
	int lock; /* -1 for a simulated board */
};

static bool is_same_chip(const struct board *a, const struct board *b)
{
	char first[PATH_MAX], second[PATH_MAX];

	return a->address == b->address && realpath(a->bus_path, first) && realpath(b->bus_path, second) &&
	       strcmp(first, second) == 0;
}

static bool shares_a_line(const struct board *old, const struct board *board)
{
	for (enum line_role i = 0; i < LINE_FIRST_INPUT; i++)
		for (enum line_role j = 0; j < LINE_COUNT; j++)
			if (gpio_same_line(&old->lines[i], &board->lines[j]))
				return true;
	return false;
}

/* Errors are only reported: the record of a mistyped line must not keep the mended config from running. */
static void take_over(const struct record *old, const struct board *board)
{
	const bool same_chip = is_same_chip(&old->board, board);

	if (!same_chip && is_live(&old->board))
		return;
	turn_lines_off(old, &(struct records){ &(struct record){ .board = *board }, 1 });
	if (!same_chip && shares_a_line(&old->board, board)) {
		/* That wiring is no more, and its record would have gates-off drive lines with a new meaning.
		 */
		turn_chip_off(old);
		unlink(old->path);
	}
}

static bool lock_and_record(struct claim *claim, const struct board *board, struct error *error)
{
	struct records old = { 0 };

	claim->lock = i2c_lock(board->bus_path, board->address, I2C_HOLD_FOR_LIFE, error);
	if (claim->lock < 0)
		return false;
	records_read(&old);
	for (size_t i = 0; i < old.count; i++)
		take_over(&old.items[i], board);
	free(old.items);
	return record_write(board, error);
}

struct claim *claim_take(const struct board *board, struct error *error)
{
	struct claim *claim = malloc(sizeof *claim);

	if (!claim) {
		fail(error, "out of memory");
		return NULL;
	}
	claim->lock = -1;
	if (board->simulated || lock_and_record(claim, board, error))
		return claim;
	claim_release(claim);
	return NULL;
}

void claim_release(struct claim *claim)
{
	if (claim && claim->lock >= 0)
		close(claim->lock);
	free(claim);
}
