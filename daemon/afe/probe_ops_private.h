/* What each family of chips provides for `bmsd probe`. */
#pragma once

#include "afe/afe_probe.h"
#include "afe/driver_private.h"

/* The time between two readings of the inputs. It is long enough for an input with an open wire to drift. */
#define AFE_PROBE_DRIFT_US (2500 * MILLI)

/* In the afe that these get, the board has only its address and some chip of the family. */
struct probe_ops {
	enum chip smallest; /* assumed until measure() knows better */
	/* Tells whether the device belongs to this family, without writing to it. */
	bool (*recognises)(struct afe *afe);
	/* Fills in the probe's result, and sets afe->board.chip as soon as it knows the chip. */
	bool (*measure)(struct afe *afe, struct afe_probe *probe, struct error *error);
};

#define DECLARE_PROBE_OPS(family) extern const struct probe_ops family##_probe_ops;
CHIP_FAMILY_TABLE(DECLARE_PROBE_OPS)
