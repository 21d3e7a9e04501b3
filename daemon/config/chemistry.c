/*
 * Checks the limits against the cells' chemistry, applies the limit for LFP, and sets cell_damage's levels.
 */
#include "config/config.h"
#include "units.h"

#define DAMAGE_UDEGC (90 * MICRO)
#define DAMAGE_CLEARANCE_UV (100 * MILLI) /* A cell can pass its limit by this much before the trip. */
#define DAMAGE_SETBACK_UV (200 * MILLI)

/* The values of the parts that are made for LFP. */
#define LFP_OVERVOLTAGE_UV (3650 * MILLI)
#define LFP_RELEASE_UV (3550 * MILLI)
#define LFP_BALANCE_UV (3525 * MILLI)
#define LFP_RESTED_UV (3400 * MILLI) /* Even a full LFP cell settles below this. */

/* clang-format off */
const struct chemistry_limits chemistry_limits[] = {
	/*                       overvoltage    undervoltage   full   damage */
	[CHEMISTRY_UNKNOWN] = { {    0, 4500 }, { 2000, 3500 },    0,    0,    0 },
	[CHEMISTRY_NMC]     = { { 4000, 4450 }, { 2500, 3500 }, 4200, 4600, 1200 },
	[CHEMISTRY_NCA]     = { { 4000, 4300 }, { 2500, 3500 }, 4200, 4600, 1200 },
	[CHEMISTRY_LFP]     = { { 3450, 3900 }, { 2000, 3100 }, 3550, 4100, 1200 },
	[CHEMISTRY_SODIUM]  = { { 3600, 4100 }, { 1500, 3000 }, 3950, 4400,    0 },
	[CHEMISTRY_LTO]     = { { 2500, 2900 }, { 1500, 2100 }, 2700, 3200,  800 },
};
/* clang-format on */

bool overcharges_lfp(const struct settings *settings)
{
	return settings->chemistry == CHEMISTRY_LFP &&
	       settings->profile.rules[FAULT_OVERVOLTAGE].trip >
		       chemistry_limits[CHEMISTRY_LFP].overvoltage.most_mv * MILLI;
}

/* Returns the value, or 0 for the default if it was not given or is not under the ceiling. */
static int64_t if_under(const struct option_value *value, int64_t ceiling_uv)
{
	return value->given && value->number < ceiling_uv ? value->number : 0;
}

/*
 * LFP cells never rest above 3.4 V, so a low-voltage rule that releases only above that would never release.
 */
static void lower_low_rules(struct profile *profile)
{
	const struct profile own = profile_make(profile->part, &default_external_parts);

	for_each_fault(fault, VOLTAGE_FAULTS & RULES_WITH_SIGN(-1)) {
		struct rule *rule = &profile->rules[fault];

		if (rule->release >= LFP_RESTED_UV) {
			rule->trip = min64(rule->trip, own.rules[fault].trip);
			rule->release = own.rules[fault].release;
		}
	}
}

/*
 * This runs after the config has been checked as it was written, so that a config which was valid stays
 * valid.
 */
void config_limit_lfp(const struct config *config, struct settings *settings)
{
	struct profile *profile = &settings->profile;
	struct rule *overvoltage = &profile->rules[FAULT_OVERVOLTAGE];

	if (!overcharges_lfp(settings) || config->waive.chemistry.number)
		return;
	warning_list_add(
		&settings->warnings,
		"The overvoltage limit of %s V would overcharge lfp cells, so %s V is in force, and the "
		"voltages that must fit under it have moved too. Choose a profile for lfp, such as "
		"CM1361-GAT, or correct pack.chemistry. waive.chemistry keeps the limit.",
		shown(overvoltage->trip).text, shown(LFP_OVERVOLTAGE_UV).text);
	settings->lfp_limited = true;
	overvoltage->trip = LFP_OVERVOLTAGE_UV;
	if (overvoltage->release >= overvoltage->trip)
		overvoltage->release = LFP_RELEASE_UV;
	if (profile->balance.start_uv >= overvoltage->trip)
		profile->balance.start_uv = LFP_BALANCE_UV;
	lower_low_rules(profile);
	resolve_energy_voltages(settings, if_under(&config->inverter.charge_cell_v, overvoltage->trip),
				if_under(&config->inverter.discharge_cell_v, LFP_RESTED_UV),
				if_under(&config->host.poweroff_v, LFP_RESTED_UV));
}

/*
 * If a trip limit is near a damage level or beyond it, the level moves out. Otherwise every cycle would
 * latch.
 */
static struct damage_limits damage_by_chemistry(const struct config *config, const struct settings *settings)
{
	const struct chemistry_limits *limits = &chemistry_limits[settings->chemistry];
	int64_t top_uv = settings->profile.rules[FAULT_OVERVOLTAGE].trip,
		bottom_uv = settings->profile.rules[FAULT_UNDERVOLTAGE].trip;
	struct damage_limits damage = NO_DAMAGE_LIMITS;

	if (limits->damage_above_mv)
		damage.above_uv = limits->damage_above_mv * MILLI;
	if (limits->damage_below_mv)
		damage.below_uv = limits->damage_below_mv * MILLI;
	if (settings->chemistry && !config->waive.temperature.number)
		damage.above_udegc = DAMAGE_UDEGC;
	if (overcharges_lfp(settings) || top_uv + DAMAGE_CLEARANCE_UV > damage.above_uv)
		damage.above_uv = top_uv + DAMAGE_SETBACK_UV;
	if (bottom_uv - DAMAGE_CLEARANCE_UV < damage.below_uv)
		damage.below_uv = bottom_uv > DAMAGE_SETBACK_UV ? bottom_uv - DAMAGE_SETBACK_UV : INT64_MIN;
	return damage;
}

/* The value must lie between the level that it replaces and the limit of that rule. */
static bool tighten(const struct option_value *value, const struct profile *profile, enum fault fault,
		    int64_t *level, struct error *error)
{
	const struct rule *rule = &profile->rules[fault];
	bool upper = fault_kinds[fault].sign > 0;
	const char *beyond = upper ? "above" : "below";

	if (!value->given)
		return true;
	if (upper ? value->number > *level : value->number < *level)
		return option_error(error, value, "this level can only be tightened; give no value %s %s",
				    beyond, shown(*level).text);
	if (rule->enabled && (upper ? value->number <= rule->trip : value->number >= rule->trip))
		return option_error(error, value,
				    "cell_damage would latch before %s trips; give a value %s %s",
				    fault_kinds[fault].name, beyond, shown(rule->trip).text);
	*level = value->number;
	return true;
}

bool config_damage(const struct config *config, struct settings *settings, struct error *error)
{
	const struct profile *profile = &settings->profile;
	const struct option_value *above_c = &config->cell_damage.above_c;
	struct damage_limits *damage = &settings->policy.damage;

	if (above_c->given && config->waive.temperature.number)
		return option_error(error, above_c,
				    "waive.temperature leaves this level out; remove one of the two");
	*damage = damage_by_chemistry(config, settings);
	return tighten(&config->cell_damage.above_v, profile, FAULT_OVERVOLTAGE, &damage->above_uv, error) &&
	       tighten(&config->cell_damage.below_v, profile, FAULT_UNDERVOLTAGE, &damage->below_uv, error) &&
	       tighten(above_c, profile, FAULT_DISCHARGE_HOT, &damage->above_udegc, error) &&
	       tighten(above_c, profile, FAULT_CHARGE_HOT, &damage->above_udegc, error);
}
