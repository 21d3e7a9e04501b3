/* Checks the FETs, and leaves them off. No rule runs here, so a FET is on only until it has shown itself. */
#include <stdlib.h>

#include "selftest/bench_private.h"

#define SWITCH_US (1500 * MILLI) /* for the chip to switch its output, and then to measure the effect */
#define HEARTBEAT_US (100 * MILLI)
#define CHARGED_PCT 90 /* of the stack's voltage */
#define MILD_MIN_UDEGC (5 * MICRO)
#define MILD_MAX_UDEGC (45 * MICRO)
#define SAFE_TRIES 3

struct fet_path {
	fet_set fet;
	enum line_role line;
	const char *name, *pin, *source;
	int sign; /* of the current that it lets through */
};

static const struct fet_path charge = { FET_CHARGE, LINE_CHARGE, "charge", "CHG", "charger", +1 };
static const struct fet_path discharge = { FET_DISCHARGE, LINE_DISCHARGE, "discharge", "DSG", "load", -1 };

static bool carries_current(const struct bench *bench, const struct fet_path *path)
{
	const struct reading *reading = &bench->frame.reading;

	return reading->has_current && path->sign * reading->current_ua > idle_band_ua(bench->board);
}

static bool load_side_is_up(const struct bench *bench)
{
	const struct afe_frame *frame = &bench->frame;

	return frame->has_load_side && frame->load_side_uv * 100 >= frame->checks.stack_uv * CHARGED_PCT;
}

static enum selftest_result fail_stuck(struct bench *bench, const struct fet_path *path)
{
	return FAIL("%.2f A flows while the %s FET should be off. It is shorted or bypassed, or its drive is "
		    "inverted: check %s.active_low. If no current flows, check the shunt's sense wires.",
		    whole(llabs(bench->frame.reading.current_ua)), path->name, line_table[path->line].key);
}

enum selftest_result check_fets_off(struct bench *bench)
{
	if (!bench_restore_limits(bench) || !bench_next_frame(bench))
		return CUT_SHORT;
	if (!bench->frame.reading.has_current)
		return SKIP("Without a shunt, no current can be seen.");
	/* The host itself may draw a little through the shunt. */
	if (llabs(bench->frame.reading.current_ua) >
	    max64(bench->request->settings->policy.stuck_ua, idle_band_ua(bench->board)))
		return fail_stuck(bench, bench->frame.reading.current_ua > 0 ? &charge : &discharge);
	return PASS("The shunt reads %.2f A. A shorted FET shows only with a load or a charger attached.",
		    whole(bench->frame.reading.current_ua));
}

/* An external watchdog lets the FETs on only while the heartbeat toggles. */
static bool next_frame_with_heartbeat(struct bench *bench)
{
	return bench_set_line(bench, LINE_HEARTBEAT, bench_now_us(bench) / HEARTBEAT_US % 2) &&
	       bench_next_frame(bench);
}

static bool turn_lines_off(struct bench *bench)
{
	static const enum line_role roles[] = { LINE_CHARGE, LINE_DISCHARGE, LINE_PRECHARGE, LINE_HEARTBEAT,
						LINE_BOOT };
	bool off = true;

	for (size_t i = 0; i < COUNT_OF(roles); i++)
		off &= bench_set_line(bench, roles[i], false);
	return off;
}

static bool is_fit_to_switch(const struct bench *bench)
{
	const struct rule *rules = bench->request->settings->profile.rules;
	const struct reading *reading = &bench->frame.reading;
	bool fit = !bench->frame.standing &&
		   reading->cell_uv[extreme_cell(bench, +1)] < rules[FAULT_OVERVOLTAGE].trip &&
		   reading->cell_uv[extreme_cell(bench, -1)] > rules[FAULT_UNDERVOLTAGE].trip;

	for (int i = 0; i < reading->sensor_count; i++)
		fit &= reading->sensors[i].udegc >= MILD_MIN_UDEGC &&
		       reading->sensors[i].udegc <= MILD_MAX_UDEGC;
	return fit;
}

/* Fails if the board can tell that the load side has not risen in time. */
static enum selftest_result precharge(struct bench *bench)
{
	const int64_t until_us = bench_now_us(bench) + bench->request->settings->policy.precharge_timeout_us;
	bool done = false;

	if (!bench_set_line(bench, LINE_PRECHARGE, true))
		return CUT_SHORT;
	while (!done && bench_now_us(bench) < until_us) {
		if (!next_frame_with_heartbeat(bench) || !bench_get_line(bench, LINE_PRECHARGED, &done))
			return CUT_SHORT;
		done |= load_side_is_up(bench);
	}
	if (done || !(bench->board->lines[LINE_PRECHARGED].wired || bench->frame.has_load_side))
		return SELFTEST_PASS;
	return FAIL("The load side does not rise through precharge.gate, so the FET was left off. Remove the "
		    "load, "
		    "and check that line and the precharge resistor.");
}

/* Lets the chip's output on while the line is still off, which must not be enough to turn the FET on. */
static enum selftest_result try_without_line(struct bench *bench, const struct fet_path *path)
{
	for (const int64_t until_us = bench_now_us(bench) + SWITCH_US; bench_now_us(bench) < until_us;) {
		if (!next_frame_with_heartbeat(bench))
			return CUT_SHORT;
		if (bench->trips || carries_current(bench, path) ||
		    (bench->board->wiring == WIRING_FETOFF && bench->frame.fets & path->fet))
			return FAIL(
				"The %s FET turns on while the line %s is off. Check that line's wire, its "
				"active_low and gates.wiring.",
				path->name, line_table[path->line].key);
	}
	return SELFTEST_PASS;
}

