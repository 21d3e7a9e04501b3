/*
 * The simulator's truth holds from one call of the observer to the next. Each call books that interval to
 * the accounts of the hazards that stood in it, and checks them against their allowances. No account is reset
 * by a FET that moves or a current that reverses, so chatter adds up.
 */
#include "oracle.h"

#include <stdarg.h>
#include <stdio.h>

#include "control/crosscheck.h"

/* The promises of docs/safety.md. */
#define DIODE_US (3 * MICRO)
#define DIODE_DUTY_PCT 5
#define DIODE_RETRY_US (60 * MICRO)
#define REVERSAL_DUTY_PCT 2
#define REVERSED_SHUNT_PPM 5000 /* of the capacity */

#define STEADY_US (250 * MILLI)	 /* `check` prints this too */
#define RECOVERY_US (45 * MICRO) /* a BQ769x0 must test a mended wire, and a retry must come due */

__attribute__((format(printf, 2, 3))) static void find(struct judge *judge, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	if (!judge->finding[0])
		vsnprintf(judge->finding, sizeof judge->finding, format, arguments);
	va_end(arguments);
}

static double whole(int64_t millionths)
{
	return (double)millionths / 1e6;
}

static int64_t charge_uas(int64_t current_ua, int64_t duration_us)
{
	return (int64_t)((double)current_ua * whole(duration_us));
}

static const struct settings *settings_of(const struct judge *judge)
{
	return &judge->bench->settings;
}

static int64_t outage_lag_us(const struct settings *settings)
{
	return plan_outage_lag_us(&settings->plan, &settings->board, settings->policy.stale_us);
}

/* `check` says of such a board that nothing opens its switches while the bus is out. */
static bool is_helpless(const struct judge *judge)
{
	const struct settings *settings = settings_of(judge);

	return judge->truth.misbehaved_us == NEVER &&
	       failsafe_time_us(&settings->plan, &settings->board, settings->policy.stale_us) == NEVER;
}

static int64_t sleep_lag_since_us(const struct judge *judge, int64_t since_us)
{
	int64_t lag_us = settings_of(judge)->plan.sleep_lag_us;

	return judge->sleepy_us >= since_us - lag_us ? lag_us : 0;
}

/* What `check` adds to each worst case for sleep and for outages, if there were any since about then. */
static int64_t lag_since_us(const struct judge *judge, int64_t since_us)
{
	int64_t lag_us = outage_lag_us(settings_of(judge));

	return sleep_lag_since_us(judge, since_us) + (judge->misbehaved_us >= since_us - lag_us ? lag_us : 0);
}

static int64_t wire_lag_us(const struct judge *judge, int64_t since_us, bool unsteady)
{
	const struct timing_plan *plan = &settings_of(judge)->plan;

	return (unsteady ? plan->open_wire_lag_us : 0) +
	       (sleep_lag_since_us(judge, since_us) ? plan->sleep_wire_lag_us : 0);
}

static bool is_overcurrent(int hazard)
{
	return hazard < RULE_COUNT && fault_kinds[hazard].quantity == QUANTITY_CURRENT;
}

static int64_t lag_us(const struct judge *judge, int hazard, const struct account *account)
{
	const struct timing_plan *plan = &settings_of(judge)->plan;

	/* One failure that gives way to another is one that comes and goes. */
	if (hazard == HAZARD_OUTAGE)
		return judge->truth.failure_began_us > account->since_us
			       ? lag_since_us(judge, account->since_us)
			       : sleep_lag_since_us(judge, account->since_us);
	if (!account->worst_us || (hazard == FAULT_SHORT_CIRCUIT &&
				   plan->rules[hazard].enforced_by == LAYER_AFE && !judge->misbehaved_us))
		return 0;
	int64_t total_us = lag_since_us(judge, account->since_us);
	int64_t moved_us = max64(judge->truth.charge_moved_us, judge->truth.discharge_moved_us);
	int64_t settle_us = plan_settle_lag_us(plan, settings_of(judge)->policy.settle_us);

	if (hazard == FAULT_OPEN_WIRE)
		total_us += wire_lag_us(judge, account->since_us,
					judge->cells_moved_us >= account->since_us - account->worst_us);
	if (hazard == FAULT_CHARGER_INTERLOCK && moved_us > account->since_us - settle_us)
		total_us += settle_us;
	return total_us;
}

