/* Tests the outputs' defaults, their refusals and what a reload does with them. */
#include "config_fixture.h"

#define ALL                                                                                                  \
	"outputs.heater.line=1 outputs.fan.line=2 outputs.charger_enable.line=3 outputs.load_enable.line=4 "

Test(outputs, the_default_levels_lie_inside_the_limits_of_every_profile)
{
	for (const struct part *part = parts; part < parts + part_count + preset_count; part++) {
		char sets[256];

		snprintf(sets, sizeof sets, ALL "profile=%s waive.short_circuit=true pack.capacity_ah=100 %s",
			 part->name, part->preset ? "pack.rated_a=50" : "");
		const struct settings settings = live(SIM, sets);
		const struct output_rule *outputs = settings.policy.outputs;
		const struct rule *rules = settings.profile.rules;

		cr_expect(outputs[OUTPUT_CHARGER_ENABLE].off_at < rules[FAULT_OVERVOLTAGE].trip &&
				  outputs[OUTPUT_CHARGER_ENABLE].off_at > settings.inverter.charge_cell_uv,
			  "%s", part->name);
		cr_expect(outputs[OUTPUT_LOAD_ENABLE].off_at > rules[FAULT_UNDERVOLTAGE].trip &&
				  outputs[OUTPUT_LOAD_ENABLE].off_at < settings.inverter.discharge_cell_uv,
			  "%s", part->name);
		if (rules[FAULT_CHARGE_COLD].enabled)
			cr_expect(outputs[OUTPUT_HEATER].on_at >= rules[FAULT_CHARGE_COLD].release &&
					  outputs[OUTPUT_FAN].on_at < rules[FAULT_CHARGE_HOT].trip,
				  "%s", part->name);
		cr_expect_lt(outputs[OUTPUT_HEATER].off_at, outputs[OUTPUT_FAN].off_at, "%s", part->name);
	}
}

Test(outputs, one_level_takes_the_other_with_it)
{
	const struct settings settings = live(SIM, "outputs.heater.on_at=12 outputs.fan.off_at=40");

	cr_expect_eq(settings.policy.outputs[OUTPUT_HEATER].off_at, 17 * MICRO);
	cr_expect_eq(settings.policy.outputs[OUTPUT_FAN].on_at, 45 * MICRO);
}

Test(outputs, mistakes_are_refused_with_their_fix)
{
	static const struct refusal refusals[] = {
		{ REAL, "outputs.fan.on_at=30", "outputs.fan.on_at", "also set outputs.fan.line" },
		{ REAL, "outputs.fan.line=17 outputs.fan.chip=gpio", "outputs.fan.line", "already used" },
		{ REAL, "outputs.heater.line=HEAT waive.temperature=true", "outputs.heater.line",
		  "no thermistor" },
		{ SIM, "outputs.relay1.source=cell_min_v outputs.relay1.on_at=3", "off_at",
		  "needs both levels" },
		{ SIM, "outputs.relay1.source=soc_pct", "relay1.source", "set pack.chemistry" },
		{ SIM, "outputs.fan.source=board_temp_c", "fan.source", "no thermistor is on the board" },
		{ SIM, "outputs.alarm.on_at=1", "alarm.on_at", "has no levels" },
		{ SIM, "outputs.load_enable.on_at=48", "on_at", "give 0 to 5 V" },
		{ SIM, "outputs.fan.on_at=30 outputs.fan.off_at=30", "off_at", "chatter" },
		{ SIM, "outputs.heater.on_at=10 outputs.heater.off_at=5", "off_at",
		  "while the pack is warm" },
		{ SIM, "outputs.heater.off_at=35", "off_at", "must stop at 30" },
		{ SIM, "outputs.heater.max_c=45 limits.charge_hot.trip_c=40", "max_c", "less than 40" },
		{ SIM, "outputs.heater.safe_state=on", "safe_state", "unknown key" },
	};

	expect_refusals(refusals, COUNT_OF(refusals));
}

Test(outputs, what_cannot_work_gets_a_warning)
{
	static const char *const cases[][2] = {
		{ "outputs.relay2.line=1", "stays off until you set outputs.relay2.source" },
		{ "outputs.heater.off_at=4", "charging may never start" },
		{ "outputs.heater.supply=inverter inputs.sensing=none", "cannot sense a charger" },
		{ "outputs.heater.supply=inverter outputs.charger_enable.line=1", "cannot feed the heater" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		const struct settings settings = live(SIM, cases[i][0]);

		cr_expect(warns(&settings, cases[i][1]), "%s", cases[i][0]);
	}
}

Test(outputs, a_reload_takes_new_levels_and_a_removed_output_keeps_its_old_ones)
{
	const struct settings running = live(SIM, "outputs.heater.line=1 outputs.fan.line=2");
	struct settings next = live(SIM, "outputs.fan.on_at=28");
	struct warning_list waiting;

	settings_carry_over(&next, &running, &waiting);
	cr_expect(waiting.count == 1 && has_warning(&waiting, "outputs.heater"));
	cr_expect_eq(next.policy.outputs[OUTPUT_FAN].on_at, 28 * MICRO);
	cr_expect_eq(next.policy.outputs[OUTPUT_HEATER].on_at, 5 * MICRO);
	cr_expect_eq(next.policy.heater.max_udegc, 30 * MICRO);
}
