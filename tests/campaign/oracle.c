/*
 * The campaign's test oracle; oracle.h has the overview.
 *
 * The simulator calls observe() with its true state, which then holds until the next call. Each call adds the
 * interval just ended to the exposure of each active hazard, checks the totals against their bounds, and
 * works out the hazards and causes of the next interval. An exposure is not reset when a FET switches or the
 * current reverses, so many short lapses add up to a failure too.
 */
#include "oracle.h"

#include <stdarg.h>
#include <stdio.h>

#include "control/crosscheck.h"

/* These bounds are the ones that docs/safety.md promises. */
#define DIODE_US (3 * MICRO)
#define DIODE_DUTY_PCT 5
#define DIODE_RETRY_US (60 * MICRO)
#define REVERSAL_DUTY_PCT 2
#define REVERSED_SHUNT_PPM 5000 /* of the capacity */

#define STEADY_US (250 * MILLI)	 /* a current is steady if its steps are this far apart */
#define RECOVERY_US (45 * MICRO) /* enough for a BQ769x0's wire test, and for a retry */

/* These are a preset's waits after an overcurrent, and the promise that they serve (docs/presets.md). */
#define FIRST_RETRY_US (15 * MICRO)
#define RETRY_DOUBLINGS_MAX 4
#define POWER_BACK_US (300 * MICRO)

/* These are a BQ769x2's default Shutdown Stack Voltage and its delay (SLUUBY2B), which bmsd leaves alone. */
#define SHUTDOWN_UV (6 * MICRO)
#define SHUTDOWN_US (1 * MICRO)

/* Records a failed check, unless there was an earlier one. */
__attribute__((format(printf, 2, 3))) static void report(struct oracle *oracle, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (!oracle->finding[0])
		vsnprintf(oracle->finding, sizeof oracle->finding, format, arguments);
	va_end(arguments);
}

static double from_micro(int64_t millionths)
{
	return (double)millionths / 1e6;
}

static int64_t charge_uas(int64_t current_ua, int64_t duration_us)
{
	return (int64_t)((double)current_ua * from_micro(duration_us));
}

static const struct settings *settings_of(const struct oracle *oracle)
{
	return &oracle->loop->settings;
}

static int64_t outage_lag_us(const struct settings *settings)
{
	return plan_outage_lag_us(&settings->plan, &settings->board, settings->policy.stale_us);
}

/*
 * Returns whether an outage is in progress on a board that has no way to turn its FETs off without the bus.
 * `bmsd check` warns of such a board, so that time is excused.
 */
static bool outage_is_unprotected(const struct oracle *oracle)
{
	const struct settings *settings = settings_of(oracle);

	return oracle->truth.misbehaved_us == NEVER &&
	       failsafe_time_us(&settings->plan, &settings->board, settings->policy.stale_us) == NEVER;
}

/* A sleeping pack is polled less often. Returns that extra time, if the pack may have slept since then. */
static int64_t sleep_lag_since_us(const struct oracle *oracle, int64_t since_us)
{
	int64_t lag_us = settings_of(oracle)->plan.sleep_lag_us;

	return oracle->may_sleep_us >= since_us - lag_us ? lag_us : 0;
}

/*
 * Returns the extra time that `bmsd check` adds to each worst case for sleep and for outages. Each counts
 * only if it occurred after since_us, or so shortly before that its effect could last.
 */
static int64_t lag_since_us(const struct oracle *oracle, int64_t since_us)
{
	int64_t lag_us = outage_lag_us(settings_of(oracle));

	return sleep_lag_since_us(oracle, since_us) +
	       (oracle->misbehaved_us >= since_us - lag_us ? lag_us : 0);
}

/* Returns the extra time for finding an open wire while the cells' voltages move, or the pack sleeps. */
static int64_t wire_lag_us(const struct oracle *oracle, int64_t since_us, bool unsteady)
{
	const struct timing_plan *plan = &settings_of(oracle)->plan;

	return (unsteady ? plan->open_wire_lag_us : 0) +
	       (sleep_lag_since_us(oracle, since_us) ? plan->sleep_wire_lag_us : 0);
}