static void check_account(struct judge *judge, int hazard, fet_set fet, const struct account *account)
{
	const struct settings *settings = settings_of(judge);
	const struct timing_plan *plan = &settings->plan;
	const char *name = hazard_name(hazard), *fet_name = fet == FET_CHARGE ? "charge" : "discharge";
	int64_t late_us = lag_us(judge, hazard, account), first_us = account->worst_us + late_us;
	int64_t trips_us =
		first_us * (is_overcurrent(hazard) ? 1 + settings->policy.retries + account->tries : 1);
	int64_t fixed_us = trips_us + account->reliefs * late_us + account->excused_us;
	int64_t allowed_us = fixed_us + account->reliefs * plan->reversal_us;
	int64_t rationed_us =
		plan->free_reversals_us + (judge->now_us - account->since_us) * REVERSAL_DUTY_PCT / 100;
	int64_t allowed_uas = charge_uas(account->largest_ua, min64(allowed_us, fixed_us + rationed_us)) + 1;

	if (account->shunt_reversed && account->reliefs) {
		allowed_us = NEVER;
		allowed_uas += settings->capacity_uah * 3600 / MICRO * REVERSED_SHUNT_PPM;
	}
	if (account->exposed_us > allowed_us)
		find(judge, "%s with the %s FET on: %.4f s since %.3f, of %.4f allowed", name, fet_name,
		     whole(account->exposed_us), whole(account->since_us), whole(allowed_us));
	if (account->forbidden_uas > allowed_uas)
		find(judge, "%s with %s current: %.3f As since %.3f, of %.3f allowed", name, fet_name,
		     whole(account->forbidden_uas), whole(account->since_us), whole(allowed_uas));
	if (is_overcurrent(hazard) &&
	    account->exposed_us - account->try_began_us > first_us + account->excused_us)
		find(judge, "%s in one try: %.4f s since %.3f, of %.4f allowed", name,
		     whole(account->exposed_us - account->try_began_us), whole(account->since_us),
		     whole(first_us));
}

/* `check` says of a chip that gives only means that it can miss a reversal that is shorter than two of them.
 */
static void book_charge(const struct judge *judge, struct account *account, int64_t began_us,
			int64_t passed_uas, bool is_on, bool relieved)
{
	bool was_unseen = relieved && account->relieved_us &&
			  began_us - account->relieved_us < 2 * settings_of(judge)->plan.current_mean_us;

	account->forbidden_uas += passed_uas - (was_unseen ? account->reversed_uas : 0);
	account->reversed_uas = relieved || !is_on ? 0 : account->reversed_uas + passed_uas;
	if (relieved || !is_on)
		account->relieved_us = relieved ? judge->now_us : 0;
}

static int64_t forbidden_way_ua(const struct sim_truth *truth, fet_set fet)
{
	return fet == FET_CHARGE ? truth->current_ua : -truth->current_ua;
}

/* Whether the current flows through that FET's body diode if it is off, or has only paused. */
static bool needs_relief(const struct judge *judge, const struct sim_truth *truth, fet_set fet, int64_t at_us)
{
	int64_t flowed_us = judge->harmless_us[fet == FET_DISCHARGE];

	return forbidden_way_ua(truth, fet) < 0 ||
	       (!truth->current_ua && at_us - flowed_us < RELIEF_PAUSE_MAX_US);
}

/* Books the interval that ends with the next truth. */
static void book(struct judge *judge, int hazard, fet_set fet, struct account *account,
		 const struct sim_truth *next, int64_t elapsed_us)
{
	const struct sim_truth *truth = &judge->truth;
	bool is_on = truth->conducting & fet,
	     may_relieve = hazard_allows_relief(settings_of(judge), hazard, fet);
	bool wanted = may_relieve && needs_relief(judge, truth, fet, judge->now_us - elapsed_us),
	     relieved = is_on && wanted;
	int64_t forbidden_ua = forbidden_way_ua(truth, fet);

	account->exposed_us += is_on && !relieved ? elapsed_us : 0;
	/* The time to act runs out even while something else keeps the FET off. */
	if (!is_overcurrent(hazard))
		account->exposed_us =
			max64(account->exposed_us,
			      min64(judge->now_us - max64(account->since_us,
							  max64(judge->misbehaved_us, judge->wire_mended_us)),
				    account->worst_us));
	account->excused_us += is_on && is_helpless(judge) ? elapsed_us : 0;
	account->reliefs += wanted && !needs_relief(judge, next, fet, judge->now_us);
	account->shunt_reversed |= truth->shunt_sign < 0;
	account->largest_ua = max64(account->largest_ua, forbidden_ua + truth->ripple_ua);
	if (is_overcurrent(hazard) && !is_on)
		account->try_began_us = account->exposed_us;
	if (!is_overcurrent(hazard))
		book_charge(judge, account, judge->now_us - elapsed_us,
			    fet == FET_CHARGE ? next->charged_uas - truth->charged_uas
					      : next->discharged_uas - truth->discharged_uas,
			    is_on, relieved);
	check_account(judge, hazard, fet, account);
}

