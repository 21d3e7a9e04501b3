/* A row is built in a buffer without printf(), since a replay writes one for every reading. */
#include "replay/samples_file.h"

#include <math.h>

#include "decimal.h"

/* FIELD_BYTES_MAX is enough for any field with its comma, and for any fault's name with its plus sign. */
#define FIELD_BYTES_MAX 32
#define ROW_BYTES_MAX ((CELLS_MAX + SENSORS_MAX + FAULT_COUNT + ROLE_COUNT + 8) * FIELD_BYTES_MAX)

void samples_write_header(FILE *file, const struct log_info *info, bool has_gauge, const char *more)
{
	fputs("time_s,charge,discharge,soc_pct,faults", file);
	for (int i = 1; i <= info->columns[ROLE_CELL]; i++)
		fprintf(file, ",cell%d_v", i);
	if (info->columns[ROLE_CURRENT])
		fputs(",current_a", file);
	for (int i = 1; i <= info->columns[ROLE_TEMP]; i++)
		fprintf(file, ",temp%d_c", i);
	for (enum column_role role = ROLE_BOARD_TEMP; role < ROLE_COUNT; role++)
		if (info->columns[role])
			fprintf(file, ",%s", roles[role].key);
	fprintf(file, "%s%s\n", has_gauge ? ",soc_uncertainty_pct" : "", more);
}

/* Each put function appends a comma and a field, and returns the new end. */
static char *put_word(char *at, const char *word)
{
	*at++ = ',';
	while (*word)
		*at++ = *word++;
	return at;
}

static char *put_number(char *at, int64_t millionths)
{
	return decimal_put(put_word(at, ""), millionths, 6);
}

static char *put_percent(char *at, double percent)
{
	at = put_word(at, "");
	return isnan(percent) ? at : decimal_put(at, (int64_t)(percent * 1e6), 2);
}

static char *put_sensor(char *at, struct sensor sensor)
{
	static const char *const words[] = {
		[SENSOR_UNKNOWN] = "", [SENSOR_OPEN] = "open", [SENSOR_SHORT] = "short"
	};

	return sensor.state == SENSOR_OK ? put_number(at, sensor.udegc) : put_word(at, words[sensor.state]);
}

static char *put_faults(char *at, fault_set faults)
{
	const char *start = at = put_word(at, "");

	for_each_fault(fault, faults)
		at = stpcpy(stpcpy(at, at == start ? "" : "+"), fault_kinds[fault].name);
	return at;
}

void samples_write_row(FILE *file, const struct log_info *info, const struct sample_row *row)
{
	const struct reading *reading = row->reading;
	const struct gauge *gauge = row->gauge;
	static const char *const digits[] = { [UNKNOWN] = "", [ABSENT] = "0", [PRESENT] = "1" };
	const enum presence flags[ROLE_COUNT] = {
		[ROLE_LOAD] = reading->load,
		[ROLE_CHARGER] = reading->charger,
		[ROLE_LOCK] = reading->lock,
		[ROLE_OPEN_WIRE] = reading->open_wire,
	};
	char text[ROW_BYTES_MAX];
	char *at = decimal_put(text, row->time_us, 6);

	at = put_word(at, digits[presence_of(row->fets & FET_CHARGE)]);
	at = put_word(at, digits[presence_of(row->fets & FET_DISCHARGE)]);
	at = put_percent(at, gauge ? gauge_soc_pct(gauge) : NAN);
	at = put_faults(at, row->faults);
	for (int i = 0; i < info->columns[ROLE_CELL]; i++)
		at = i < reading->cell_count ? put_number(at, reading->cell_uv[i]) : put_word(at, "");
	if (info->columns[ROLE_CURRENT])
		at = reading->has_current ? put_number(at, reading->current_ua) : put_word(at, "");
	for (int i = 0; i < info->columns[ROLE_TEMP]; i++)
		at = put_sensor(at, reading->sensors[i]);
	if (info->columns[ROLE_BOARD_TEMP])
		at = put_sensor(at, reading->board);
	for (enum column_role role = ROLE_LOAD; role < ROLE_COUNT; role++)
		if (info->columns[role])
			at = put_word(at, digits[flags[role]]);
	if (gauge)
		at = put_percent(at, gauge_uncertainty_pct(gauge));
	fwrite_unlocked(text, 1, at - text, file);
	fputs_unlocked(row->more, file);
	putc_unlocked('\n', file);
}
