#include "samples.h"

#include <math.h>

#include "decimal.h"

void samples_write_header(FILE *file, const struct log_facts *facts, bool gauged)
{
	fputs("time_s,charge,discharge,soc_pct,faults", file);
	for (int i = 1; i <= facts->columns[ROLE_CELL]; i++)
		fprintf(file, ",cell%d_v", i);
	if (facts->columns[ROLE_CURRENT])
		fputs(",current_a", file);
	for (int i = 1; i <= facts->columns[ROLE_TEMP]; i++)
		fprintf(file, ",temp%d_c", i);
	for (enum role role = ROLE_BOARD_TEMP; role < ROLE_COUNT; role++)
		if (facts->columns[role])
			fprintf(file, ",%s", roles[role].key);
	fputs(gauged ? ",soc_uncertainty_pct\n" : "\n", file);
}

static void put(FILE *file, const char *text)
{
	fputc_unlocked(',', file);
	fputs_unlocked(text, file);
}

static void put_percent(FILE *file, double percent)
{
	put(file, isnan(percent) ? "" : decimal_format((int64_t)(percent * 1e6), 2).text);
}

static void put_sensor(FILE *file, struct sensor sensor)
{
	static const char *const words[] = {
		[SENSOR_UNKNOWN] = "", [SENSOR_OPEN] = "open", [SENSOR_SHORT] = "short"
	};

	put(file, sensor.state == SENSOR_OK ? decimal_format(sensor.udegc, 6).text : words[sensor.state]);
}

static void put_faults(FILE *file, fault_set faults)
{
	char before = ',';

	if (!faults)
		put(file, "");
	for (enum fault fault = 0; faults >> fault; fault++) {
		if (faults & FAULT_BIT(fault)) {
			fprintf(file, "%c%s", before, fault_kinds[fault].name);
			before = '+';
		}
	}
}

void samples_write_row(FILE *file, const struct log_facts *facts, const struct reading *reading,
		       const struct rules *rules, const struct gauge *gauge)
{
	static const char *const digits[] = { [UNKNOWN] = "", [ABSENT] = "0", [PRESENT] = "1" };
	const enum presence flags[ROLE_COUNT] = {
		[ROLE_LOAD] = reading->load,
		[ROLE_CHARGER] = reading->charger,
		[ROLE_LOCK] = reading->lock,
		[ROLE_OPEN_WIRE] = reading->open_wire,
	};

	fputs_unlocked(decimal_format(reading->time_us, 6).text, file);
	put(file, digits[presence_of(rules->gates & GATE_CHARGE)]);
	put(file, digits[presence_of(rules->gates & GATE_DISCHARGE)]);
	put_percent(file, gauge ? gauge_soc_pct(gauge) : NAN);
	put_faults(file, rules->faults);
	for (int i = 0; i < reading->cell_count; i++)
		put(file, decimal_format(reading->cell_uv[i], 6).text);
	if (facts->columns[ROLE_CURRENT])
		put(file, reading->has_current ? decimal_format(reading->current_ua, 6).text : "");
	for (int i = 0; i < reading->sensor_count; i++)
		put_sensor(file, reading->sensors[i]);
	if (facts->columns[ROLE_BOARD_TEMP])
		put_sensor(file, reading->board);
	for (enum role role = ROLE_LOAD; role < ROLE_COUNT; role++)
		if (facts->columns[role])
			put(file, digits[flags[role]]);
	if (gauge)
		put_percent(file, gauge_uncertainty_pct(gauge));
	fputc_unlocked('\n', file);
}