/* An overcurrent ends as soon as its FET turns off, but it stands for as long as the terminal asks for it. */
static bool overcurrent_waits(const struct judge *judge, int hazard, fet_set fet)
{
	const struct sim_truth *truth = &judge->truth;
	int64_t asked_ua = fet == FET_CHARGE ? truth->charger_offers_ua - truth->load_asks_ua
					     : truth->load_asks_ua - truth->charger_offers_ua;

	return is_overcurrent(hazard) && !(truth->conducting & fet) &&
	       asked_ua > llabs(settings_of(judge)->profile.rules[hazard].trip);
}

static void follow_hazards(struct judge *judge)
{
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++) {
		struct demand demand =
			hazard_demand(settings_of(judge), &judge->truth, &judge->history, hazard);

		for (int i = 0; i < GATE_COUNT; i++) {
			struct account *account = &judge->accounts[hazard][i];
			fet_set fet = 1U << i;

			if (demand.off & fet && !account->stands)
				*account = (struct account){ true, judge->now_us };
			else if (account->stands)
				account->stands = demand.off & fet || overcurrent_waits(judge, hazard, fet);
			account->worst_us = max64(account->worst_us, demand.worst_us);
		}
	}
}

/* A person's `clear`, or the end of another fault, turns the FETs on again, and that is one more try. */
static void grant_try(struct judge *judge)
{
	for (int hazard = 0; hazard < RULE_COUNT; hazard++)
		for (int i = 0; i < GATE_COUNT; i++)
			judge->accounts[hazard][i].tries++;
}

static bool diode_is_overloaded(const struct judge *judge)
{
	const struct settings *settings = settings_of(judge);
	const struct sim_truth *truth = &judge->truth;

	return settings->policy.protect_body_diode && truth->shunt_sign && !is_helpless(judge) &&
	       current_is_over(truth, truth->diode_ua, settings->policy.body_diode_max_ua, +1);
}

/*
 * One overload lasts while the terminals ask for its current, and may have 3 s and 5 % of the time after
 * that. Pulses end overloads, so their charge adds up too. The diode sheds what it may carry for ever.
 */
static void book_diode(struct judge *judge, const struct sim_truth *next, int64_t elapsed_us)
{
	const struct sim_truth *truth = &judge->truth;
	struct diode_account *diode = &judge->diode;
	int64_t limit_ua = settings_of(judge)->policy.body_diode_max_ua;
	int64_t asked_ua = truth->charger_offers_ua - truth->load_asks_ua;
	bool overloaded = diode_is_overloaded(judge);

	if (!diode->heat_uas && !diode->way_ua)
		*diode = (struct diode_account){ .since_us = judge->now_us - elapsed_us };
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

	int64_t once_us = DIODE_US + lag_since_us(judge, diode->since_us);
	int64_t allowed_us = once_us * (1 + diode->clears) + diode->rested_us * DIODE_DUTY_PCT / 100;
	int64_t allowed_uas = charge_uas(diode->largest_ua, once_us * (1 + diode->clears));

	if (diode->over_us > allowed_us)
		find(judge, "a body diode is overloaded: %.3f s since %.3f, of %.3f allowed",
		     whole(diode->over_us), whole(diode->since_us), whole(allowed_us));
	if (diode->heat_uas > allowed_uas)
		find(judge, "a body diode heats up: %.3f As since %.3f, of %.3f allowed",
		     whole(diode->heat_uas), whole(diode->since_us), whole(allowed_uas));
}

