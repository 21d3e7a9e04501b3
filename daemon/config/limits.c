/* Resolves a part number, the components around it and the overrides into the limits in force. */
#include <ctype.h>
#include <string.h>

#include "config/config.h"
#include "nearest.h"
#include "text.h"
#include "units.h"

#define BALANCE_DELAY_US (32 * MILLI) /* A family with no balancing borrows this delay from the others. */

#define PART_DIGITS_LEAST 3
#define PART_SLIPS_MOST 3

static int count_digits(const char *text)
{
	int count = 0;

	for (; *text; text++)
		count += isdigit((unsigned char)*text) != 0;
	return count;
}

const struct part *part_named(const char *name, struct error *error)
{
	const struct part *part = part_find(name);
	struct nearest nearest = { .typed = name };
	char typed[40];

	if (part)
		return part;
	text_printable(typed, sizeof typed, name, strlen(name));
	for (size_t i = 0; i < part_count; i++) {
		nearest_offer(&nearest, parts[i].name, strlen(parts[i].name));
		if (parts[i].alias)
			nearest_offer(&nearest, parts[i].alias, strlen(parts[i].alias));
	}
	/*
	 * Suggest a part only for a typo. The one spelt most like "lfp" may be for other cells, and
	 * overcharge these.
	 */
	if (count_digits(name) < PART_DIGITS_LEAST || nearest.distance > PART_SLIPS_MOST)
		error_set(error,
			  "unknown profile \"%s\"; give the cells' chemistry (lfp, nmc, nca, lto or sodium), "
			  "or a "
			  "part number from `bmsd profiles`",
			  typed);
	else
		error_set(error,
			  "unknown part \"%s\"; did you mean %s? It lets a cell reach %s V. `bmsd profiles` "
			  "lists them all",
			  typed, nearest.best,
			  decimal_format(part_find(nearest.best)->overvoltage_mv * MILLI, 3).text);
	return NULL;
}

static const struct part *find_part(const struct option_value *value, struct error *error)
{
	const struct part *part = part_named(value->text, error);

	if (!part)
		option_error(error, value, "%s", error->text);
	return part;
}

bool watches_cell_temperature(const struct profile *profile)
{
	return enabled_rules(profile) & CELL_TEMPERATURE_FAULTS;
}

static bool scales_by(const struct family *family, enum delay_scale scale)
{
	for (int timer = 0; timer < TIMER_COUNT; timer++)
		if (family->timers[timer].trip_scale == scale)
			return true;
	return false;
}

static bool apply_external_parts(const struct config *config, const struct family *family,
				 struct external_parts *external, struct error *error)
{
	bool has_rt = family->rt_row_count > 0;
	bool has_chr = !has_rt && !family->is_preset && family->timers[FAULT_CHARGE_HOT].trip.typical_us > 0;
	const struct {
		const struct option_value *value;
		bool present;
		int64_t *thousandths;
	} slots[] = {
		{ &config->parts.ctec_nf, scales_by(family, BY_CTEC), &external->ctec_pf },
		{ &config->parts.ctoc_nf, scales_by(family, BY_CTOC), &external->ctoc_pf },
		{ &config->parts.ctod_nf, scales_by(family, BY_CTOD), &external->ctod_pf },
		{ &config->parts.rt_kohm, has_rt, &external->rt_ohm },
		{ &config->parts.chr_kohm, has_chr, &external->chr_ohm },
		{ &config->parts.dhr_kohm, has_chr, &external->dhr_ohm },
		{ &config->parts.clr_kohm, has_chr, &external->clr_ohm },
	};

	for (size_t i = 0; i < COUNT_OF(slots); i++) {
		if (!slots[i].value->given)
			continue;
		if (!slots[i].present)
			return option_error(
				error, slots[i].value,
				"the %s has no such part; remove it, or set the result under limits",
				family->name);
		*slots[i].thousandths = slots[i].value->number / MILLI;
	}
	if (!has_rt)
		return true;

	int most_kohm = family->rt_rows[0].kohm, least_kohm = family->rt_rows[family->rt_row_count - 1].kohm;

	if (external->rt_ohm < least_kohm * 1000 || external->rt_ohm > most_kohm * 1000)
		return option_error(
			error, &config->parts.rt_kohm,
			"out of range for the %s; give %d to %d, or set the temperatures under limits",
			family->name, least_kohm, most_kohm);
	return true;
}

static void override_delay(struct delay *delay, const struct option_value *ms)
{
	int64_t old_us = delay->typical_us, new_us = ms->number / MILLI;

	if (!ms->given)
		return;
	*delay = (struct delay){
		.min_us = old_us ? delay->min_us * new_us / old_us : 0,
		.typical_us = new_us,
		.max_us = old_us ? delay->max_us * new_us / old_us : 0,
	};
}

/*
 * Sets a trip level. A release voltage from the datasheet stays as it is. A release temperature, and the
 * release level of a rule that the part lacks, keep their distance from the trip.
 */
static void override_trip(struct rule *rule, const struct fault_kind *kind, int64_t trip)
{
	if (kind->quantity == QUANTITY_CURRENT)
		trip *= kind->sign;
	else if (kind->quantity == QUANTITY_TEMPERATURE || !rule->enabled)
		rule->release += trip - rule->trip;
	rule->trip = trip;
	rule->enabled = true;
}

static bool override_rule(const struct config *config, enum fault fault, struct rule *rule,
			  struct error *error)
{
	const struct limit_config *limit = &config->limits[fault];
	const struct fault_kind *kind = &fault_kinds[fault];
	const char *safe_side = kind->sign > 0 ? "below" : "above";