static bool is_overcurrent(int hazard)
{
	return hazard < RULE_COUNT && fault_kinds[hazard].quantity == QUANTITY_CURRENT;
}

/* Returns all the extra time that this hazard is allowed, beyond its plain worst case. */
static int64_t lag_us(const struct oracle *oracle, int hazard, const struct exposure *exposure)
{
	const struct timing_plan *plan = &settings_of(oracle)->plan;

	/* If a second failure began during the outage, the outage counts as an intermittent one. */
	if (hazard == HAZARD_OUTAGE)
		return oracle->truth.failure_began_us > exposure->since_us
			       ? lag_since_us(oracle, exposure->since_us)
			       : sleep_lag_since_us(oracle, exposure->since_us);
	if (!exposure->worst_us || (hazard == FAULT_SHORT_CIRCUIT &&
				    plan->rules[hazard].enforced_by == LAYER_AFE && !oracle->misbehaved_us))
		return 0;
	int64_t total_us = lag_since_us(oracle, exposure->since_us);
	int64_t moved_us = max64(oracle->truth.charge_moved_us, oracle->truth.discharge_moved_us);
	int64_t settle_us = plan_settle_lag_us(plan, settings_of(oracle)->policy.settle_us);

	if (hazard == FAULT_OPEN_WIRE)
		total_us += wire_lag_us(oracle, exposure->since_us,
					oracle->cells_moved_us >= exposure->since_us - exposure->worst_us);
	if (hazard == FAULT_CHARGER_INTERLOCK && moved_us > exposure->since_us - settle_us)
		total_us += settle_us;
	return total_us;
}

/*
 * Checks one exposure against its bounds. The FET may be on for one worst case, or for one in each try of an
 * overcurrent. Each relief that ends adds the time to notice the reversed current. The charge is bounded by
 * the peak current over that time, but all reversals together get only a fixed allowance and a small share of
 * the elapsed time.
 */
static void check_exposure(struct oracle *oracle, int hazard, fet_set fet, const struct exposure *exposure)
{
	const struct settings *settings = settings_of(oracle);
	const struct timing_plan *plan = &settings->plan;
	const char *name = hazard_name(hazard), *fet_name = fet == FET_CHARGE ? "charge" : "discharge";
	int64_t late_us = lag_us(oracle, hazard, exposure), first_us = exposure->worst_us + late_us;
	int64_t trips_us =
		first_us * (is_overcurrent(hazard) ? 1 + settings->policy.retries + exposure->tries : 1);
	int64_t fixed_us = trips_us + exposure->reliefs * late_us + exposure->excused_us;
	int64_t allowed_us = fixed_us + exposure->reliefs * plan->reversal_us;
	int64_t rationed_us =
		plan->free_reversals_us + (oracle->now_us - exposure->since_us) * REVERSAL_DUTY_PCT / 100;
	int64_t allowed_uas = charge_uas(exposure->largest_ua, min64(allowed_us, fixed_us + rationed_us)) + 1;

	/* A reversed shunt makes relief run the wrong way, so only the charge is bounded then. */
	if (exposure->shunt_reversed && exposure->reliefs) {
		allowed_us = NEVER;
		allowed_uas += settings->capacity_uah * 3600 / MICRO * REVERSED_SHUNT_PPM;
	}
	if (exposure->exposed_us > allowed_us)
		report(oracle, "%s with the %s FET on: %.4f s since %.3f, of %.4f allowed", name, fet_name,
		       from_micro(exposure->exposed_us), from_micro(exposure->since_us),
		       from_micro(allowed_us));
	if (exposure->forbidden_uas > allowed_uas)
		report(oracle, "%s with %s current: %.3f As since %.3f, of %.3f allowed", name, fet_name,
		       from_micro(exposure->forbidden_uas), from_micro(exposure->since_us),
		       from_micro(allowed_uas));
	if (is_overcurrent(hazard) &&
	    exposure->exposed_us - exposure->try_began_us > first_us + exposure->excused_us)
		report(oracle, "%s in one try: %.4f s since %.3f, of %.4f allowed", name,
		       from_micro(exposure->exposed_us - exposure->try_began_us),
		       from_micro(exposure->since_us), from_micro(first_us));
}

