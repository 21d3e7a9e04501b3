/* Splits a timestamp into a time of day, a time zone and the remaining text, which is parsed as the day. */
#include "replay/dates_private.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

#include "units.h"

#define MINUTE_US (60 * MICRO)
#define HOUR_US (60 * MINUTE_US)
#define STAMP_BYTES 64

struct parsed_stamp {
	int64_t clock_us; /* since midnight: in UTC if the zone is known, else in local time */
	bool zone_known;
	char zone[8];
	char day[STAMP_BYTES];
};

/* Returns the number of digits consumed. */
static int take_number(const char **at, int digits_max, int *value)
{
	int digits = 0;

	for (*value = 0; digits < digits_max && isdigit((unsigned char)**at); digits++)
		*value = *value * 10 + *(*at)++ - '0';
	return digits;
}

static bool take_char(const char **at, char c)
{
	bool found = **at == c;

	*at += found;
	return found;
}

static int64_t take_fraction_us(const char **at)
{
	int64_t fraction_us = 0;

	if (take_char(at, '.') || take_char(at, ','))
		for (int64_t scale = MICRO / 10; isdigit((unsigned char)**at); scale /= 10)
			fraction_us += (*(*at)++ - '0') * scale;
	return fraction_us;
}

static void skip_spaces(const char **at)
{
	static const char narrow[] = "\xe2\x80\xaf"; /* newer systems put it before AM and PM */

	while (**at == ' ')
		++*at;
	if (**at == narrow[0] && strncmp(*at, narrow, strlen(narrow)) == 0)
		*at += strlen(narrow);
}

/*
 * Without a day, the hours may exceed 23, and the seconds are required, since 12:30 could also mean minutes
 * and seconds.
 */
static bool take_clock(const char **at, bool has_day, int64_t *clock_us)
{
	int hour, minute, second = 0;

	if (!take_number(at, 5, &hour) || !take_char(at, ':') || !take_number(at, 2, &minute))
		return false;
	bool has_seconds = take_char(at, ':');
	if (has_seconds ? !take_number(at, 2, &second) : !has_day)
		return false;
	*clock_us = minute * MINUTE_US + second * MICRO + (has_seconds ? take_fraction_us(at) : 0);

	skip_spaces(at);
	int half = tolower((unsigned char)**at);
	if ((half == 'a' || half == 'p') && tolower((unsigned char)(*at)[1]) == 'm') {
		if (hour > 12)
			return false;
		hour = hour % 12 + (half == 'p' ? 12 : 0);
		*at += 2;
	}
	*clock_us += hour * HOUR_US;
	return minute < 60 && second <= 60 && (hour < 24 || !has_day);
}

static bool take_zone(const char **at, struct parsed_stamp *stamp)
{
	/*
	 * Only elapsed time is needed, so a zone matters only if it changes within a log. The list therefore
	 * has just UTC and the common zones with daylight saving time.
	 */
	static const struct {
		const char *name;
		int hours;
	} zones[] = {
		{ "Z", 0 },	{ "UTC", 0 },	{ "GMT", 0 },	{ "BST", 1 },	{ "WET", 0 },  { "WEST", 1 },
		{ "CET", 1 },	{ "CEST", 2 },	{ "EET", 2 },	{ "EEST", 3 },	{ "EST", -5 }, { "EDT", -4 },
		{ "CST", -6 },	{ "CDT", -5 },	{ "MST", -7 },	{ "MDT", -6 },	{ "PST", -8 }, { "PDT", -7 },
		{ "AEST", 10 }, { "AEDT", 11 }, { "NZST", 12 }, { "NZDT", 13 },
	};
	size_t length = 0;

	skip_spaces(at);
	while (isalpha((unsigned char)**at) && length < sizeof stamp->zone - 1)
		stamp->zone[length++] = *(*at)++;

	bool behind = take_char(at, '-');
	if (behind || take_char(at, '+')) {
		int hours, minutes;

		if (!take_number(at, 2, &hours))
			return false;
		take_char(at, ':');
		take_number(at, 2, &minutes);
		stamp->clock_us += (behind ? 1 : -1) * (hours * HOUR_US + minutes * MINUTE_US);
		stamp->zone_known = true;
	}
	for (size_t i = 0; i < COUNT_OF(zones) && length > 0 && !stamp->zone_known; i++) {
		stamp->zone_known = strcmp(zones[i].name, stamp->zone) == 0;
		if (stamp->zone_known)
			stamp->clock_us -= zones[i].hours * HOUR_US;
	}
	return true;
}

