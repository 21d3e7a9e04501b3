/* The means and extremes of the readings over an interval. This is one row of the history. */
#pragma once

#include <stdint.h>

enum summary_field {
	SUMMARY_PACK_V,
	SUMMARY_CURRENT_A,
	SUMMARY_SOC_PCT,
	SUMMARY_CELL_MIN_V,
	SUMMARY_CELL_MAX_V,
	SUMMARY_TEMP_MIN_C,
	SUMMARY_TEMP_MAX_C,
	SUMMARY_CURRENT_MIN_A,
	SUMMARY_CURRENT_MAX_A,
	SUMMARY_FIELDS,
};

struct summary {
	int64_t unix_us;	       /* of its start */
	double measured_s;	       /* the time that its readings cover; above 0 */
	double values[SUMMARY_FIELDS]; /* NAN if not known */
};
