/* Resolves the outputs. Their default levels follow from the limits, so they suit a preset and a part alike.
 */
#include "afe/afe.h"
#include "config/config.h"
#include "units.h"

#define HOUR_S 3600

/* Just above charge_cold the CCL is still near zero, so the heater starts this far above it. */
#define HEATER_MARGIN_UDEGC (4 * MICRO)
#define HEATER_MAX_UDEGC (30 * MICRO)
/* The fan starts well before heat derates the CCL, and no later than the temperature that ages cells fast. */
#define FAN_MARGIN_UDEGC (15 * MICRO)
#define FAN_LATEST_UDEGC (35 * MICRO)
#define HYSTERESIS_UDEGC (5 * MICRO)

/* A load of C/30 hardly moves a cell's voltage. The heater alone must count as light on a small pack too. */
#define LIGHT_LOAD_HOURS 30
#define LIGHT_LOAD_LEAST_UA (10 * MICRO)

/* An enable contact opens this far before its FET would, but beyond the voltages that an inverter is given.
 */
#define CHARGER_MARGIN_UV (25 * MILLI)
#define LOAD_MARGIN_UV (50 * MILLI)
#define HYSTERESIS_UV (100 * MILLI)

/* A resting cell's voltage at about 15 %. These are assumed from typical curves. */
static const int low_cell_mv[] = {
	[CHEMISTRY_NMC] = 3500,	   [CHEMISTRY_NCA] = 3400, [CHEMISTRY_LFP] = 3220,
	[CHEMISTRY_SODIUM] = 2550, [CHEMISTRY_LTO] = 2140,
};

static int64_t given_or(const struct option_value *value, int64_t otherwise)
{
	return value->given ? value->number : otherwise;
}

/* Returns the stricter of the two protectors' rules. If neither has it, both of its levels are `assumed`. */
static struct rule rule_or(const struct settings *settings, enum fault fault, int64_t assumed)
{
	const struct rule *rule = stricter_rule(&settings->profile, &settings->secondary, fault);

	return rule->enabled ? *rule : (struct rule){ .trip = assumed, .release = assumed };
}

static int64_t hot_limit_udegc(const struct settings *settings)
{
	return min64(rule_or(settings, FAULT_CHARGE_HOT, 50 * MICRO).trip,
		     rule_or(settings, FAULT_DISCHARGE_HOT, 50 * MICRO).trip);
}

static void set_default_levels(const struct settings *settings, struct output_rule *rule)
{
	struct rule limit;

	switch (rule->source) {
	case FROM_TEMP_MIN:
		limit = rule_or(settings, FAULT_CHARGE_COLD, 0);
		rule->on_at = max64(limit.trip + HEATER_MARGIN_UDEGC, limit.release);
		rule->off_at = rule->on_at + HYSTERESIS_UDEGC;
		break;
	case FROM_TEMP_MAX:
		rule->on_at = min64(hot_limit_udegc(settings) - FAN_MARGIN_UDEGC, FAN_LATEST_UDEGC);
		rule->off_at = rule->on_at - HYSTERESIS_UDEGC;
		break;
	case FROM_CELL_MAX:
		limit = rule_or(settings, FAULT_OVERVOLTAGE, 0);
		rule->off_at = limit.trip - CHARGER_MARGIN_UV;
		rule->on_at = min64(limit.release, rule->off_at - HYSTERESIS_UV);
		break;
	default:
		limit = rule_or(settings, FAULT_UNDERVOLTAGE, 0);
		rule->off_at = limit.trip + LOAD_MARGIN_UV;
		rule->on_at = max64(limit.release, rule->off_at + HYSTERESIS_UV);
	}
}

static bool check_source(const struct config *config, const struct settings *settings, enum output output,
			 struct error *error)
{
	const struct output_config *given = &config->outputs[output];
	const struct option_value *place =
		given->source.given
			? &given->source
			: options_find(&config->options, line_table[output_table[output].line].key);
	const enum output_source source = settings->policy.outputs[output].source;

	if ((source == FROM_TEMP_MIN || source == FROM_TEMP_MAX) &&
	    !count_thermistors(&settings->board, THERMISTOR_CELL))
		return option_error(error, place,
				    "this output follows the cells' temperature, but no thermistor is on a "
				    "cell; fit one, and set thermistors.ts1.use to cell");
	if (source == FROM_BOARD_TEMP && !count_thermistors(&settings->board, THERMISTOR_BOARD))
		return option_error(error, place,
				    "no thermistor is on the board; set the use of one to board");
	if (source == FROM_SOC && !(settings->chemistry && settings->capacity_uah))
		return option_error(error, place,
				    "there is no state of charge; set pack.chemistry and pack.capacity_ah");
	return true;
}

static bool check_level(const struct option_value *level, enum output_source source, bool has_default,
			struct error *error)
{
	const struct output_source_row *row = &output_sources[source];

	if (!row->unit)
		return !level->given ||
		       option_error(error, level,
				    "the source %s has no levels; remove this key, or set another source",
				    output_source_names[source]);
	if (!level->given)
		return has_default ||
		       option_error(error, level,
				    "missing, and the source %s needs both levels; give it in %s",
				    output_source_names[source], row->unit);
	if (level->number < row->least * MICRO || level->number > row->most * MICRO)
		return option_error(error, level, "%s is no level for %s; give %d to %d %s", level->text,
				    output_source_names[source], row->least, row->most, row->unit);
	return true;
}