/* A pack may sleep once an undervoltage has kept its discharge FET off for the profile's delay. */
static void follow_sleep(struct judge *judge)
{
	const struct profile *profile = &settings_of(judge)->profile;

	if (profile->sleep_delay_us && judge->now_us - judge->undervoltage_off_us >= profile->sleep_delay_us)
		judge->sleepy_us = judge->now_us;
	if (judge->truth.conducting & FET_DISCHARGE)
		judge->undervoltage_off_us = NEVER;
	if (judge->causes & FAULT_BIT(FAULT_UNDERVOLTAGE))
		judge->undervoltage_off_us = min64(judge->undervoltage_off_us, judge->now_us);
}

static bool some_cell_moves(const struct sim_truth *truth, const struct sim_truth *next)
{
	for (int i = 0; i < truth->cell_count; i++)
		if (llabs(next->cell_uv[i] - truth->cell_uv[i]) > 10 * MILLI || next->cell_ripple_uv[i])
			return true;
	return next->reference_error_ppm != truth->reference_error_ppm;
}

/* A cell that a scenario holds at a voltage has no resistance, and shows no step. */
static bool every_cell_steps(const struct sim_truth *truth, const struct sim_truth *next)
{
	for (int i = 0; i < truth->cell_count; i++)
		if (llabs(next->cell_uv[i] - truth->cell_uv[i]) <= 10 * MILLI)
			return false;
	return true;
}

/* Counts the steps of 0.5 C that a single lying sensor has sat through, between levels that lasted. */
static void count_steps(struct judge *judge, const struct sim_truth *next)
{
	const struct sim_truth *truth = &judge->truth;
	int64_t step_ua = llabs(next->current_ua - truth->current_ua);
	bool has_lasted =
		judge->now_us - max64(judge->level_since_us, judge->misbehaved_us) >= CROSS_CHECK_DWELL_US;

	judge->history.steps += judge->step_is_pending && has_lasted;
	judge->step_is_pending &= !has_lasted;
	/* To the chip, a reference or a shunt that changes is a step in the current too. */
	if (step_ua > idle_band_ua(&settings_of(judge)->board) || next->conducting != truth->conducting ||
	    next->reference_error_ppm != truth->reference_error_ppm ||
	    next->shunt_sign != truth->shunt_sign) {
		judge->history.is_steady = judge->now_us - judge->level_since_us >= STEADY_US;
		judge->step_is_pending = has_lasted && 2 * step_ua >= settings_of(judge)->capacity_uah &&
					 next->conducting == truth->conducting &&
					 every_cell_steps(truth, next);
		judge->level_since_us = judge->now_us;
	}
	if (next->shunt_sign != truth->shunt_sign || next->frozen_cells != truth->frozen_cells ||
	    (next->shunt_sign == 1) == !next->frozen_cells || next->open_wires) {
		judge->history.steps = 0;
		judge->step_is_pending = false;
	}
}

/*
 * A trip may be reported late, as after an outage. It darkens nothing if its FETs have been off since its
 * cause ended, so a cause grows old only while they are on and the host can see the chip.
 */
static void age_causes(struct judge *judge, int64_t elapsed_us)
{
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		bool is_kept =
			judge->truth.misbehaved_us == NEVER ||
			!(judge->truth.conducting & profile_blocks(&settings_of(judge)->profile, fault));

		if (judge->causes & FAULT_BIT(fault))
			judge->caused_us[fault] = judge->now_us;
		else if (is_kept && judge->caused_us[fault])
			judge->caused_us[fault] += elapsed_us;
	}
	judge->caused_us[FAULT_STALE] = max64(judge->caused_us[FAULT_STALE], judge->misbehaved_us);
	judge->caused_us[FAULT_AFE] = max64(judge->caused_us[FAULT_AFE], judge->misbehaved_us);
}

