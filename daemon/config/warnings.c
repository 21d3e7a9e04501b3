/* Limits that are allowed, but are more likely a slip than a wish. */
#include "config.h"
#include "decimal.h"
#include "units.h"

#define HARMFUL_UDEGC (85 * MICRO)

static struct decimal shown(int64_t millionths)
{
	return decimal_format(millionths, 6);
}

static void warn_of_idle_keys(const struct config *config, struct settings *settings)
{
	const struct profile *profile = &settings->profile;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		const struct limit_config *limit = &config->limits[fault];

		if (!profile->rules[fault].enabled &&
		    (limit->release.given || limit->delay_ms.given || limit->release_delay_ms.given))
			notes_add(&settings->warnings,
				  "limits.%s has no effect, because that rule is not in force.%s",
				  fault_kinds[fault].name,
				  limit->trip.row ? " A trip level switches it on." : "");
	}
	if (config->pack.split_port.number && !profile->rules[FAULT_CHARGER_INTERLOCK].enabled)
		notes_add(&settings->warnings,
			  "The %s has no charger interlock, so pack.split_port adds no rule.",
			  profile->part->family->name);
	if (config->balance.difference_mv.given && profile->balance.method != BALANCE_DIFFERENCE)
		notes_add(&settings->warnings,
			  "balance.difference_mv has no effect unless balance.method is difference.");
}

static void warn_of_chemistry(struct settings *settings)
{
	/* Overvoltage limits that let such a cell fill, and do not harm it. */
	static const struct {
		int least_mv, most_mv;
	} fits[] = {
		[CHEMISTRY_UNKNOWN] = { 0, 4500 },   [CHEMISTRY_NMC] = { 4000, 4450 },
		[CHEMISTRY_NCA] = { 4000, 4300 },    [CHEMISTRY_LFP] = { 3450, 3900 },
		[CHEMISTRY_SODIUM] = { 3600, 4250 },
	};
	int64_t trip_uv = settings->profile.rules[FAULT_OVERVOLTAGE].trip;
	bool high = trip_uv > fits[settings->chemistry].most_mv * MILLI;

	if (high || trip_uv < fits[settings->chemistry].least_mv * MILLI)
		notes_add(&settings->warnings,
			  "The overvoltage limit of %s V is too %s for %s cells, which would %s.",
			  shown(trip_uv).text, high ? "high" : "low",
			  settings->chemistry ? chemistry_names[settings->chemistry] : "lithium",
			  high ? "be overcharged before it trips" : "never fill");
}

static void warn_of_odd_limits(struct settings *settings)
{
	static const enum fault hot_cells[] = { FAULT_CHARGE_HOT, FAULT_DISCHARGE_HOT };
	const struct rule *rules = settings->profile.rules;
	const struct balance_rule *balance = &settings->profile.balance;
	struct notes *warnings = &settings->warnings;

	if (rules[FAULT_CHARGE_COLD].enabled && rules[FAULT_CHARGE_COLD].trip < 0)
		notes_add(warnings,
			  "charge_cold allows charging down to %s °C, and most lithium cells must not be "
			  "charged below 0 °C. limits.charge_cold.trip_c raises it.",
			  shown(rules[FAULT_CHARGE_COLD].trip).text);
	for (size_t i = 0; i < COUNT_OF(hot_cells); i++)
		if (rules[hot_cells[i]].enabled && rules[hot_cells[i]].trip > HARMFUL_UDEGC)
			notes_add(warnings,
				  "%s trips only at %s °C, which ruins a cell and can set it alight. Is that "
				  "in Fahrenheit?",
				  fault_kinds[hot_cells[i]].name, shown(rules[hot_cells[i]].trip).text);
	for (enum fault low = FAULT_DISCHARGE_OVERCURRENT_1; low < FAULT_SHORT_CIRCUIT; low++)
		if (rules[low].enabled && rules[low + 1].enabled && rules[low].trip < rules[low + 1].trip)
			notes_add(warnings,
				  "%s is set to a larger current than %s, which is meant to be the higher "
				  "level.",
				  fault_kinds[low].name, fault_kinds[low + 1].name);
	if (balance->method != BALANCE_OFF && balance->start_uv >= rules[FAULT_OVERVOLTAGE].trip)
		notes_add(warnings,
			  "Balancing starts at %s V, which the overvoltage limit keeps cells from reaching. "
			  "Lower balance.start_v.",
			  shown(balance->start_uv).text);
	if (balance->method != BALANCE_OFF && balance->start_uv <= rules[FAULT_UNDERVOLTAGE].release)
		notes_add(warnings,
			  "Balancing starts at %s V, so it would drain cells that are empty. Raise "
			  "balance.start_v.",
			  shown(balance->start_uv).text);
}