static bool copy_text(char out[STAMP_BYTES], const struct csv_field *field)
{
	if (field->length >= STAMP_BYTES || memchr(field->text, '\0', field->length))
		return false;
	memcpy(out, field->text, field->length);
	out[field->length] = '\0';
	return true;
}

/* From 2001 to 2286, Unix time has ten digits of seconds, so the length gives the unit. */
bool dates_is_unix_time(const struct csv_field *time)
{
	size_t digits = 0;

	while (digits < time->length && isdigit((unsigned char)time->text[digits]))
		digits++;
	return digits == time->length && (digits == 13 || digits == 16 || digits == 19);
}

static int64_t unix_time_us(const struct csv_field *time)
{
	int64_t time_us = 0;

	for (size_t i = 0; i < 16; i++)
		time_us = time_us * 10 + (i < time->length ? time->text[i] - '0' : 0);
	return time_us;
}

/* The day is whatever stands before and after the clock, as in "Fri Mar 27 18:51:35 CDT 2026". */
static bool parse_stamp(const struct csv_field *time, const struct csv_field *day, struct parsed_stamp *stamp)
{
	char text[STAMP_BYTES];

	if (dates_is_unix_time(time)) {
		stamp->clock_us = unix_time_us(time);
		stamp->zone_known = true;
		return true;
	}
	if (!copy_text(text, time))
		return false;
	const char *at = strchr(text, ':');
	if (!at)
		return false;
	while (at > text && isdigit((unsigned char)at[-1]))
		at--;

	size_t before = at - text;
	while (before > 0 && strchr(" ,T_-", text[before - 1]))
		before--;
	bool has_own_day = at > text;
	if (!take_clock(&at, has_own_day || day, &stamp->clock_us) || !take_zone(&at, stamp))
		return false;
	if (!has_own_day)
		return *at == '\0' && (!day || (day->length > 0 && copy_text(stamp->day, day)));
	memcpy(mempcpy(stamp->day, text, before), at, strlen(at) + 1);
	return before > 0;
}

static bool parse_day_as(const char *text, const char *format, int64_t *day_us)
{
	struct tm day = { 0 };
	const char *rest = strptime(text, format, &day);
	int day_of_month = day.tm_mday;

	if (!rest || *rest || day.tm_year < 0)
		return false;

	/*
	 * time_t may have only 32 bits, so count the days here. Starting each year in March puts the leap day
	 * last.
	 */
	int year = day.tm_year + 1900, month = day.tm_mon;
	bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
	int month_days = month == 1 ? 28 + leap : 31 - month % 7 % 2;
	year -= month < 2;
	*day_us = 24 * HOUR_US *
		  (year * 365 + year / 4 - year / 100 + year / 400 + ((month + 10) % 12 * 153 + 2) / 5 +
		   day_of_month);
	return day_of_month <= month_days;
}

static bool parse_day(const char *text, enum date_order order, int64_t *day_us)
{
	static const char *const plain[] = {
		"%Y-%m-%d", "%Y/%m/%d",	 "%Y.%m.%d",	"%d %b %Y",	"%d-%b-%Y",    "%d-%b-%y",
		"%b %d %Y", "%b %d, %Y", "%a %b %d %Y", "%a, %d %b %Y", "%a %d %b %Y", "%a, %b %d, %Y",
	};
	static const char *const ordered[ORDER_COUNT][5] = {
		[DAY_FIRST] = { "%d/%m/%Y", "%d/%m/%y", "%d-%m-%Y", "%d.%m.%Y", "%d.%m.%y" },
		[MONTH_FIRST] = { "%m/%d/%Y", "%m/%d/%y", "%m-%d-%Y" },
	};

	for (size_t i = 0; i < COUNT_OF(plain); i++)
		if (parse_day_as(text, plain[i], day_us))
			return true;
	for (size_t i = 0; i < COUNT_OF(ordered[order]) && ordered[order][i]; i++)
		if (parse_day_as(text, ordered[order][i], day_us))
			return true;
	return false;
}

