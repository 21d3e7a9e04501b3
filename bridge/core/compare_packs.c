/* Finds the packs that must not be connected in parallel, for good or for the moment. */
#include <math.h>
#include <string.h>

#include "core/battery_private.h"

/* Packs of different chemistries can share a voltage if the middles of their ranges are this close. */
#define UNLIKE_SHARE 0.1
/*
 * The warning of packs that are apart starts and ends at these shares of their voltage. At 51 V the first is
 * 1 V, which drives about 30 A between two packs of 15 mΩ each.
 */
#define APART_SHARE 0.02
#define CLOSE_SHARE 0.015

static bool are_unlike(const struct pack *one, const struct pack *other)
{
	const bool differ_in_chemistry =
		*one->chemistry && *other->chemistry && strcmp(one->chemistry, other->chemistry) != 0;

	if (one->rated.cell_count != other->rated.cell_count && !differ_in_chemistry)
		return true;
	return differ_in_chemistry &&
	       fabs(one->middle_v - other->middle_v) > UNLIKE_SHARE * fmin(one->middle_v, other->middle_v);
}

double voltage_gap_v(const struct pack *pack, const struct pack *packs, int count)
{
	double gap_v = 0;

	for (const struct pack *other = packs; other < packs + count; other++) {
		const double above_v = pack->figures[PACK_V] - other->figures[PACK_V];

		if (pack->blocked & (above_v > 0 ? FET_DISCHARGE : FET_CHARGE) && fabs(above_v) > fabs(gap_v))
			gap_v = above_v;
	}
	return gap_v;
}

void battery_compare_packs(struct battery *battery, const struct pack *packs)
{
	for (int i = 0; i < battery->pack_count; i++) {
		const struct pack *pack = &packs[i];
		const double share = battery->apart & PACK_BIT(i) ? CLOSE_SHARE : APART_SHARE;

		if (!packs[battery->first_rated].rated.cell_count)
			battery->first_rated = i;
		if (pack->rated.cell_count && are_unlike(&packs[battery->first_rated], pack))
			battery->unlike |= PACK_BIT(i);
		if (fabs(voltage_gap_v(pack, packs, battery->pack_count)) > share * pack->figures[PACK_V])
			battery->apart |= PACK_BIT(i);
		else if (pack->available)
			battery->apart &= ~PACK_BIT(i);
	}
}