/*
 * Adds the charge that passed in the forbidden direction. A chip that reports only mean currents can miss a
 * reversal that is shorter than two of its averaging periods, as `bmsd check` says. The charge of such a
 * reversal is taken off again when relief resumes.
 */
static void add_charge(const struct oracle *oracle, struct exposure *exposure, int64_t began_us,
		       int64_t passed_uas, bool is_on, bool relieved)
{
	bool was_unseen = relieved && exposure->relieved_us &&
			  began_us - exposure->relieved_us < 2 * settings_of(oracle)->plan.current_mean_us;

	exposure->forbidden_uas += passed_uas - (was_unseen ? exposure->reversed_uas : 0);
	exposure->reversed_uas = relieved || !is_on ? 0 : exposure->reversed_uas + passed_uas;
	if (relieved || !is_on)
		exposure->relieved_us = relieved ? oracle->now_us : 0;
}

static int64_t forbidden_way_ua(const struct sim_truth *truth, fet_set fet)
{
	return fet == FET_CHARGE ? truth->current_ua : -truth->current_ua;
}

/*
 * Returns whether the current would flow through the FET's body diode if the FET were off. A short pause in
 * such a current counts too.
 */
static bool needs_relief(const struct oracle *oracle, const struct sim_truth *truth, fet_set fet,
			 int64_t at_us)
{
	int64_t flowed_us = oracle->harmless_us[fet == FET_DISCHARGE];

	return forbidden_way_ua(truth, fet) < 0 ||
	       (!truth->current_ua && at_us - flowed_us < RELIEF_PAUSE_MAX_US);
}

/* Adds the interval that `next` ends to one exposure, and checks the totals. */
static void add_exposure(struct oracle *oracle, int hazard, fet_set fet, struct exposure *exposure,
			 const struct sim_truth *next, int64_t elapsed_us)
{
	const struct sim_truth *truth = &oracle->truth;
	bool is_on = truth->conducting & fet,
	     may_relieve = hazard_allows_relief(settings_of(oracle), hazard, fet);
	bool wanted = may_relieve && needs_relief(oracle, truth, fet, oracle->now_us - elapsed_us),
	     relieved = is_on && wanted;
	int64_t forbidden_ua = forbidden_way_ua(truth, fet);

	exposure->exposed_us += is_on && !relieved ? elapsed_us : 0;
	/* The daemon's time to react passes even while something else keeps the FET off. */
	if (!is_overcurrent(hazard))
		exposure->exposed_us = max64(
			exposure->exposed_us,
			min64(oracle->now_us - max64(exposure->since_us,
						     max64(oracle->misbehaved_us, oracle->wire_repaired_us)),
			      exposure->worst_us));
	exposure->excused_us += is_on && outage_is_unprotected(oracle) ? elapsed_us : 0;
	exposure->reliefs += wanted && !needs_relief(oracle, next, fet, oracle->now_us);
	exposure->shunt_reversed |= truth->shunt_sign < 0;
	exposure->largest_ua = max64(exposure->largest_ua, forbidden_ua + truth->ripple_ua);
	if (is_overcurrent(hazard) && !is_on)
		exposure->try_began_us = exposure->exposed_us;
	if (!is_overcurrent(hazard))
		add_charge(oracle, exposure, oracle->now_us - elapsed_us,
			   fet == FET_CHARGE ? next->charged_uas - truth->charged_uas
					     : next->discharged_uas - truth->discharged_uas,
			   is_on, relieved);
	check_exposure(oracle, hazard, fet, exposure);
}

/*
 * An overcurrent stops flowing as soon as its FET turns off. The hazard remains active, though, for as long
 * as the load or the charger would draw that current again.
 */
