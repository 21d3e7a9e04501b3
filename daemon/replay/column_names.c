/* The headers and units that a replay recognises. */
#include "replay/column_names.h"

#include <ctype.h>
#include <string.h>

#include "model/reading.h"
#include "units.h"

#define LETTERS_MAX 40
#define NUMBER_MAX 9999
#define STEMS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/* clang-format off */
static const struct column_unit time_units[] = {
	{ "s", 1, 1 }, { "sec", 1, 1 }, { "seconds", 1, 1 }, { "ms", 1, 1000 }, { "min", 60, 1 }, { "h", 3600, 1 },
	{ "dmy", 1, 1 }, { "mdy", 1, 1 }, { "utc", 1, 1 }, { 0 },
};
static const struct column_unit volts[] = { { "v", 1, 1 }, { "volt", 1, 1 }, { "volts", 1, 1 }, { "mv", 1, 1000 }, { 0 } };
static const struct column_unit amperes[] = { { "a", 1, 1 }, { "amp", 1, 1 }, { "amps", 1, 1 }, { "ma", 1, 1000 }, { 0 } };
static const struct column_unit degrees[] = {
	{ "c", 1, 1 }, { "degc", 1, 1 }, { "f", 5, 9, -32 }, { "degf", 5, 9, -32 }, { 0 },
};
static const struct column_unit none[] = { { 0 } };

const struct role_info roles[ROLE_COUNT] = {
	[ROLE_TIME]       = { "the time",              "time_s",       1,
			      STEMS("time", "timestamp", "datetime", "unixtime", "elapsed", "elapsedtime", "dpttime"),
			      time_units },
	[ROLE_DATE]       = { "the date",              "date",         1, STEMS("date"), none },
	[ROLE_DIRECTION]  = { "the direction",         "direction",    1, STEMS("direction"), none },
	[ROLE_CELL]       = { "cell",                  "cells_v",      CELLS_MAX,
			      STEMS("cell", "cells", "cellvoltage", "voltagecell", "vcell"), volts },
	[ROLE_CURRENT]    = { "the current",           "current_a",    1,
			      STEMS("current", "packcurrent", "batterycurrent"), amperes },
	[ROLE_TEMP]       = { "temperature",           "temps_c",      SENSORS_MAX,
			      STEMS("temp", "temps", "temperature", "celltemp", "celltemperature", "temperaturesensor",
				    "temperaturecell"),
			      degrees },
	[ROLE_BOARD_TEMP] = { "the board temperature", "board_temp_c", 1,
			      STEMS("boardtemp", "boardtemperature"), degrees },
	[ROLE_LOAD]       = { "load",                  "load",         1, STEMS("load"), none },
	[ROLE_CHARGER]    = { "charger",               "charger",      1, STEMS("charger"), none },
	[ROLE_LOCK]       = { "lock",                  "lock",         1, STEMS("lock"), none },
	[ROLE_OPEN_WIRE]  = { "open_wire",             "open_wire",    1, STEMS("openwire"), none },
};
/* clang-format on */

/*
 * Reduces a header to its lower-case letters and its number; it fails if there are two numbers. Punctuation,
 * degree signs and no-break spaces are dropped, in UTF-8 or Latin-1. Other symbols are kept, so that "Time
 * (µs)" is never taken for seconds.
 */
static bool simplify(const struct csv_field *field, char letters[LETTERS_MAX], int *number)
{
	static const char celsius[] = "\xe2\x84\x83";
	size_t length = 0;

	*number = NO_NUMBER;
	for (size_t i = 0; i < field->length; i++) {
		unsigned char c = field->text[i];

		if (field->length - i >= strlen(celsius) &&
		    memcmp(field->text + i, celsius, strlen(celsius)) == 0) {
			c = 'c';
			i += strlen(celsius) - 1;
		}
		if (isdigit(c)) {
			if (*number != NO_NUMBER && !isdigit((unsigned char)field->text[i - 1]))
				return false;
			*number = (int)min64(max64(*number, 0) * 10 + c - '0', NUMBER_MAX);
		} else if (!strchr(" \t_-.,:#/()[]\xc2\xb0\xba\xa0", c)) {
			if (length == LETTERS_MAX - 1)
				return false;
			letters[length++] = (char)tolower(c);
		}
	}
	letters[length] = '\0';
	return true;
}

static const struct column_unit *find_unit(enum column_role role, const char *letters)
{
	for (const struct column_unit *unit = roles[role].units; unit->name; unit++)
		if (strcmp(unit->name, letters) == 0)
			return unit;
	return NULL;
}

bool name_parse(const struct csv_field *field, struct column_name *name)
{
	char letters[LETTERS_MAX];

	name->scale = 0;
	if (!simplify(field, letters, &name->number))
		return false;
	for (name->role = 0; name->role < ROLE_COUNT; name->role++) {
		if (name->number != NO_NUMBER && roles[name->role].count_max == 1)
			continue;
		for (const char *const *stem = roles[name->role].stems; *stem; stem++) {
			if (strncmp(letters, *stem, strlen(*stem)) != 0)
				continue;
			const char *rest = letters + strlen(*stem);
			name->unit = find_unit(name->role, rest);
			if (name->unit || *rest == '\0')
				return true;
		}
	}
	return false;
}

const struct column_unit *unit_parse(const struct csv_field *field, enum column_role role)
{
	char letters[LETTERS_MAX];
	int number;

	return simplify(field, letters, &number) && number == NO_NUMBER ? find_unit(role, letters) : NULL;
}
