/* Resolves the charge stages and the limits on the state of charge, and warns of doubtful inverter limits. */
#include "config/config.h"
#include "units.h"

/* A chemistry with no float voltage rests this far under its charge voltage, which ends the charge. */
#define RESTING_DROP_UV (50 * MILLI)
#define DAY_S 86400

static bool has_gauge(const struct settings *settings)
{
	return settings->chemistry && settings->capacity_uah;
}

static bool check_soc_limits(const struct config *config, const struct settings *settings,
			     struct error *error)
{
	const struct stage_config *stages = &settings->stages;
	const struct option_value *limit =
		stages->min_soc_upct > 0 ? &config->inverter.min_soc_pct : &config->inverter.max_soc_pct;

	if (stages->min_soc_upct == 0 && stages->max_soc_upct == 100 * MICRO)
		return true;
	if (!has_gauge(settings))
		return option_error(error, limit,
				    "there is no state of charge to limit; set pack.chemistry and "
				    "pack.capacity_ah");
	if (stages->min_soc_upct + stages->soc_hysteresis_upct >= stages->max_soc_upct)
		return option_error(error, limit,
				    "the state of charge would have no room between %s and %s %%; keep them "
				    "further apart than inverter.soc_hysteresis_pct",
				    shown(stages->min_soc_upct).text, shown(stages->max_soc_upct).text);
	return true;
}

static bool resolve_stages(const struct config *config, const struct charge_method *method,
			   struct settings *settings, struct error *error)
{
	const struct option_value *float_v = &config->inverter.float_cell_v,
				  *rebulk_v = &config->inverter.rebulk_cell_v,
				  *tail_a = &config->inverter.tail_a;
	const struct inverter_config limits =
		inverter_config_for(&settings->profile, &settings->secondary, &settings->inverter);
	const int64_t charge_uv = limits.charge.cell_uv;
	const int64_t float_uv = float_v->given	    ? float_v->number
				 : method->float_mv ? min64(method->float_mv * MILLI, charge_uv)
						    : charge_uv - RESTING_DROP_UV;

	if (float_v->given && (float_uv > charge_uv || float_uv <= limits.discharge.cell_uv))
		return option_error(error, float_v,
				    "%s is outside the inverter's voltage limits; give a value above %s and "
				    "up to %s",
				    float_v->text, shown(limits.discharge.cell_uv).text,
				    shown(charge_uv).text);
	if (rebulk_v->given && rebulk_v->number >= float_uv)
		return option_error(error, rebulk_v, "%s would end float at once; give a value below %s",
				    rebulk_v->text, shown(float_uv).text);
	settings->inverter.float_cell_uv = float_uv;
	settings->inverter.float_ramp_uv_per_s = config->inverter.float_ramp_mv_per_s.number / MILLI;
	settings->stages.rebulk_cell_uv =
		rebulk_v->given ? rebulk_v->number : float_uv - method->rebulk_drop_mv * MILLI;
	settings->stages.tail_ua =
		tail_a->given ? tail_a->number : settings->capacity_uah * method->tail_milli_c / MILLI;
	return true;
}

bool config_charging(const struct config *config, struct settings *settings, struct error *error)
{
	const struct option_value *wanted = &config->inverter.stages;
	const struct preset *preset = preset_for(settings->chemistry);
	struct stage_config *stages = &settings->stages;

	if (preset && config->inverter.cold_table.number)
		settings->inverter.cold_charge = preset->charging.cold;
	stages->full_charge_every_us = config->inverter.full_charge_days.number * DAY_S;
	stages->enabled = wanted->given ? wanted->number : settings->profile.part->preset != NULL;
	if (!check_soc_limits(config, settings, error))
		return false;
	if (!stages->enabled)
		return true;
	if (!preset || !has_gauge(settings))
		return option_error(
			error, wanted,
			"the stages depend on the cells; set pack.chemistry and pack.capacity_ah");
	return resolve_stages(config, &preset->charging, settings, error);
}

static void warn_of_unused_keys(const struct config *config, struct settings *settings)
{
	const struct option_value *const currents[] = { &config->inverter.charge_a,
							&config->inverter.discharge_a };
	const struct option_value *const of_stages[] = { &config->inverter.float_cell_v,
							 &config->inverter.rebulk_cell_v,
							 &config->inverter.tail_a };
	const int64_t rated_ua = settings->inverter.rated_ua;

	for (size_t i = 0; i < COUNT_OF(currents); i++)
		if (rated_ua && currents[i]->number > rated_ua)
			warning_list_add(
				&settings->warnings,
				"%s is more than pack.rated_a, so the inverter is told at most %s A.",
				currents[i]->key, shown(rated_ua).text);
	for (size_t i = 0; i < COUNT_OF(of_stages); i++)
		if (of_stages[i]->given && !settings->stages.enabled)
			warning_list_add(&settings->warnings,
					 "%s has no effect unless inverter.stages is true.",
					 of_stages[i]->key);
}

void config_warn_of_charging(const struct config *config, struct settings *settings)
{
	const struct profile *profile = &settings->profile;
	const struct inverter_config limits =
		inverter_config_for(profile, &settings->secondary, &settings->inverter);
	const int64_t highest_uv = limits.charge.by_cell.zero_at, start_uv = profile->balance.start_uv;

	/* A start beyond the overvoltage limit has a warning of its own. */
	if (profile->balance.method != BALANCE_OFF && start_uv >= highest_uv &&
	    start_uv < profile->rules[FAULT_OVERVOLTAGE].trip)
		warning_list_add(&settings->warnings,
				 "Balancing starts at %s V, but an inverter that follows the limits stops "
				 "charging when a cell reaches %s V. Lower balance.start_v, or raise "
				 "inverter.charge_cell_v.",
				 shown(start_uv).text, shown(highest_uv).text);
	if (highest_uv > overvoltage_warning_uv(profile))
		warning_list_add(&settings->warnings,
				 "A full charge can take a cell to %s V, so it will end in the warning of "
				 "overvoltage, which begins at %s V. Lower inverter.charge_cell_v.",
				 shown(highest_uv).text, shown(overvoltage_warning_uv(profile)).text);
	warn_of_unused_keys(config, settings);
}
