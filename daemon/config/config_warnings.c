/* Warns of values that are allowed, but are probably mistakes. */
#include <stdlib.h>

#include "config/config.h"
#include "units.h"

/* Cells for storage are rated for about 1 C, and a limit may lie well above that for surges. */
#define CHARGE_MOST_C 3
#define DISCHARGE_MOST_C 5

/* An AFE's own offset is some tens of microvolts. */
#define OFFSET_MOST_UV (1 * MILLI)
#define OFFSET_MOST_UA (5 * MICRO)

static void warn_of_unused_keys(const struct config *config, struct settings *settings)
{
	const struct profile *profile = &settings->profile;

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		const struct limit_config *limit = &config->limits[fault];

		if (!profile->rules[fault].enabled &&
		    (limit->release.given || limit->delay_ms.given || limit->release_delay_ms.given))
			warning_list_add(&settings->warnings,
					 "limits.%s has no effect, because that rule is not in force.%s",
					 fault_kinds[fault].name,
					 limit->trip.row ? " A trip level switches it on." : "");
	}
	if (config->pack.split_port.number && !profile->rules[FAULT_CHARGER_INTERLOCK].enabled)
		warning_list_add(&settings->warnings,
				 "The %s has no charger interlock, so pack.split_port adds no rule.",
				 profile->part->family->name);
	if (config->balance.difference_mv.given && profile->balance.method != BALANCE_DIFFERENCE)
		warning_list_add(&settings->warnings,
				 "balance.difference_mv has no effect unless balance.method is difference.");
	if (config->pack.ocv_v.given && (!settings->chemistry || !settings->capacity_uah))
		warning_list_add(
			&settings->warnings,
			"pack.ocv_v has no effect without both pack.chemistry and pack.capacity_ah.");
	if (config->host.poweroff_v.given && !settings->fed_by_pack)
		warning_list_add(&settings->warnings,
				 "host.poweroff_v has no effect unless host.fed_by_pack is true.");
	if (config->waive.chemistry.number && !overcharges_lfp(settings))
		warning_list_add(
			&settings->warnings,
			"waive.chemistry has no effect, because no limit for lfp cells is above 3.9 V.");
}

static void warn_of_voltage(struct settings *settings, enum fault fault, struct voltage_range safe,
			    const char *if_low, const char *if_high)
{
	int64_t trip_uv = settings->profile.rules[fault].trip;
	bool high = trip_uv > safe.most_mv * MILLI;

	if (high || trip_uv < safe.least_mv * MILLI)
		warning_list_add(&settings->warnings,
				 "The %s limit of %s V is too %s for %s cells, which would %s.",
				 fault_kinds[fault].name, shown(trip_uv).text, high ? "high" : "low",
				 settings->chemistry ? chemistry_names[settings->chemistry] : "lithium",
				 high ? if_high : if_low);
}

static void warn_of_chemistry(enum config_purpose purpose, struct settings *settings)
{
	const struct chemistry_limits *limits = &chemistry_limits[settings->chemistry];

	if (!settings->chemistry && purpose != CONFIG_REPLAY)
		warning_list_add(
			&settings->warnings,
			"pack.chemistry is not set, so nothing checks that the overvoltage limit of %s V "
			"suits these cells, and cell_damage has no levels of its own. Set it.",
			shown(settings->profile.rules[FAULT_OVERVOLTAGE].trip).text);
	warn_of_voltage(settings, FAULT_OVERVOLTAGE, limits->overvoltage, "never fill",
			"be overcharged before it trips");
	warn_of_voltage(settings, FAULT_UNDERVOLTAGE, limits->undervoltage, "be harmed before it trips",
			"keep much of their charge unused");
}