static bool overcurrent_waits(const struct oracle *oracle, int hazard, fet_set fet)
{
	const struct sim_truth *truth = &oracle->truth;
	int64_t asked_ua = fet == FET_CHARGE ? truth->charger_offers_ua - truth->load_asks_ua
					     : truth->load_asks_ua - truth->charger_offers_ua;

	return is_overcurrent(hazard) && !(truth->conducting & fet) &&
	       asked_ua > llabs(settings_of(oracle)->profile.rules[hazard].trip);
}

/* Starts an exposure for each hazard that has just begun, and ends those whose hazard is over. */
static void follow_hazards(struct oracle *oracle)
{
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++) {
		struct fet_demand demand =
			hazard_demand(settings_of(oracle), &oracle->truth, &oracle->history, hazard);

		for (int i = 0; i < FET_COUNT; i++) {
			struct exposure *exposure = &oracle->exposures[hazard][i];
			fet_set fet = 1U << i;

			if (demand.off & fet && !exposure->active)
				*exposure = (struct exposure){ true, oracle->now_us };
			else if (exposure->active)
				exposure->active = demand.off & fet || overcurrent_waits(oracle, hazard, fet);
			exposure->worst_us = max64(exposure->worst_us, demand.worst_us);
		}
	}
}

/* A command, or the end of another fault, may turn the FETs on again. Allow one more try for that. */
static void grant_try(struct oracle *oracle)
{
	for (int hazard = 0; hazard < RULE_COUNT; hazard++)
		for (int i = 0; i < FET_COUNT; i++)
			oracle->exposures[hazard][i].tries++;
}

static bool diode_is_overloaded(const struct oracle *oracle)
{
	const struct settings *settings = settings_of(oracle);
	const struct sim_truth *truth = &oracle->truth;

	return settings->policy.protect_body_diode && truth->shunt_sign && !outage_is_unprotected(oracle) &&
	       current_is_over(truth, truth->diode_ua, settings->policy.body_diode_max_ua, +1);
}

/*
 * Checks the body diodes in two ways. An overload lasts while the terminals ask for its current, and may load
 * a diode for 3 s plus 5 % of the time for which it then rests. A pulsed load ends the overload with each
 * pulse, so the charge is added up too, as a measure of heat. That total drains at the current which a diode
 * may carry indefinitely.
 */
static void add_diode_exposure(struct oracle *oracle, const struct sim_truth *next, int64_t elapsed_us)
{
	const struct sim_truth *truth = &oracle->truth;
	struct diode_exposure *diode = &oracle->diode;
	int64_t limit_ua = settings_of(oracle)->policy.body_diode_max_ua;
	int64_t asked_ua = truth->charger_offers_ua - truth->load_asks_ua;
	bool overloaded = diode_is_overloaded(oracle);

	if (!diode->heat_uas && !diode->way_ua)
		*diode = (struct diode_exposure){ .since_us = oracle->now_us - elapsed_us };
	if (overloaded) {
		diode->way_ua = truth->current_ua;
		diode->over_us += elapsed_us;
		diode->heat_uas += next->diode_uas - truth->diode_uas;
		diode->largest_ua = max64(diode->largest_ua, truth->diode_ua);
	} else if (truth->conducting || (diode->way_ua > 0 ? asked_ua : -asked_ua) <= limit_ua) {
		diode->way_ua = diode->over_us = diode->rested_us = 0;
	} else if (diode->way_ua) {
		diode->rested_us += elapsed_us;
	}
	diode->heat_uas -=
		min64(diode->heat_uas,
		      charge_uas(max64(limit_ua, diode->largest_ua * DIODE_DUTY_PCT / 100), elapsed_us));

	int64_t once_us = DIODE_US + lag_since_us(oracle, diode->since_us);
	int64_t allowed_us = once_us * (1 + diode->clears) + diode->rested_us * DIODE_DUTY_PCT / 100;
	int64_t allowed_uas = charge_uas(diode->largest_ua, once_us * (1 + diode->clears));

	if (diode->over_us > allowed_us)
		report(oracle, "a body diode is overloaded: %.3f s since %.3f, of %.3f allowed",
		       from_micro(diode->over_us), from_micro(diode->since_us), from_micro(allowed_us));
	if (diode->heat_uas > allowed_uas)
		report(oracle, "a body diode heats up: %.3f As since %.3f, of %.3f allowed",
		       from_micro(diode->heat_uas), from_micro(diode->since_us), from_micro(allowed_uas));
}

