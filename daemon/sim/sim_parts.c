/* The simulator's own facts about each chip. They repeat the drivers' on purpose, as a check on them. */
#include "sim/sim_state_private.h"

/* The counts of cells are from SLUSE14B, SLUSE13B and SLUSBK2I 5, and the maps from its tables 9-2 to 9-4. */
static const struct sim_part bq76942 = { 3, 10 };
static const struct sim_part bq76952 = { 3, 16 };
static const struct sim_part bq76920 = { 3, 5, { 0x13, 0x17, 0x1F } };
static const struct sim_part bq76930 = { 6, 10, { 0x273, 0x277, 0x2F7, 0x2FF, 0x3FF } };
static const struct sim_part bq76940 = { 9, 15, { 0x4E73, 0x4E77, 0x4EF7, 0x5EF7, 0x5EFF, 0x5FFF, 0x7FFF } };

#define AS_ROW(id, name, family, ...) { &(name), &sim_##family##_model },
const struct sim_chip sim_chips[CHIP_COUNT] = { CHIP_TABLE(AS_ROW) };

uint16_t sim_part_inputs(const struct sim_part *part, int cells)
{
	if (part->input_maps[0])
		return part->input_maps[cells - part->min_cells];
	return (uint16_t)(((1U << (cells - 1)) - 1) | 1U << (part->max_cells - 1));
}
