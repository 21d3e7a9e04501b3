/* Resolves the gauge, the inverter's limits and the host's own supply. No FET depends on these. */
#include <stdlib.h>

#include "config/config.h"
#include "decimal.h"
#include "units.h"

/* The host powers off this far above undervoltage, and the inverter stops this far above that. */
#define POWEROFF_MARGIN_UV (100 * MILLI)

/* The value must lie on the safe side of that fault's trip, in both profiles. */
static bool check_inside(const struct option_value *value, enum fault fault, const struct settings *settings,
			 struct error *error)
{
	const struct rule *rules[] = { &settings->profile.rules[fault], &settings->secondary.rules[fault] };
	bool above = fault == FAULT_UNDERVOLTAGE;

	for (size_t i = 0; value->given && i < COUNT_OF(rules); i++) {
		int64_t trip = llabs(rules[i]->trip);

		if (rules[i]->enabled && (above ? value->number <= trip : value->number >= trip))
			return option_error(error, value, "%s would trip %s%s; give a value %s %s",
					    value->text, i ? "the secondary's " : "", fault_kinds[fault].name,
					    above ? "above" : "below", decimal_format(trip, 3).text);
	}
	return true;
}

static bool check_against_trips(const struct config *config, const struct settings *settings,
				struct error *error)
{
	const struct option_value *voltages[] = { &config->inverter.charge_cell_v,
						  &config->inverter.discharge_cell_v,
						  &config->host.poweroff_v };
	bool good = check_inside(&config->inverter.charge_a, FAULT_CHARGE_OVERCURRENT, settings, error);

	for_each_fault(fault, DISCHARGE_CURRENT_FAULTS)
		good = good && check_inside(&config->inverter.discharge_a, fault, settings, error);
	for (size_t i = 0; i < COUNT_OF(voltages); i++)
		good = good && check_inside(voltages[i], FAULT_OVERVOLTAGE, settings, error) &&
		       check_inside(voltages[i], FAULT_UNDERVOLTAGE, settings, error);
	return good;
}

static bool resolve_gauge(const struct config *config, struct settings *settings, struct error *error)
{
	const struct option_value *curve = &config->pack.ocv_v;
	struct gauge_config *gauge = &settings->gauge;

	*gauge = (struct gauge_config){ settings->chemistry, settings->capacity_uah };
	if (!curve->given)
		return true;
	if (curve->number < 2 || curve->number > GAUGE_OCV_POINTS_MAX)
		return option_error(error, curve,
				    "give from 2 to %d voltages, evenly spaced from 0 to 100 %%",
				    GAUGE_OCV_POINTS_MAX);
	gauge->ocv_count = (int)curve->number;
	for (int i = 0; i < gauge->ocv_count; i++)
		gauge->ocv_uv[i] = (int32_t)curve_point(curve, i);
	return true;
}

void resolve_energy_voltages(struct settings *settings, int64_t charge_cell_uv, int64_t discharge_cell_uv,
			     int64_t poweroff_uv)
{
	struct inverter_options *options = &settings->inverter;
	const struct preset *preset = settings->profile.part->preset;
	int64_t full_uv =
		(preset ? preset->charge_mv : chemistry_limits[settings->chemistry].full_mv) * MILLI;

	settings->poweroff_uv =
		poweroff_uv ? poweroff_uv
			    : settings->profile.rules[FAULT_UNDERVOLTAGE].trip + POWEROFF_MARGIN_UV;
	options->empty_cell_uv = settings->fed_by_pack ? settings->poweroff_uv + POWEROFF_MARGIN_UV : 0;
	options->charge_cell_uv = charge_cell_uv;
	options->discharge_cell_uv = discharge_cell_uv;

	const struct inverter_config usual =
		inverter_config_for(&settings->profile, &settings->secondary, options);

	if (!charge_cell_uv)
		options->charge_cell_uv =
			full_uv ? min64(usual.charge.cell_uv, full_uv) : usual.charge.cell_uv;
	if (!discharge_cell_uv)
		options->discharge_cell_uv =
			max64(max64(usual.discharge.cell_uv, preset ? preset->discharge_mv * MILLI : 0),
			      options->empty_cell_uv);
}

static bool resolve_inverter(const struct config *config, struct settings *settings, struct error *error)
{
	struct inverter_options *options = &settings->inverter;

	*options = (struct inverter_options){ .charge_ua = config->inverter.charge_a.number,
					      .discharge_ua = config->inverter.discharge_a.number,
					      .capacity_uah = settings->capacity_uah,
					      .rated_ua = settings->profile.part->preset ? settings->rated_ua
											 : 0 };
	resolve_energy_voltages(settings, config->inverter.charge_cell_v.number,
				config->inverter.discharge_cell_v.number, config->host.poweroff_v.number);

	const struct option_value *const suspects[] = { &config->inverter.discharge_cell_v,
							&config->inverter.charge_cell_v,
							&config->host.poweroff_v };
	for (size_t i = 0; options->discharge_cell_uv >= options->charge_cell_uv && i < COUNT_OF(suspects);
	     i++)
		if (suspects[i]->given)
			return option_error(
				error, suspects[i],
				"the inverter would charge a cell to %s V but discharge it only to %s V; "
				"leave room between them",
				decimal_format(options->charge_cell_uv, 3).text,
				decimal_format(options->discharge_cell_uv, 3).text);
	return true;
}

bool config_energy(const struct config *config, struct settings *settings, struct error *error)
{
	return check_against_trips(config, settings, error) && resolve_gauge(config, settings, error) &&
	       resolve_inverter(config, settings, error);
}
