/* What the gauge assumes about a pack before it has seen any of its data. */
#pragma once

#include "gauge/ekf_private.h"

/*
 * Most packs are close to their config and to the tables, but a few are far off in one respect. One Gaussian
 * that was wide enough for those would make every pack follow the voltage's errors. So each kind of pack gets
 * filters of its own, and the data decide between them.
 */
enum pack_kind { PACK_USUAL, PACK_POOR_SENSOR, PACK_OTHER_CAPACITY, PACK_ODD_CURVE, PACK_KINDS };

_Static_assert(PACK_KINDS == GAUGE_PACK_KINDS, "gauge_state.h sizes the arrays");

/* Sets a filter's weight and all its states to the priors of that kind. */
void pack_kind_prior(struct ekf *ekf, enum pack_kind kind, const struct cell_table *table);