static void warn_of_temperatures(struct settings *settings)
{
	static const struct {
		enum fault fault;
		int furthest_c;
		const char *harm;
	} bounds[] = {
		{ FAULT_CHARGE_HOT, 60, "ruins a cell and can set it alight. Is that in Fahrenheit?" },
		{ FAULT_DISCHARGE_HOT, 75, "ruins a cell and can set it alight. Is that in Fahrenheit?" },
		{ FAULT_BOARD_HOT, 110, "leaves the FETs no margin. Is that in Fahrenheit?" },
		{ FAULT_DISCHARGE_COLD, -40, "is colder than cells are rated for." },
	};
	const struct rule *rules = settings->profile.rules;
	int coldest_charge_c = settings->chemistry == CHEMISTRY_LTO	 ? -30
			       : settings->chemistry == CHEMISTRY_SODIUM ? -20
									 : 0;

	if (rules[FAULT_CHARGE_COLD].enabled && rules[FAULT_CHARGE_COLD].trip < coldest_charge_c * MICRO)
		warning_list_add(&settings->warnings,
				 "charge_cold allows charging down to %s °C, and most %s cells must not be "
				 "charged below %d °C. limits.charge_cold.trip_c raises it.",
				 shown(rules[FAULT_CHARGE_COLD].trip).text,
				 coldest_charge_c ? chemistry_names[settings->chemistry] : "lithium",
				 coldest_charge_c);
	for (size_t i = 0; i < COUNT_OF(bounds); i++) {
		const struct fault_kind *kind = &fault_kinds[bounds[i].fault];
		const struct rule *rule = &rules[bounds[i].fault];

		if (rule->enabled && kind->sign * (rule->trip - bounds[i].furthest_c * MICRO) > 0)
			warning_list_add(&settings->warnings, "%s trips only at %s °C, which %s", kind->name,
					 shown(rule->trip).text, bounds[i].harm);
	}
}

static void warn_of_rate(struct settings *settings, const char *name, int64_t current_ua, int most_c)
{
	if (settings->capacity_uah && current_ua > most_c * settings->capacity_uah)
		warning_list_add(&settings->warnings,
				 "%s allows %s A, which is %s C and more than most cells can take. Check it, "
				 "pack.shunt_mohm and pack.capacity_ah against the datasheets.",
				 name, decimal_format(current_ua, 1).text,
				 decimal_format(current_ua * MILLI / settings->capacity_uah * MILLI, 1).text);
}

static void warn_of_currents(const struct config *config, struct settings *settings)
{
	const struct rule *rules = settings->profile.rules;
	enum fault first_level = rules[FAULT_DISCHARGE_OVERCURRENT_1].enabled ? FAULT_DISCHARGE_OVERCURRENT_1
									      : FAULT_DISCHARGE_OVERCURRENT_2;
	int64_t offset_ua = llabs(settings->board.current_offset_ua), shunt_nohm = settings->board.shunt_nohm;

	if (rules[FAULT_CHARGE_OVERCURRENT].enabled)
		warn_of_rate(settings, fault_kinds[FAULT_CHARGE_OVERCURRENT].name,
			     rules[FAULT_CHARGE_OVERCURRENT].trip, CHARGE_MOST_C);
	if (rules[first_level].enabled)
		warn_of_rate(settings, fault_kinds[first_level].name, -rules[first_level].trip,
			     DISCHARGE_MOST_C);
	warn_of_rate(settings, config->inverter.charge_a.key, settings->inverter.charge_ua, CHARGE_MOST_C);
	warn_of_rate(settings, config->inverter.discharge_a.key, settings->inverter.discharge_ua,
		     DISCHARGE_MOST_C);
	if (offset_ua > OFFSET_MOST_UA ||
	    (shunt_nohm && offset_ua > shunt_current_ua(OFFSET_MOST_UV, shunt_nohm)))
		warning_list_add(&settings->warnings,
				 "afe.current_offset_a is %s A, far more than an AFE's own offset, and it "
				 "shifts every "
				 "current limit. Run `bmsd calibrate` while no current flows.",
				 shown(settings->board.current_offset_ua).text);
}

static void warn_of_body_diodes(struct settings *settings)
{
	const struct board *board = &settings->board;

	if (board->split_port)
		return;
	if (!settings->policy.protect_body_diode)
		warning_list_add(
			&settings->warnings,
			"gates.protect_body_diode is false, so a FET that a fault or hold has turned off "
			"can carry the whole current in its body diode and burn out. Remove that key.");
	else if (board->shunt_nohm && idle_band_ua(board) > settings->policy.body_diode_max_ua)
		warning_list_add(
			&settings->warnings,
			"With this shunt, a current under %s A cannot be told from the AFE's offset, so "
			"that much can stay in a body diode, not just gates.body_diode_max_a.",
			shown(idle_band_ua(board)).text);
}

