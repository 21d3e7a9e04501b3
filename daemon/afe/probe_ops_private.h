/* A family's part in a survey. */
#pragma once

#include "afe/afe_probe.h"
#include "afe/driver_private.h"
#include "units.h"

/* Between the two looks at the inputs: long enough for one with an open wire to drift. */
#define SURVEY_WATCH_US (2500 * MILLI)

/* Of the board, only the address and some chip of the family are set. */
struct surveyor {
	enum chip smallest;
	/* Writes nothing. */
	bool (*recognises)(struct afe *afe);
	/* Sets the board's chip as soon as it knows it. */
	bool (*measure)(struct afe *afe, struct survey *survey, struct error *error);
};

extern const struct surveyor bq769x0_surveyor, bq769x2_surveyor;