static enum selftest_result turn_on(struct bench *bench, const struct fet_path *path)
{
	const struct board *board = bench->board;
	const bool watches_load_side = path == &discharge && board->pack_pin && !load_side_is_up(bench);
	const int64_t precharge_us = board->precharger == PRECHARGE_BY_AFE
					     ? bench->request->settings->policy.precharge_timeout_us
					     : 0;
	const int64_t until_us = bench_now_us(bench) + SWITCH_US + precharge_us;

	if (!bench_set_line(bench, path->line, true) || !bench_set_line(bench, LINE_PRECHARGE, false))
		return CUT_SHORT;
	while (bench_now_us(bench) < until_us) {
		if (!next_frame_with_heartbeat(bench))
			return CUT_SHORT;
		if (bench->trips)
			return FAIL("The chip tripped on %s as the %s FET turned on. Remove the %s, and look "
				    "for a short, or for capacitors that need a precharge.",
				    fault_kinds[__builtin_ctzll(bench->trips)].name, path->name,
				    path->source);
		if (carries_current(bench, path == &charge ? &discharge : &charge))
			return FAIL("The current through the %s FET has the wrong sign. Swap the shunt's "
				    "sense wires, SRP "
				    "and SRN, unless it is the two FETs' drives that are swapped.",
				    path->name);
		if (board->wiring != WIRING_GPIO && !(bench->frame.fets & path->fet))
			continue;
		if (carries_current(bench, path))
			return PASS("It switches %.2f A on and off.",
				    whole(llabs(bench->frame.reading.current_ua)));
		if (watches_load_side && load_side_is_up(bench))
			return PASS("It raises the load side to %.1f V.", whole(bench->frame.load_side_uv));
	}
	if (board->wiring != WIRING_GPIO && !(bench->frame.fets & path->fet))
		return FAIL("The chip's %s output stays off. Check the pin %cFETOFF and what drives it%s.",
			    path->pin, path->pin[0],
			    precharge_us ? ", and remove the load so that the precharge can end" : "");
	if (watches_load_side)
		return FAIL("The load side stays at %.1f V with the FET on. Check its gate drive and the "
			    "PACK pin's wire.",
			    whole(bench->frame.load_side_uv));
	return SKIP("%s, but nothing shows that the FET conducts. Attach a small %s to see it.",
		    board->wiring == WIRING_GPIO ? "Its line was turned on" : "The chip's output turns on",
		    path->source);
}

static enum selftest_result try_path(struct bench *bench, const struct fet_path *path)
{
	enum selftest_result result = SELFTEST_PASS;

	bench->trips = 0;
	bench->setpoints.fets = path->fet;
	if (bench->board->wiring != WIRING_AFE)
		result = try_without_line(bench, path);
	if (result == SELFTEST_PASS && path == &discharge && bench->board->lines[LINE_PRECHARGE].wired)
		result = precharge(bench);
	return result == SELFTEST_PASS ? turn_on(bench, path) : result;
}

static enum selftest_result check_path(struct bench *bench, const struct fet_path *path)
{
	const struct board *board = bench->board;
	bool is_locked = false;

	if (!bench->request->may_turn_fets_on)
		return SKIP("`bmsd selftest --fets` turns it on.");
	if (board->wiring != WIRING_AFE && !board->lines[path->line].wired)
		return SKIP("The config has no line %s.", line_table[path->line].key);
	if (!bench_get_line(bench, LINE_LOCK, &is_locked) || is_locked)
		return SKIP("The lock switch is open.");
	if (!is_fit_to_switch(bench))
		return SKIP("The cells must be within their voltage limits, and at 5 to 45 °C.");
	if (carries_current(bench, &charge) || carries_current(bench, &discharge))
		return SKIP("The shunt reads a current with the FETs off. Run `bmsd calibrate offset`.");

	const enum selftest_result result = try_path(bench, path);

	bench->setpoints.fets = FET_NONE;
	if (!turn_lines_off(bench) || bench->lost || !bench_run_for(bench, SWITCH_US))
		return CUT_SHORT;
	return carries_current(bench, path) ? fail_stuck(bench, path) : result;
}

enum selftest_result check_charge_fet(struct bench *bench)
{
	return check_path(bench, &charge);
}

enum selftest_result check_discharge_fet(struct bench *bench)
{
	return check_path(bench, &discharge);
}

bool turn_all_off(struct bench *bench, struct error *error)
{
	const struct afe_target *target = &bench->target;
	const bool lines_off = turn_lines_off(bench);
	bool chip_off = false;

	bench->setpoints = (struct afe_setpoints){ 0 };
	for (int tries = 0; tries < SAFE_TRIES && !chip_off; tries++)
		chip_off = afe_make_safe(bench->board->chip, bench->board->address, target->bus,
					 target->clock, error);
	if (!lines_off)
		*error = bench->problem;
	return lines_off && chip_off;
}

enum selftest_result leave_safe(struct bench *bench)
{
	struct error error;
	const bool restored = bench_restore_limits(bench);

	if (!turn_all_off(bench, &error))
		return bench->has_started
			       ? FAIL("A FET or a bleed switch may still be on: %s. Run `bmsd gates-off`, or "
				      "disconnect "
				      "the pack.",
				      error.text)
			       : SKIP("The chip's own outputs cannot be read. The test turned nothing on.");
	if (!restored)
		return FAIL("The FETs are off, but the chip may keep a stricter limit until bmsd starts: %s.",
			    bench->problem.text);
	return PASS("The FETs and the bleed switches are off.");
}