/* Limits under which a fault may never end, since the pack is kept from what would release it. */
static void warn_of_dead_ends(struct settings *settings)
{
	static const enum fault opposites[][2] = {
		{ FAULT_OVERVOLTAGE, FAULT_UNDERVOLTAGE },
		{ FAULT_CHARGE_HOT, FAULT_CHARGE_COLD },
		{ FAULT_DISCHARGE_HOT, FAULT_DISCHARGE_COLD },
	};
	static const enum fault block_charge_when_low[] = { FAULT_LOW_CELL, FAULT_OPEN_WIRE };
	const struct rule *rules = settings->profile.rules;

	for (size_t i = 0; i < 2 * COUNT_OF(opposites); i++) {
		enum fault fault = opposites[i / 2][i % 2], other = opposites[i / 2][1 - i % 2];

		if (rules[fault].enabled && rules[other].enabled &&
		    fault_kinds[other].sign * (rules[fault].release - rules[other].trip) >= 0)
			notes_add(&settings->warnings,
				  "%s releases only at %s, where %s trips. Move the release nearer to its "
				  "own trip.",
				  fault_kinds[fault].name, shown(rules[fault].release).text,
				  fault_kinds[other].name);
	}
	for (size_t i = 0; i < COUNT_OF(block_charge_when_low); i++) {
		enum fault fault = block_charge_when_low[i];

		if (rules[fault].enabled && rules[fault].trip >= rules[FAULT_UNDERVOLTAGE].trip)
			notes_add(
				&settings->warnings,
				"%s blocks charging below %s V, which undervoltage lets a cell reach, so an "
				"empty pack could not be charged. Keep it well below undervoltage.",
				fault_kinds[fault].name, shown(rules[fault].trip).text);
	}
}

static void warn_of_secondary(struct settings *settings)
{
	const struct rule *primary = settings->profile.rules, *secondary = settings->secondary.rules;

	if (!settings->secondary.part)
		return;
	if (secondary[FAULT_OVERVOLTAGE].trip <= primary[FAULT_OVERVOLTAGE].trip)
		notes_add(&settings->warnings,
			  "The secondary's overvoltage limit of %s V is not above the primary's, so its line "
			  "may protect first. If it blows a fuse, choose a primary with a lower limit.",
			  shown(secondary[FAULT_OVERVOLTAGE].trip).text);
	if (settings->board.lines[LINE_SECONDARY_DISCHARGE].wired &&
	    secondary[FAULT_UNDERVOLTAGE].trip > primary[FAULT_UNDERVOLTAGE].trip)
		notes_add(
			&settings->warnings,
			"The secondary's undervoltage limit of %s V is above the primary's, so "
			"secondary.discharge protects first. If it blows a fuse, raise the primary's limit.",
			shown(secondary[FAULT_UNDERVOLTAGE].trip).text);
}

void config_warn_of_limits(const struct config *config, struct settings *settings)
{
	if (config->waive.temperature.number)
		notes_add(&settings->warnings, "Temperature protection is left out, by waive.temperature.");
	warn_of_chemistry(settings);
	warn_of_odd_limits(settings);
	warn_of_dead_ends(settings);
	warn_of_secondary(settings);
	warn_of_idle_keys(config, settings);
}
