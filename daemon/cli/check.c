/* `bmsd check`: a summary of the config and, unless the output is a terminal, every rule and its timing. */
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "afe/afe.h"
#include "cli/output_view_private.h"
#include "cli/rule_view_private.h"
#include "cli/summary_view_private.h"
#include "cli/verbs.h"
#include "control/crosscheck.h"
#include "decimal.h"
#include "log/describe.h"
#include "units.h"

static json_t *secondary_to_json(const struct profile *secondary)
{
	if (!secondary->part)
		return json_null();
	return json_pack("{ss so}", "profile", secondary->part->name, "rules",
			 rules_to_json(&(struct rule_view){ .profile = secondary }));
}

static int64_t failsafe_us(const struct settings *settings)
{
	return failsafe_time_us(&settings->plan, &settings->board, settings->policy.stale_us);
}

static int64_t settle_lag_us(const struct settings *settings)
{
	return plan_settle_lag_us(&settings->plan, settings->policy.settle_us);
}

static json_t *cross_checks_to_json(const struct board *board)
{
	json_t *checks = json_object();

	for (enum cross_check check = CHECK_NONE + 1; check < CHECK_COUNT; check++)
		json_put(&checks, cross_check_name(check),
			 json_boolean(cross_check_is_possible(board, check)));
	return checks;
}

static json_t *settings_to_json(const struct settings *settings)
{
	const struct board *board = &settings->board;
	json_t *warnings = json_array();

	for (int i = 0; i < settings->warnings.count; i++)
		json_append(&warnings, json_string(settings->warnings.text[i]));
	/* clang-format off */
	return json_pack("{ss ss sb ss si so ss so so so so so so so so so so so so so so so so so}",
			 "name", settings->name,
			 "profile", settings->profile.part->name,
			 "simulated", board->simulated,
			 "chip", afe_chip(board->chip)->name,
			 "cells", board->cell_count,
			 "shunt_mohm", json_micro(board->shunt_nohm),
			 "wiring", wiring_names[board->wiring],
			 "rules", rules_to_json(&(struct rule_view){ &settings->profile, &settings->plan }),
			 "blind_ms", failsafe_us(settings) == NEVER ? json_null() : json_micro(failsafe_us(settings) * MILLI),
			 "outage_lag_ms", json_micro(plan_outage_lag_us(&settings->plan, &settings->board, settings->policy.stale_us) * MILLI),
			 "sleep_lag_ms", json_micro(settings->plan.sleep_lag_us * MILLI),
			 "open_wire_lag_ms", json_micro(settings->plan.open_wire_lag_us * MILLI),
			 "sleep_wire_lag_ms", json_micro(settings->plan.sleep_wire_lag_us * MILLI),
			 "interlock_lag_ms", settle_lag_us(settings) == NEVER ? json_null() : json_micro(settle_lag_us(settings) * MILLI),
			 "current_mean_ms", json_micro(settings->plan.current_mean_us * MILLI),
			 "relief_pause_ms", json_micro(RELIEF_PAUSE_MAX_US * MILLI),
			 "reversal_ms", json_micro(settings->plan.reversal_us * MILLI),
			 "free_reversals_ms", json_micro(settings->plan.free_reversals_us * MILLI),
			 "cross_check_ms", json_micro(cross_check_worst_us(&settings->plan) * MILLI),
			 "cross_checks", cross_checks_to_json(board),
			 "balance", balancing_to_json(&settings->profile.balance),
			 "secondary", secondary_to_json(&settings->secondary),
			 "outputs", outputs_to_json(settings),
			 "warnings", warnings);
	/* clang-format on */
}

static void print_outages(const struct settings *settings)
{
	if (failsafe_us(settings) == NEVER)
		printf("If the bus or the host fails, nothing turns the FETs off. After a\n"
		       "brief failure, a rule can be late by its length plus %s s.\n",
		       decimal_format(plan_outage_lag_us(&settings->plan, &settings->board,
							 settings->policy.stale_us),
				      1)
			       .text);
	else
		printf("If the bus or the chip fails, both FETs turn off within %s s. If it fails\n"
		       "intermittently, a rule can be late by twice that time.\n",
		       decimal_format(failsafe_us(settings), 1).text);
	puts("If the AFE's ADC fails, its frozen or false readings can also trip a rule.");
	if (settle_lag_us(settings) != NEVER)
		printf("Just after a FET has switched, charger_interlock can take %s ms longer.\n",
		       decimal_format(settle_lag_us(settings) * MILLI, 0).text);
	if (settings->profile.sleep_delay_us)
		printf("In sleep, a rule can take %s s longer.\n",
		       decimal_format(settings->plan.sleep_lag_us, 1).text);
}

