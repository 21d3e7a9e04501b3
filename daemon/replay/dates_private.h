/* Dates and times of day as loggers spell them, counted from the first. */
#pragma once

#include "replay/csv.h"

enum date_order { DAY_FIRST, MONTH_FIRST, ORDER_COUNT };

/* Both orders of day and month are followed, until a date rules one out or they disagree. Starts as zeros. */
struct date_parser {
	bool ruled_out[ORDER_COUNT];
	bool started, zone_known;
	char zone[8];
	int64_t first_us[ORDER_COUNT];

	/* Most rows repeat the day of the row before. */
	char day_text[64];
	int64_t day_us[ORDER_COUNT];
};

/* `day` is the field of a date column, or NULL. The error is a cause, to follow the field's text. */
bool dates_elapsed(struct date_parser *dates, const struct csv_field *time, const struct csv_field *day,
		   int64_t *elapsed_us, struct error *error);