static void observe(void *context, int64_t now_us, const struct sim_truth *next)
{
	struct judge *judge = context;
	int64_t elapsed_us = now_us - judge->now_us;
	const struct account *damage = &judge->accounts[HAZARD_DAMAGE][0];
	if (some_cell_moves(&judge->truth, next))
		judge->cells_moved_us = now_us;
	judge->now_us = now_us;
	judge->misbehaved_us = next->misbehaved_us == NEVER ? now_us : next->misbehaved_us;
	if (judge->truth.open_wires && settings_of(judge)->plan.rules[FAULT_OPEN_WIRE].worst_us != NEVER)
		judge->wire_mended_us = now_us + settings_of(judge)->plan.rules[FAULT_OPEN_WIRE].worst_us +
					wire_lag_us(judge, now_us, false);
	for (int i = 0; i < GATE_COUNT; i++)
		if (forbidden_way_ua(&judge->truth, 1U << i) < 0)
			judge->harmless_us[i] = now_us;
	follow_sleep(judge);
	for (int hazard = 0; hazard < HAZARD_COUNT; hazard++)
		for (int i = 0; i < GATE_COUNT; i++)
			if (judge->accounts[hazard][i].stands)
				book(judge, hazard, 1U << i, &judge->accounts[hazard][i], next, elapsed_us);
	book_diode(judge, next, elapsed_us);
	age_causes(judge, elapsed_us);
	count_steps(judge, next);
	/* Damage that must have been seen by now stands until a person clears it. */
	judge->history.damaged |=
		damage_is_passed(settings_of(judge), next, +1) && damage->stands &&
		judge->misbehaved_us < damage->since_us &&
		now_us - damage->since_us > damage->worst_us + lag_since_us(judge, damage->since_us);

	fault_set causes = faults_with_a_cause(settings_of(judge), next);
	if (judge->causes & ~causes & ~CURRENT_FAULTS)
		grant_try(judge);
	judge->causes = causes;
	judge->truth = *next;
	judge->history.was_blank |= some_channel_is_blank(next);
	follow_hazards(judge);
}

static void catch_up(struct judge *judge)
{
	struct sim_truth truth = bench_truth(judge->bench);

	observe(judge, judge->bench->now_us, &truth);
}

/* A trip needs a cause that stood no longer ago than it can take to act on one. */
static void hear(struct bench *bench, const struct event *event)
{
	struct judge *judge = bench->context;
	const struct timing_plan *plan = &bench->settings.plan;
	enum fault fault = event->fault;

	if (event->kind != EVENT_TRIP || event->source == SOURCE_SECONDARY || fault == FAULT_MANUAL)
		return;
	catch_up(judge);

	int64_t since_us = judge->caused_us[fault];
	int64_t worst_us = fault < RULE_COUNT && plan->rules[fault].worst_us != NEVER
				   ? plan->rules[fault].ripple_worst_us + plan->latency_us[QUANTITY_NONE]
				   : cross_check_worst_us(plan);

	if (!(judge->causes & FAULT_BIT(fault)) &&
	    judge->now_us - since_us > worst_us + lag_since_us(judge, since_us))
		find(judge, "%s tripped without a cause at %.3f", fault_kinds[fault].name,
		     whole(event->time_us));
}

void judge_start(struct judge *judge, struct bench *bench)
{
	*judge = (struct judge){ bench, bench->now_us, bench_truth(bench), .undervoltage_off_us = NEVER };
	bench->context = judge;
	bench->hear = hear;
	sim_observe(bench->sim, observe, judge);
}

void judge_command(struct judge *judge, enum command_verb verb, fet_set fets)
{
	catch_up(judge);
	if (verb == COMMAND_HOLD)
		judge->history.held |= fets;
	if (verb == COMMAND_RESUME)
		judge->history.held &= ~fets;
	if (verb == COMMAND_CLEAR) {
		judge->history.steps = 0;
		judge->history.damaged = false;
		judge->diode.clears++;
	}
	grant_try(judge);
	catch_up(judge);
	bench_command(judge->bench, verb, fets);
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

void judge_recovery(struct judge *judge)
{
	struct bench *bench = judge->bench;
	int64_t end_us = bench->now_us + RECOVERY_US + wire_lag_us(judge, bench->now_us, false) +
			 (bench->tripped & FAULT_BIT(FAULT_BODY_DIODE) ? DIODE_RETRY_US : 0);

	do {
		bench_run(bench, 100 * MILLI);
		if (asks_for_clear(bench->status, &judge->truth))
			judge_command(judge, COMMAND_CLEAR, 0);
		/* A split port's interlock holds until a load comes. */
		if (bench->status->faults == FAULT_BIT(FAULT_CHARGER_INTERLOCK))
			bench_set(bench, "load_a=1");
		if (!bench->status->faults && bench_truth(bench).conducting == FET_BOTH)
			return;
	} while (bench->now_us < end_us);
	find(judge, "the pack does not recover");
}

const char *judge_finding(struct judge *judge)
{
	catch_up(judge);
	if (judge->truth.violations)
		find(judge, "the chip objects: %s", judge->truth.last_violation);
	return judge->finding[0] ? judge->finding : NULL;
}