static bool take_day(struct date_parser *dates, const char day[STAMP_BYTES])
{
	if (strcmp(day, dates->day_text) == 0)
		return true;
	if (dates->started && dates->day_text[0] == '\0')
		return false; /* the rows before had only a time of day */
	for (enum date_order order = 0; order < ORDER_COUNT; order++)
		dates->ruled_out[order] |= !parse_day(day, order, &dates->day_us[order]);
	memcpy(dates->day_text, day, STAMP_BYTES);
	return !dates->ruled_out[DAY_FIRST] || !dates->ruled_out[MONTH_FIRST];
}

/*
 * Detects dates such as 26/03/27 and then 26/03/28, where only the last part changes. The year probably comes
 * first in those, and reading the day first would put them a year apart.
 */
static bool may_have_year_first(const char *before, const char *day)
{
	const size_t length = strlen("26/03/27"), front = strlen("26/03/");

	return strlen(before) == length && strlen(day) == length && !isalnum((unsigned char)day[front - 1]) &&
	       isdigit((unsigned char)day[front - 2]) && strncmp(before, day, front) == 0 &&
	       strcmp(before, day) != 0;
}

void dates_set_order(struct date_parser *dates, const struct column_unit *unit)
{
	dates->ruled_out[DAY_FIRST] = unit && strcmp(unit->name, "mdy") == 0;
	dates->ruled_out[MONTH_FIRST] = unit && strcmp(unit->name, "dmy") == 0;
}

bool dates_elapsed(struct date_parser *dates, const struct csv_field *time, const struct csv_field *day,
		   int64_t *elapsed_us, struct error *error)
{
	struct parsed_stamp stamp = { 0 };

	if (!parse_stamp(time, day, &stamp))
		return error_set(error, "is not a time; write seconds such as 12.5, or a date such as "
					"2026-03-27 18:51:35");
	if (may_have_year_first(dates->day_text, stamp.day))
		return error_set(error,
				 "is ambiguous: the year may come first; write it in full, as in 2026-03-27");
	if (!take_day(dates, stamp.day))
		return error_set(error, "has no valid date, or not in the form of the rows before; write "
					"each as 2026-03-27");
	if (!dates->started) {
		dates->started = true;
		dates->zone_known = stamp.zone_known;
		memcpy(dates->zone, stamp.zone, sizeof dates->zone);
		for (enum date_order order = 0; order < ORDER_COUNT; order++)
			dates->first_us[order] = dates->day_us[order] + stamp.clock_us;
	}
	if (stamp.zone_known != dates->zone_known ||
	    (!stamp.zone_known && strcmp(stamp.zone, dates->zone) != 0))
		return error_set(error, "changes the time zone by an unknown amount; give every row an "
					"offset such as +01:00");

	int64_t day_first_us = dates->day_us[DAY_FIRST] - dates->first_us[DAY_FIRST];
	int64_t month_first_us = dates->day_us[MONTH_FIRST] - dates->first_us[MONTH_FIRST];
	if (!dates->ruled_out[DAY_FIRST] && !dates->ruled_out[MONTH_FIRST] && day_first_us != month_first_us)
		return error_set(error, "is ambiguous: the day or the month may come first; say which with "
					"--columns time_dmy=COLUMN or time_mdy=COLUMN");
	*elapsed_us = (dates->ruled_out[DAY_FIRST] ? month_first_us : day_first_us) + stamp.clock_us;
	return true;
}
