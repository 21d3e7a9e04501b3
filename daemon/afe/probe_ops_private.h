/* A family's part in a survey. */
#pragma once

#include "afe/afe_probe.h"
#include "afe/driver_private.h"
#include "units.h"

/* Between the two looks at the inputs: long enough for one with an open wire to drift. */
#define AFE_PROBE_DRIFT_US (2500 * MILLI)

/* Of the board, only the address and some chip of the family are set. */
struct probe_ops {
	enum chip smallest;
	/* Writes nothing. */
	bool (*recognises)(struct afe *afe);
	/* Sets the board's chip as soon as it knows it. */
	bool (*measure)(struct afe *afe, struct afe_probe *probe, struct error *error);
};

#define DECLARE_PROBE_OPS(family) extern const struct probe_ops family##_probe_ops;
CHIP_FAMILY_TABLE(DECLARE_PROBE_OPS)
