/* Parses dates and times of day in the many forms that loggers write, as time elapsed since the first row. */
#pragma once

#include "replay/column_names.h"

enum date_order { DAY_FIRST, MONTH_FIRST, ORDER_COUNT };

/*
 * A date such as 03/04/2026 is ambiguous, so both orders of day and month are tracked. A date that is valid
 * in only one order rules out the other. If both remain and give different elapsed times, that is an error.
 * Zero the struct to start.
 */
struct date_parser {
	bool ruled_out[ORDER_COUNT];
	bool started, zone_known;
	char zone[8];
	int64_t first_us[ORDER_COUNT];

	/* The last day parsed is cached, since most rows repeat it. */
	char day_text[64];
	int64_t day_us[ORDER_COUNT];
};

/* Applies the time's unit if it is "dmy" or "mdy". It may be NULL. */
void dates_set_order(struct date_parser *dates, const struct column_unit *unit);

/* Recognises the Unix times that databases export: whole milliseconds, microseconds or nanoseconds. */
bool dates_is_unix_time(const struct csv_field *time);

/* `day` is the field of a separate date column, or NULL. The error is worded to follow the field's text. */
bool dates_elapsed(struct date_parser *dates, const struct csv_field *time, const struct csv_field *day,
		   int64_t *elapsed_us, struct error *error);
