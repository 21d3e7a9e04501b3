#include "cli/output_view_private.h"
#include "decimal.h"
#include "log/describe_output.h"
#include "text.h"

#define WRAP_BYTES 74
#define HOUR_S 3600

static void print_paragraph(const char *text)
{
	text_wrap(stdout, text, WRAP_BYTES, "    ", "    ");
}

static void print_heater_limits(const struct settings *settings)
{
	const struct heater_limits *limits = &settings->policy.heater;
	char text[512];

	snprintf(text, sizeof text,
		 "Off once any sensor reaches %s °C. It does not drain a pack under %s %% or with a cell "
		 "under "
		 "%s V (%s V while the state of charge is in doubt).",
		 decimal_format(limits->max_udegc, 1).text, decimal_format(limits->min_soc_upct, 1).text,
		 decimal_format(limits->empty_uv, 3).text,
		 decimal_format(max64(limits->min_cell_uv, limits->empty_uv), 3).text);
	if (settings->board.heater_supply == SUPPLY_INVERTER)
		text_append(text, sizeof text, " ", "It warms such a pack while a charger feeds it.");
	if (limits->timeout_us)
		text_append(text, sizeof text, " ", "It rests if %s h of heating gain less than 1 °C.",
			    decimal_format(limits->timeout_us / HOUR_S, 2).text);
	print_paragraph(text);
}

void print_outputs(const struct settings *settings)
{
	int count = 0;

	for (enum output output = 0; output < OUTPUT_COUNT; output++) {
		if (!has_output(&settings->board, output))
			continue;
		printf("%s  %s\n", count++ ? "" : "\nOutputs, which are all off once bmsd has exited:\n",
		       output_name(output));
		print_paragraph(describe_output_rule(output, &settings->policy.outputs[output]).text);
		if (output == OUTPUT_HEATER)
			print_heater_limits(settings);
	}
}

static json_t *output_to_json(const struct settings *settings, enum output output)
{
	const struct output_rule *rule = &settings->policy.outputs[output];
	const struct heater_limits *limits = &settings->policy.heater;
	const bool has_levels = output_sources[rule->source].unit;
	json_t *object = json_object();

	json_put(&object, "source", json_string(output_source_names[rule->source]));
	json_put(&object, "on_at", has_levels ? json_micro(rule->on_at) : json_null());
	json_put(&object, "off_at", has_levels ? json_micro(rule->off_at) : json_null());
	json_put(&object, "on_delay_s", json_micro(rule->on_delay_us));
	json_put(&object, "off_delay_s", json_micro(rule->off_delay_us));
	json_put(&object, "safe_state", json_string(rule->safe_on ? "on" : "off"));
	if (output != OUTPUT_HEATER)
		return object;
	json_put(&object, "supply", json_string(heater_supply_names[settings->board.heater_supply]));
	json_put(&object, "max_c", json_micro(limits->max_udegc));
	json_put(&object, "min_soc_pct", json_micro(limits->min_soc_upct));
	json_put(&object, "min_cell_v", json_micro(limits->min_cell_uv));
	json_put(&object, "timeout_h", json_micro(limits->timeout_us / HOUR_S));
	return object;
}

json_t *outputs_to_json(const struct settings *settings)
{
	json_t *object = json_object();

	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (has_output(&settings->board, output))
			json_put(&object, output_name(output), output_to_json(settings, output));
	return object;
}