static void print_open_wire(const struct settings *settings)
{
	const struct timing_plan *plan = &settings->plan;

	if (plan->rules[FAULT_OPEN_WIRE].worst_us == NEVER)
		return;
	if (plan->sleep_wire_lag_us && settings->profile.sleep_delay_us)
		printf("In sleep, open_wire can take %s s longer to trip or to release.\n",
		       decimal_format(plan->sleep_wire_lag_us, 0).text);
	if (plan->open_wire_lag_us)
		printf("While cell voltages jump or ripple, open_wire can take %s s longer.\n",
		       decimal_format(plan->open_wire_lag_us, 1).text);
	printf("Two neighbours %s V above and below the other cells count as an open wire.\n",
	       decimal_format(OPEN_WIRE_DRIFT_UV, 1).text);
}

static void print_reversals(const struct timing_plan *plan)
{
	printf("A hold turns its FET off within %s ms, and so does a reversal of the current\n"
	       "while that FET is on to protect its body diode. Repeated reversals let the\n"
	       "blocked current flow for %s ms in all, and then for 2 %% of the time.\n",
	       decimal_format(plan->reversal_us * MILLI, 0).text,
	       decimal_format(plan->free_reversals_us * MILLI, 0).text);
	printf("That FET can stay on for %s s with no current, during the pauses of a load.\n",
	       decimal_format(RELIEF_PAUSE_MAX_US, 0).text);
	if (plan->current_mean_us)
		printf("This chip gives only means over %s ms, so it can miss a reversal that is\n"
		       "shorter than two of them, and lets that current in.\n",
		       decimal_format(plan->current_mean_us * MILLI, 0).text);
}

/*
 * An inrush lasts longest above the comparator's level if it starts at e times that level. It then stays
 * above it for the time C V / (e I), whatever the resistance.
 */
static void print_preset_currents(const struct settings *settings)
{
	const struct timing_plan *plan = &settings->plan;
	const struct rule_plan *comparator = &plan->rules[FAULT_SHORT_CIRCUIT];
	int64_t full_uv = settings->board.cell_count * settings->profile.part->preset->charge_mv * MILLI;

	if (plan->current_mean_us)
		printf("This chip's slow mean of the current adds %s ms to each overcurrent's window.\n",
		       decimal_format(2 * plan->current_mean_us * MILLI, 0).text);
	if (comparator->armed && !has_precharge(&settings->board))
		printf("The chip ends a short circuit from %s A. With no precharge, turning on into\n"
		       "more than about %.1f mF can trip it.\n",
		       decimal_format(llabs(comparator->level), 0).text,
		       M_E * (double)llabs(comparator->level) * (double)comparator->delay_us /
			       (double)full_uv / MILLI);
}

static void print_cross_checks(const struct settings *settings)
{
	const struct board *board = &settings->board;
	int missing = 0;

	for (enum cross_check check = CHECK_NONE + 1; check < CHECK_COUNT; check++)
		if (!cross_check_is_possible(board, check))
			printf("%s%s", missing++ ? ", " : "This chip cannot make the cross-checks ",
			       cross_check_name(check));
	if (missing)
		puts(".\nIf its reference drifts, every reading is wrong, and nothing notices.");
	else
		printf("The reference fails its check once it has drifted by %d %% since the start.\n",
		       REFERENCE_DRIFT_PPM / 10000);
	printf("A failed shunt shows only after three steps in the current that each move the\n"
	       "cells by 15 mV and last %s s. A frozen cell reading shows once most others move.\n"
	       "Until then, the rules that need that sensor cannot trip. The two cells at an\n"
	       "open wire are not watched either, until it has passed its next test.\n"
	       "Once a mismatch shows, both FETs turn off within %s s.\n",
	       decimal_format(CROSS_CHECK_DWELL_US, 0).text,
	       decimal_format(cross_check_worst_us(&settings->plan), 1).text);
}

static void print_details(const struct settings *settings)
{
	putchar('\n');
	print_rules(&(struct rule_view){ &settings->profile, &settings->plan });
	if (settings->profile.part->preset)
		print_preset_currents(settings);
	puts("The inverter's limits tighten as the cells get full, empty, hot or cold.");
	print_balancing(&settings->profile.balance);
	print_outages(settings);
	print_open_wire(settings);
	print_reversals(&settings->plan);
	print_cross_checks(settings);
	if (settings->secondary.part) {
		printf("\nSecondary protector: %s\n", settings->secondary.part->name);
		print_rules(&(struct rule_view){ .profile = &settings->secondary });
	}
	print_outputs(settings);
}

int verb_check(const struct invocation *invocation)
{
	struct settings settings;
	struct error error;

	if (!settings_load(&settings, &invocation->config, CONFIG_LIVE, &error))
		return error_print(&error, EXIT_USAGE);
	if (invocation->json)
		return print_json(settings_to_json(&settings));
	print_config_summary(&settings);
	if (isatty(STDOUT_FILENO))
		puts("For each rule's release level and worst-case time, see `bmsd check | less`.");
	else
		print_details(&settings);
	return EXIT_SUCCESS;
}