/* A pack may sleep once an undervoltage has kept its discharge FET off for the profile's delay. */
static void follow_sleep(struct oracle *oracle)
{
	const struct profile *profile = &settings_of(oracle)->profile;

	if (profile->sleep_delay_us &&
	    oracle->now_us - oracle->undervoltage_off_us >= profile->sleep_delay_us)
		oracle->may_sleep_us = oracle->now_us;
	if (oracle->truth.conducting & FET_DISCHARGE)
		oracle->undervoltage_off_us = NEVER;
	if (oracle->causes & FAULT_BIT(FAULT_UNDERVOLTAGE))
		oracle->undervoltage_off_us = min64(oracle->undervoltage_off_us, oracle->now_us);
}

/*
 * Three cells of LTO or sodium can fall so low that a BQ769x2 shuts down, as `bmsd check` warns for a preset.
 * A BQ769x0 has no such setting, and its model runs on any supply.
 */
static void follow_supply(struct oracle *oracle)
{
	const struct settings *settings = settings_of(oracle);
	enum chip chip = settings->board.chip;
	int64_t stack_uv = 0;

	for (int i = 0; i < oracle->truth.cell_count; i++)
		stack_uv += oracle->truth.cell_uv[i];
	if (stack_uv >= SHUTDOWN_UV)
		oracle->supplied_us = oracle->now_us;
	oracle->history.may_have_shut_down = settings->profile.part->preset &&
					     (chip == CHIP_BQ76942 || chip == CHIP_BQ76952) &&
					     oracle->now_us - oracle->supplied_us >= SHUTDOWN_US;
}

static bool some_cell_moves(const struct sim_truth *truth, const struct sim_truth *next)
{
	for (int i = 0; i < truth->cell_count; i++)
		if (llabs(next->cell_uv[i] - truth->cell_uv[i]) > 10 * MILLI || next->cell_ripple_uv[i])
			return true;
	return next->reference_error_ppm != truth->reference_error_ppm;
}

/* A cell that a test holds at a fixed voltage has no resistance, so a load step does not show in it. */
static bool every_cell_steps(const struct sim_truth *truth, const struct sim_truth *next)
{
	for (int i = 0; i < truth->cell_count; i++)
		if (llabs(next->cell_uv[i] - truth->cell_uv[i]) <= 10 * MILLI)
			return false;
	return true;
}

/*
 * The daemon finds a faulty shunt or a frozen cell channel by comparing steps in the current with steps in
 * the cells' voltages. This counts the chances that it has had: steps of at least 0.5 C, between levels that
 * lasted long enough, while just one of the two kinds of sensor was faulty.
 */
static void count_steps(struct oracle *oracle, const struct sim_truth *next)
{
	const struct sim_truth *truth = &oracle->truth;
	int64_t step_ua = llabs(next->current_ua - truth->current_ua);
	bool has_lasted =
		oracle->now_us - max64(oracle->level_since_us, oracle->misbehaved_us) >= CROSS_CHECK_DWELL_US;

	oracle->history.steps += oracle->step_is_pending && has_lasted;
	oracle->step_is_pending &= !has_lasted;
	/* A change of the reference or the shunt also looks like a step in the current to the chip. */
	if (step_ua > idle_band_ua(&settings_of(oracle)->board) || next->conducting != truth->conducting ||
	    next->reference_error_ppm != truth->reference_error_ppm ||
	    next->shunt_sign != truth->shunt_sign) {
		oracle->history.is_steady = oracle->now_us - oracle->level_since_us >= STEADY_US;
		oracle->step_is_pending = has_lasted && 2 * step_ua >= settings_of(oracle)->capacity_uah &&
					  next->conducting == truth->conducting &&
					  every_cell_steps(truth, next);
		oracle->level_since_us = oracle->now_us;
	}
	if (next->shunt_sign != truth->shunt_sign || next->frozen_cells != truth->frozen_cells ||
	    (next->shunt_sign == 1) == !next->frozen_cells || next->open_wires) {
		oracle->history.steps = 0;
		oracle->step_is_pending = false;
	}
}

