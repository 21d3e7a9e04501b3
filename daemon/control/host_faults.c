/* Raises and releases the faults that the host adds to a profile's rules. */
#include "control/protector_private.h"
#include "units.h"

void host_fault_set(struct protector *protector, enum fault fault, bool active)
{
	if (active == has_fault(protector, fault))
		return;

	struct event event = host_event(protector, active ? EVENT_TRIP : EVENT_RELEASE, fault);
	protector_on_event(protector, &event);
}

static void trip_on_current(struct protector *protector, enum fault fault, int64_t limit_ua)
{
	struct event event = host_event(protector, EVENT_TRIP, fault);

	event.has_value = true;
	event.value = protector->frame.reading.current_ua;
	event.limit = event.value > 0 ? limit_ua : -limit_ua;
	protector_on_event(protector, &event);
}

static void check_stuck_fets(struct protector *protector)
{
	const struct afe_frame *frame = &protector->frame;
	int64_t limit_ua = max64(protector->policy.stuck_ua, idle_band_ua(&protector->board));
	bool in = stuck_detector_update(&protector->charge_stuck, FET_CHARGE, protector->charge_off_us, frame,
					limit_ua);
	bool out = stuck_detector_update(&protector->discharge_stuck, FET_DISCHARGE,
					 protector->discharge_off_us, frame, limit_ua);

	if ((in || out) && !has_fault(protector, FAULT_GATE_STUCK))
		trip_on_current(protector, FAULT_GATE_STUCK, limit_ua);
}

/*
 * Trips or releases sensor_mismatch. The fault keeps naming the check that raised it until all checks pass,
 * unless one that needs `bmsctl clear` takes over.
 */
static void update_sensor_mismatch(struct protector *protector)
{
	struct mismatch mismatch = cross_checks_result(protector->checks);
	enum cross_check named = protector->status.fault[FAULT_SENSOR_MISMATCH].trip.check;

	if (mismatch.check == CHECK_NONE ||
	    (cross_check_needs_clear(mismatch.check) && mismatch.check != named))
		host_fault_set(protector, FAULT_SENSOR_MISMATCH, false);
	if (mismatch.check == CHECK_NONE || has_fault(protector, FAULT_SENSOR_MISMATCH))
		return;

	/* With the shunt's wires swapped, current in a body diode has only looked like a stuck FET. */
	if (mismatch.check == CHECK_SHUNT_REVERSED)
		protector->charge_stuck = protector->discharge_stuck = (struct stuck_detector){ 0 };

	struct event event = host_event(protector, EVENT_TRIP, FAULT_SENSOR_MISMATCH);
	event.check = mismatch.check;
	event.cell = mismatch.cell;
	event.input = mismatch.input;
	protector_on_event(protector, &event);
}

static void check_damage(struct protector *protector)
{
	struct event event = host_event(protector, EVENT_TRIP, FAULT_CELL_DAMAGE);

	if (cell_damage_persists(&protector->damage, &protector->policy.damage, &protector->frame.reading,
				 has_fault(protector, FAULT_SENSOR_MISMATCH), &event) &&
	    !has_fault(protector, FAULT_CELL_DAMAGE))
		protector_on_event(protector, &event);
}

/*
 * A preset's delays outlast the run of good readings that ends `stale`. A limit may have been passed for the
 * whole outage, so the FETs must not turn on while its delay is still running.
 */
static bool awaits_a_rule(const struct protector *protector)
{
	return protector->profile.part->family->is_preset &&
	       protector->rules.running & ALL_RULES & ~protector->rules.faults;
}

void host_faults_update(struct protector *protector)
{
	if (has_fault(protector, FAULT_STALE))
		cell_damage_skip_gap(&protector->damage, protector->frame.reading.time_us);
	host_fault_set(protector, FAULT_AFE, false);
	if (stale_timer_has_recovered(&protector->stale_timer, &protector->policy,
				      protector->status.time_us) &&
	    !awaits_a_rule(protector))
		host_fault_set(protector, FAULT_STALE, false);
	cross_checks_update(protector->checks, &protector->frame, protector->status.fets);
	update_sensor_mismatch(protector);
	check_stuck_fets(protector);
	check_damage(protector);
}

void host_faults_check_body_diode(struct protector *protector)
{
	if (!body_diode_fault(protector))
		host_fault_set(protector, FAULT_BODY_DIODE, false);
	else if (!has_fault(protector, FAULT_BODY_DIODE))
		trip_on_current(protector, FAULT_BODY_DIODE, protector->policy.body_diode_max_ua);
}

fault_set faults_waiting_for_no_load(const struct protector *protector)
{
	if (protector->profile.part->family->is_preset)
		return 0;
	if (!protector->profile.part->family->waits_for_no_load)
		return DISCHARGE_CURRENT_FAULTS;
	return DISCHARGE_CURRENT_FAULTS | FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_OPEN_WIRE);
}

/*
 * A wired-in inverter is never unplugged, so `bmsctl clear` counts as removing the load or the charger.
 * Switching into a short is safe only through a precharge resistor, or if the AFE's comparator can end it.
 */
fault_set faults_released_by_clear(const struct protector *protector)
{
	fault_set faults = faults_waiting_for_no_load(protector) | FAULT_BIT(FAULT_CHARGE_OVERCURRENT);

	/* A preset's faults wait for nothing to be removed. For them, a clear only ends the wait for a retry.
	 */
	if (protector->profile.part->family->is_preset)
		return 0;
	if (!protector->afe_stops_shorts && !protector->board.lines[LINE_PRECHARGE].wired)
		faults &= ~FAULT_BIT(FAULT_SHORT_CIRCUIT);
	return faults;
}

void host_faults_clear(struct protector *protector)
{
	fault_set cleared = FAULTS_WITH(NEEDS_CLEAR) | FAULT_BIT(FAULT_BODY_DIODE);

	if (cell_damage_is_present(&protector->damage))
		cleared &= ~FAULT_BIT(FAULT_CELL_DAMAGE);
	for_each_fault(fault, cleared)
		host_fault_set(protector, fault, false);
	protector->charge_stuck = protector->discharge_stuck = (struct stuck_detector){ 0 };
	cross_checks_clear(protector->checks);
	update_sensor_mismatch(protector);
}