	if (limit->trip.given && kind->quantity == QUANTITY_TEMPERATURE && config->waive.temperature.number)
		return option_error(error, &limit->trip,
				    "waive.temperature leaves this rule out; remove one of the two");
	if (limit->trip.given)
		override_trip(rule, kind, limit->trip.number);
	if (limit->release.given)
		rule->release = limit->release.number;
	override_delay(&rule->trip_delay, &limit->delay_ms);
	override_delay(&rule->release_delay, &limit->release_delay_ms);

	if (!rule->enabled || !limit->release.row || kind->sign * (rule->trip - rule->release) > 0)
		return true;
	if (limit->release.given)
		return option_error(error, &limit->release,
				    "the release is at or beyond the trip of %s; set it %s that",
				    shown(rule->trip).text, safe_side);
	return option_error(error, &limit->trip,
			    "the profile's release of %s is at or beyond this trip; also set %s, %s %s",
			    shown(rule->release).text, limit->release.key, safe_side, shown(rule->trip).text);
}

/* Returns the option to name in an error about the rule's trip level. */
static const struct option_value *origin(const struct config *config, enum fault fault)
{
	const struct option_value *resistors[RULE_COUNT] = {
		[FAULT_CHARGE_HOT] = &config->parts.chr_kohm,
		[FAULT_DISCHARGE_HOT] = &config->parts.dhr_kohm,
		[FAULT_CHARGE_COLD] = &config->parts.clr_kohm,
		[FAULT_DISCHARGE_COLD] = &config->parts.clr_kohm,
	};
	const struct option_value *trip = &config->limits[fault].trip;

	return trip->given || !resistors[fault] ? trip : resistors[fault];
}

static bool check_order(const struct config *config, const struct profile *profile, enum fault low,
			enum fault high, struct error *error)
{
	const struct rule *rules = profile->rules;

	if (!rules[low].enabled || !rules[high].enabled || rules[low].trip < rules[high].trip)
		return true;
	return option_error(
		error, origin(config, origin(config, low)->given ? low : high),
		"%s at %s is not below %s at %s, so one of them would always trip; move them apart",
		fault_kinds[low].name, shown(rules[low].trip).text, fault_kinds[high].name,
		shown(rules[high].trip).text);
}

static bool override_balance(const struct config *config, struct balance_rule *balance, struct error *error)
{
	if (config->balance.start_v.given) {
		balance->start_uv = config->balance.start_v.number;
		if (balance->method == BALANCE_OFF)
			balance->method = BALANCE_THRESHOLD;
	}
	if (config->balance.method.given)
		balance->method = (enum balance_method)config->balance.method.number;
	if (balance->delay_us == 0)
		balance->delay_us = BALANCE_DELAY_US;
	if (config->balance.difference_mv.given || !balance->difference_uv)
		balance->difference_uv = config->balance.difference_mv.number / MILLI;
	if (balance->method != BALANCE_OFF && balance->start_uv == 0)
		return option_error(error, &config->balance.method,
				    "this part has no balance voltage; also set balance.start_v");
	return true;
}

static bool make_primary(const struct config *config, struct external_parts external, struct profile *profile,
			 struct error *error)
{
	const struct part *part =
		option_require(&config->profile, error) ? find_part(&config->profile, error) : NULL;

	external.split_port = config->pack.split_port.number;
	if (!part || !apply_external_parts(config, part->family, &external, error))
		return false;
	*profile = profile_make(part, &external);
	for (enum fault fault = 0; fault < RULE_COUNT; fault++)
		if (!override_rule(config, fault, &profile->rules[fault], error))
			return false;
	/*
	 * No temperature rule works with a broken sensor, so enable `thermistor` even if only the config
	 * added one.
	 */
	if (watches_cell_temperature(profile) || profile->rules[FAULT_BOARD_HOT].enabled)
		profile->rules[FAULT_THERMISTOR].enabled = true;
	for_each_fault(fault, VOLTAGE_FAULTS & RULES_WITH_SIGN(-1))
		if (!check_order(config, profile, fault, FAULT_OVERVOLTAGE, error))
			return false;
	return check_order(config, profile, FAULT_CHARGE_COLD, FAULT_CHARGE_HOT, error) &&
	       check_order(config, profile, FAULT_DISCHARGE_COLD, FAULT_DISCHARGE_HOT, error) &&
	       override_balance(config, &profile->balance, error);
}

/*
 * Returns the most by which one cell's resistance is assumed to exceed another's. A storage cell has about
 * 0.1 Ω·Ah, and a weak one with a poor joint ten times that. If the capacity is not known, the shunt hints at
 * the size of the cells.
 */
static int64_t cell_resistance_uohm(const struct settings *settings)
{
	return settings->capacity_uah ? MICRO * MICRO / settings->capacity_uah
				      : 20 * settings->board.shunt_nohm / MILLI;
}

bool config_profiles(const struct config *config, struct settings *settings, struct error *error)
{
	struct external_parts external = default_external_parts;

	external.shunt_nohm = config->pack.shunt_mohm.number;
	external.rated_ua = settings->rated_ua;
	external.senses_temperature = !config->waive.temperature.number;
	if (!make_primary(config, external, &settings->profile, error))
		return false;
	settings->profile.balance.cell_uohm = cell_resistance_uohm(settings);
	if (config->secondary.profile.given) {
		const struct part *part = find_part(&config->secondary.profile, error);

		if (!part)
			return false;
		if (part->preset)
			return option_error(
				error, &config->secondary.profile,
				"a preset cannot be the secondary; give a part number from `bmsd profiles`");
		settings->secondary = profile_make(part, &external);
	}
	return true;
}