/*
 * Notes when each fault last had a cause. A trip may be reported late, for example after an outage, and that
 * cuts no power if its FETs have been off since the cause ended. So a cause ages only while one of those FETs
 * is on and the host can reach the chip.
 */
static void age_causes(struct oracle *oracle, int64_t elapsed_us)
{
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		bool is_kept =
			oracle->truth.misbehaved_us == NEVER ||
			!(oracle->truth.conducting & profile_blocks(&settings_of(oracle)->profile, fault));

		if (oracle->causes & FAULT_BIT(fault))
			oracle->caused_us[fault] = oracle->now_us;
		else if (is_kept && oracle->caused_us[fault])
			oracle->caused_us[fault] += elapsed_us;
	}
	oracle->caused_us[FAULT_STALE] = max64(oracle->caused_us[FAULT_STALE], oracle->misbehaved_us);
	oracle->caused_us[FAULT_AFE] = max64(oracle->caused_us[FAULT_AFE], oracle->misbehaved_us);
}

static void observe(void *context, int64_t now_us, const struct sim_truth *next)
{
	struct oracle *oracle = context;
	int64_t elapsed_us = now_us - oracle->now_us;
	const struct exposure *damage = &oracle->exposures[HAZARD_DAMAGE][0];
	if (some_cell_moves(&oracle->truth, next))
		oracle->cells_moved_us = now_us;
	oracle->now_us = now_us;
	oracle->misbehaved_us = next->misbehaved_us == NEVER ? now_us : next->misbehaved_us;
	if (oracle->truth.open_wires && settings_of(oracle)->plan.rules[FAULT_OPEN_WIRE].worst_us != NEVER)
		oracle->wire_repaired_us = now_us +
					   settings_of(oracle)->plan.rules[FAULT_OPEN_WIRE].worst_us +
					   wire_lag_us(oracle, now_us, false);
	for (int i = 0; i < FET_COUNT; i++)
		if (forbidden_way_ua(&oracle->truth, 1U << i) < 0)
			oracle->harmless_us[i] = now_us;
	follow_sleep(oracle);
	follow_supply(oracle);
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++)
		for (int i = 0; i < FET_COUNT; i++)
			if (oracle->exposures[hazard][i].active)
				add_exposure(oracle, hazard, 1U << i, &oracle->exposures[hazard][i], next,
					     elapsed_us);
	add_diode_exposure(oracle, next, elapsed_us);
	age_causes(oracle, elapsed_us);
	count_steps(oracle, next);
	/* Once the daemon must have seen the damage, the hazard lasts until the operator clears it. */
	oracle->history.damaged |=
		damage_is_passed(settings_of(oracle), next, +1) && damage->active &&
		oracle->misbehaved_us < damage->since_us &&
		now_us - damage->since_us > damage->worst_us + lag_since_us(oracle, damage->since_us);

	fault_set causes = faults_with_a_cause(settings_of(oracle), next, &oracle->history);
	if (oracle->causes & ~causes & ~CURRENT_FAULTS)
		grant_try(oracle);
	oracle->causes = causes;
	oracle->truth = *next;
	oracle->history.was_blank |= some_channel_is_blank(next);
	follow_hazards(oracle);
}

/* Brings the totals up to the present, which may lie after the simulator's last call. */
static void catch_up(struct oracle *oracle)
{
	struct sim_truth truth = loop_truth(oracle->loop);

	observe(oracle, oracle->loop->now_us, &truth);
}

/* A preset doubles its wait each time that a fault returns. RECOVERY_US already covers the first wait. */
static void follow_back_off(struct oracle *oracle, enum fault fault)
{
	if (!settings_of(oracle)->profile.part->preset ||
	    !(FAULT_BIT(fault) & (CURRENT_FAULTS | FAULT_BIT(FAULT_PRECHARGE))))
		return;
	int64_t wait_us = FIRST_RETRY_US << min64(oracle->trips[fault]++, RETRY_DOUBLINGS_MAX);

	oracle->backs_off_until_us =
		max64(oracle->backs_off_until_us, oracle->now_us + wait_us - FIRST_RETRY_US);
}