static void warn_of_delays(struct settings *settings)
{
	static const int64_t longest_us[RULE_COUNT] = {
		[FAULT_OVERVOLTAGE] = 30 * MICRO,
		[FAULT_DISCHARGE_OVERCURRENT_2] = 5 * MICRO,
		[FAULT_SHORT_CIRCUIT] = 10 * MILLI,
	};

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		const struct rule *rule = &settings->profile.rules[fault];
		int64_t most_us = longest_us[fault] ? longest_us[fault] : 60 * MICRO;

		if (rule->enabled && rule->trip_delay.typical_us > most_us)
			warning_list_add(&settings->warnings,
					 "%s trips only after %s s, when the harm may be done. Keep "
					 "limits.%s.delay_ms within %s.",
					 fault_kinds[fault].name, shown(rule->trip_delay.typical_us).text,
					 fault_kinds[fault].name, shown(most_us * MILLI).text);
	}
}

static void warn_if_outside(struct settings *settings, const struct option_value *value, double least,
			    double most, const char *harm)
{
	double number = (double)value->number / (value->row->type == OPTION_NUMBER ? MICRO : 1);

	if (value->given && (number < least || number > most))
		warning_list_add(&settings->warnings, "%s is %g, so %s. Keep it %s %g.", value->key, number,
				 harm, number < least ? "at or above" : "within",
				 number < least ? least : most);
}

/* Warns of keys that weaken a protection without being one of its limits. */
static void warn_of_lax_keys(const struct config *config, struct settings *settings)
{
	warn_if_outside(settings, &config->afe.current_gain, 0.9, 1.1, "pack.shunt_mohm is probably wrong");
	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		warn_if_outside(settings, &config->thermistors[pin].gain, 0.75, 1.25,
				"that thermistor's kohm or beta is probably wrong");
	warn_if_outside(settings, &config->afe.stale_ms, 0, 10000,
			"the FETs stay on for that long with no reading");
	warn_if_outside(settings, &config->afe.watchdog_s, 0, 60,
			"the FETs stay on for that long after the host has died");
	warn_if_outside(settings, &config->gates.stuck_a, 0, 20, "a welded FET can go unnoticed");
	warn_if_outside(settings, &config->gates.body_diode_max_a, 0, 20, "a body diode can overheat");
	warn_if_outside(settings, &config->balance.max_c, 0, 85, "balancing can overheat the AFE");
}

static void warn_of_odd_limits(struct settings *settings)
{
	const struct rule *rules = settings->profile.rules;
	const struct balance_rule *balance = &settings->profile.balance;
	struct warning_list *warnings = &settings->warnings;

	if (settings->fed_by_pack && settings->inverter.discharge_cell_uv <= settings->poweroff_uv)
		warning_list_add(warnings,
				 "The inverter may drain the pack until this host powers off. Raise "
				 "inverter.discharge_cell_v above host.poweroff_v.");
	for_each_fault(low, DISCHARGE_CURRENT_FAULTS) {
		enum fault high = next_fault(DISCHARGE_CURRENT_FAULTS, low + 1);

		if (high < RULE_COUNT && rules[low].enabled && rules[high].enabled &&
		    rules[low].trip < rules[high].trip)
			warning_list_add(
				warnings,
				"%s is set to a larger current than %s, which is meant to be the higher "
				"level.",
				fault_kinds[low].name, fault_kinds[high].name);
	}
	if (balance->method != BALANCE_OFF && balance->start_uv >= rules[FAULT_OVERVOLTAGE].trip)
		warning_list_add(
			warnings,
			"Balancing starts at %s V, which the overvoltage limit keeps cells from reaching. "
			"Lower balance.start_v.",
			shown(balance->start_uv).text);
	if (balance->method != BALANCE_OFF && balance->start_uv <= rules[FAULT_UNDERVOLTAGE].release)
		warning_list_add(warnings,
				 "Balancing starts at %s V, so it would drain cells that are empty. Raise "
				 "balance.start_v.",
				 shown(balance->start_uv).text);
}

/*
 * Warns of limits with which a fault may never release, because another rule blocks the way to its release.
 */
