/* The steps of battery_update() that have files of their own. */
#pragma once

#include "core/battery.h"

/* Sets `first_rated`, `unlike` and `apart`. */
void battery_compare_packs(struct battery *battery, const struct pack *packs);

/* Sets the four limits and their sources. All the other members must be up to date. */
void battery_set_limits(struct battery *battery, struct pack *packs, int64_t now_us);

/*
 * Returns how far the pack is above or below another, where only its own FET keeps a current from flowing
 * between them. Returns 0 if there is no such pack.
 */
double voltage_gap_v(const struct pack *pack, const struct pack *packs, int count);