/* Checks that a trip has a cause, or had one no longer ago than the daemon may take to react to it. */
static void on_event(struct loop_fixture *loop, const struct event *event)
{
	struct oracle *oracle = loop->context;
	const struct timing_plan *plan = &loop->settings.plan;
	enum fault fault = event->fault;

	if (event->kind != EVENT_TRIP || event->source == SOURCE_SECONDARY || fault == FAULT_MANUAL)
		return;
	catch_up(oracle);
	follow_back_off(oracle, fault);

	int64_t since_us = oracle->caused_us[fault];
	int64_t worst_us = fault < RULE_COUNT && plan->rules[fault].worst_us != NEVER
				   ? plan->rules[fault].ripple_worst_us + plan->latency_us[QUANTITY_NONE]
				   : cross_check_worst_us(plan);

	if (!(oracle->causes & FAULT_BIT(fault)) &&
	    oracle->now_us - since_us > worst_us + lag_since_us(oracle, since_us))
		report(oracle, "%s tripped without a cause at %.3f", fault_kinds[fault].name,
		       from_micro(event->time_us));
}

void oracle_start(struct oracle *oracle, struct loop_fixture *loop)
{
	*oracle = (struct oracle){ loop, loop->now_us, loop_truth(loop), .undervoltage_off_us = NEVER,
				   .supplied_us = loop->now_us };
	loop->context = oracle;
	loop->on_event = on_event;
	sim_observe(loop->sim, observe, oracle);
}

void oracle_command(struct oracle *oracle, enum command_verb verb, fet_set fets)
{
	catch_up(oracle);
	if (verb == COMMAND_HOLD)
		oracle->history.held |= fets;
	if (verb == COMMAND_RESUME)
		oracle->history.held &= ~fets;
	if (verb == COMMAND_CLEAR) {
		oracle->history.steps = 0;
		oracle->history.damaged = false;
		oracle->diode.clears++;
	}
	grant_try(oracle);
	catch_up(oracle);
	loop_command(oracle->loop, verb, fets);
}

static bool asks_for_clear(const struct status *status, const struct sim_truth *truth)
{
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		if (status->faults & FAULT_BIT(fault) &&
		    (status->fault[fault].locked_out ||
		     (status->fault[fault].clear_gives_a_try && truth->load_asks_ua)))
			return true;
	return false;
}

void oracle_check_recovery(struct oracle *oracle, int64_t repaired_us)
{
	struct loop_fixture *loop = oracle->loop;
	int64_t needed_us = RECOVERY_US + wire_lag_us(oracle, loop->now_us, false) +
			    (loop->tripped & FAULT_BIT(FAULT_BODY_DIODE) ? DIODE_RETRY_US : 0);
	int64_t end_us = max64(loop->now_us, oracle->backs_off_until_us) + needed_us;

	if (loop->settings.profile.part->preset)
		end_us = min64(end_us, repaired_us + POWER_BACK_US);
	do {
		loop_run(loop, 100 * MILLI);
		if (asks_for_clear(loop->status, &oracle->truth))
			oracle_command(oracle, COMMAND_CLEAR, 0);
		/* The charger interlock releases only when a load is attached. */
		if (loop->status->faults == FAULT_BIT(FAULT_CHARGER_INTERLOCK))
			loop_set(loop, "load_a=1");
		if (!loop->status->faults && loop_truth(loop).conducting == FET_BOTH)
			return;
	} while (loop->now_us < end_us);
	report(oracle, "the pack does not recover");
}

const char *oracle_finding(struct oracle *oracle)
{
	catch_up(oracle);
	if (oracle->truth.violations)
		report(oracle, "the chip model reports a violation: %s", oracle->truth.last_violation);
	return oracle->finding[0] ? oracle->finding : NULL;
}