static void warn_of_unreachable_releases(struct settings *settings)
{
	static const enum fault opposites[][2] = {
		{ FAULT_OVERVOLTAGE, FAULT_UNDERVOLTAGE },
		{ FAULT_CHARGE_HOT, FAULT_CHARGE_COLD },
		{ FAULT_DISCHARGE_HOT, FAULT_DISCHARGE_COLD },
	};
	const struct rule *rules = settings->profile.rules;

	for (size_t i = 0; i < 2 * COUNT_OF(opposites); i++) {
		enum fault fault = opposites[i / 2][i % 2], other = opposites[i / 2][1 - i % 2];

		if (rules[fault].enabled && rules[other].enabled &&
		    fault_kinds[other].sign * (rules[fault].release - rules[other].trip) >= 0)
			warning_list_add(
				&settings->warnings,
				"%s releases only at %s, where %s trips. Move the release nearer to its "
				"own trip.",
				fault_kinds[fault].name, shown(rules[fault].release).text,
				fault_kinds[other].name);
	}
	for_each_fault(fault, FAULT_BIT(FAULT_LOW_CELL) | FAULT_BIT(FAULT_OPEN_WIRE))
		if (rules[fault].enabled && rules[fault].trip >= rules[FAULT_UNDERVOLTAGE].trip)
			warning_list_add(
				&settings->warnings,
				"%s blocks charging below %s V, which undervoltage lets a cell reach, so an "
				"empty pack could not be charged. Keep it well below undervoltage.",
				fault_kinds[fault].name, shown(rules[fault].trip).text);
}

/* Returns why this rule of the secondary can trip although the primary works, or NULL if it cannot. */
static const char *secondary_is_exposed(const struct settings *settings, enum fault fault)
{
	const struct rule *first = &settings->profile.rules[fault],
			  *second = &settings->secondary.rules[fault];

	if (fault == FAULT_CHARGE_COLD || fault == FAULT_DISCHARGE_COLD)
		return "on a pack at rest, since no FET ends the cold";
	if (fault == FAULT_OPEN_WIRE || fault == FAULT_THERMISTOR)
		return "whatever the primary does, since no FET repairs a wire";
	if (!first->enabled)
		return "first, since the primary has no such rule";
	if (fault_kinds[fault].sign && fault_kinds[fault].sign * (second->trip - first->trip) <= 0)
		return "first, since its limit is not beyond the primary's";
	if (second->trip_delay.typical_us <= first->trip_delay.typical_us)
		return "first, since its delay is no longer than the primary's";
	return NULL;
}

static void warn_of_secondary(struct settings *settings)
{
	static const char *const line_names[] = {
		[FET_CHARGE] = "secondary.charge",
		[FET_DISCHARGE] = "secondary.discharge",
		[FET_BOTH] = "both of its lines",
	};
	const struct line_spec *lines = settings->board.lines;
	fet_set wired = (lines[LINE_SECONDARY_CHARGE].wired ? FET_CHARGE : 0) |
			(lines[LINE_SECONDARY_DISCHARGE].wired ? FET_DISCHARGE : 0);

	for_each_fault(fault, enabled_rules(&settings->secondary)) {
		fet_set fired = profile_blocks(&settings->secondary, fault) & wired;
		const char *reason = secondary_is_exposed(settings, fault);

		if (fired && reason)
			warning_list_add(
				&settings->warnings,
				"The secondary's %s can trip %s. That acts on %s; fit a fuse there only if "
				"it should blow then.",
				fault_kinds[fault].name, reason, line_names[fired]);
	}
}

void config_warn(const struct config *config, enum config_purpose purpose, struct settings *settings)
{
	if (config->waive.temperature.number)
		warning_list_add(&settings->warnings,
				 "Temperature protection is left out, by waive.temperature.");
	config_warn_of_preset(config, settings);
	warn_of_chemistry(purpose, settings);
	warn_of_temperatures(settings);
	warn_of_currents(config, settings);
	if (purpose != CONFIG_REPLAY)
		warn_of_body_diodes(settings);
	warn_of_delays(settings);
	warn_of_lax_keys(config, settings);
	warn_of_odd_limits(settings);
	if (purpose != CONFIG_REPLAY)
		config_warn_of_charging(config, settings);
	warn_of_unreachable_releases(settings);
	warn_of_secondary(settings);
	warn_of_unused_keys(config, settings);
}
