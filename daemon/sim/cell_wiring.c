/* Where a person who follows TI's datasheets connects the cells. */
#include "sim/sim_inputs_private.h"

static const struct {
	int fewest, most;
	uint16_t inputs[7]; /* of a BQ769x0, from the fewest cells on (SLUSBK2I, tables 9-2 to 9-4) */
} parts[CHIP_COUNT] = {
	[CHIP_BQ76942] = { 3, 10 },
	[CHIP_BQ76952] = { 3, 16 },
	[CHIP_BQ76920] = { 3, 5, { 0x0013, 0x0017, 0x001F } },
	[CHIP_BQ76930] = { 6, 10, { 0x0273, 0x0277, 0x02F7, 0x02FF, 0x03FF } },
	[CHIP_BQ76940] = { 9, 15, { 0x4E73, 0x4E77, 0x4EF7, 0x5EF7, 0x5EFF, 0x5FFF, 0x7FFF } },
};

bool wiring_check_count(enum chip chip, int cells, struct error *error)
{
	return (cells >= parts[chip].fewest && cells <= parts[chip].most) ||
	       error_set(error, "this chip takes %d to %d cells; correct the count or afe.chip",
			 parts[chip].fewest, parts[chip].most);
}

uint16_t wiring_inputs(enum chip chip, int cells)
{
	/* A BQ769x2 needs the top cell on its top input. The others fill the inputs from the bottom. */
	if (is_bq769x2(chip))
		return (uint16_t)(((1U << (cells - 1)) - 1) | 1U << (parts[chip].most - 1));
	return parts[chip].inputs[cells - parts[chip].fewest];
}