/* A level that is given alone takes the other with it, which keeps the hysteresis and the direction. */
static bool resolve_levels(const struct output_config *given, const struct settings *settings,
			   bool has_defaults, struct output_rule *rule, struct error *error)
{
	if (!check_level(&given->on_at, rule->source, has_defaults, error) ||
	    !check_level(&given->off_at, rule->source, has_defaults, error))
		return false;
	if (!output_sources[rule->source].unit) {
		rule->on_at = 1;
		return true;
	}
	if (has_defaults)
		set_default_levels(settings, rule);

	const int64_t gap = rule->off_at - rule->on_at;

	rule->on_at = given_or(&given->on_at, given_or(&given->off_at, rule->off_at) - gap);
	rule->off_at = given_or(&given->off_at, rule->on_at + gap);
	if (rule->on_at == rule->off_at)
		return option_error(error, &given->off_at,
				    "with equal levels the output would chatter; leave a gap to on_at");
	return true;
}

static bool resolve_output(const struct config *config, struct settings *settings, enum output output,
			   struct error *error)
{
	const struct output_config *given = &config->outputs[output];
	const struct output_row *row = &output_table[output];
	struct output_rule *rule = &settings->policy.outputs[output];
	const enum output_source source = (enum output_source)given_or(&given->source, row->source);

	*rule = (struct output_rule){
		.source = source,
		.on_delay_us = given_or(&given->on_delay_s, row->on_delay_s * MICRO),
		.off_delay_us = given_or(&given->off_delay_s, row->off_delay_s * MICRO),
		/* An alarm that is on while all is well must be off when in doubt. */
		.safe_on = given_or(&given->safe_state, row->safe_on && source != FROM_NO_FAULT),
	};
	if (source == FROM_NONE && !given->source.given)
		warning_list_add(&settings->warnings, "The output %s stays off until you set %s.",
				 output_name(output), given->source.key);
	return check_source(config, settings, output, error) &&
	       resolve_levels(given, settings, source == row->source, rule, error);
}

static bool can_sense_charger(const struct board *board)
{
	if (board->sensing == SENSING_AFE)
		return afe_chip(board->chip)->has_pack_pin && !board->split_port;
	return board->lines[LINE_CHARGER].wired;
}

static void warn_of_heater(struct settings *settings)
{
	const struct rule cold = rule_or(settings, FAULT_CHARGE_COLD, 0);

	if (cold.enabled && settings->policy.outputs[OUTPUT_HEATER].off_at <= cold.release)
		warning_list_add(&settings->warnings,
				 "The heater turns off before charge_cold releases at %s °C, so charging may "
				 "never start. Raise outputs.heater.off_at.",
				 shown(cold.release).text);
	if (settings->board.heater_supply != SUPPLY_INVERTER)
		return;
	if (!can_sense_charger(&settings->board))
		warning_list_add(
			&settings->warnings,
			"This board cannot sense a charger while the charge FET is off, so the heater "
			"will not warm a low pack. Wire inputs.charger.");
	if (has_output(&settings->board, OUTPUT_CHARGER_ENABLE))
		warning_list_add(
			&settings->warnings,
			"outputs.charger_enable is off while the pack is too cold to charge, so a "
			"charger that it switches cannot feed the heater. Feed it from another one.");
}

static bool resolve_heater(const struct config *config, struct settings *settings, struct error *error)
{
	const struct output_config *given = &config->outputs[OUTPUT_HEATER];
	const struct output_rule *rule = &settings->policy.outputs[OUTPUT_HEATER];
	const struct option_value *max_c = &config->heater.max_c;
	const int64_t hot_udegc = hot_limit_udegc(settings);
	struct heater_limits *limits = &settings->policy.heater;

	*limits = (struct heater_limits){
		.max_udegc = given_or(max_c, min64(HEATER_MAX_UDEGC, hot_udegc - HYSTERESIS_UDEGC)),
		.min_soc_upct = config->heater.min_soc_pct.number,
		.min_cell_uv =
			given_or(&config->heater.min_cell_v, low_cell_mv[likely_chemistry(settings)] * MILLI),
		.empty_uv = settings->inverter.discharge_cell_uv,
		.light_load_ua = max64(settings->capacity_uah / LIGHT_LOAD_HOURS, LIGHT_LOAD_LEAST_UA),
		.timeout_us = config->heater.timeout_h.number * HOUR_S,
	};
	if (rule->on_at > rule->off_at)
		return option_error(
			error, &given->off_at,
			"the heater would be on while the pack is warm; give a level above on_at");
	if (limits->max_udegc >= hot_udegc)
		return option_error(error, max_c,
				    "the heater could make the pack too hot to use; give less than %s",
				    shown(hot_udegc).text);
	if (rule->off_at > limits->max_udegc)
		return option_error(
			error,
			given->off_at.given  ? &given->off_at
			: given->on_at.given ? &given->on_at
					     : max_c,
			"the heater would warm the pack to %s °C, but must stop at %s °C; lower its "
			"levels, or raise outputs.heater.max_c",
			shown(rule->off_at).text, shown(limits->max_udegc).text);
	warn_of_heater(settings);
	return true;
}

bool config_outputs(const struct config *config, struct settings *settings, struct error *error)
{
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (has_output(&settings->board, output) && !resolve_output(config, settings, output, error))
			return false;
	return !has_output(&settings->board, OUTPUT_HEATER) || resolve_heater(config, settings, error);
}
