/* From the faults to the switches, by way of body-diode protection and precharge. */
#include "state.h"
#include "terminals.h"
#include "units.h"

#define PRECHARGED_PERCENT 90

/* These must hold their gate off whichever way the current flows. */
#define NO_BODY_DIODE_RELIEF                                                                                 \
	(CURRENT_FAULTS | FAULT_BIT(FAULT_LOCK) | FAULT_BIT(FAULT_CHARGER_INTERLOCK) |                       \
	 FAULT_BIT(FAULT_PRECHARGE))

static gate_set unblocked_gates(const struct protector *protector)
{
	gate_set gates = protector->rules.gates & ~protector->status.held;

	for (enum fault fault = RULE_COUNT; fault < FAULT_COUNT; fault++)
		if (protector->status.faults & FAULT_BIT(fault))
			gates &= ~fault_kinds[fault].blocks;
	return gates;
}

/* The one blocked gate, if current flows through its body diode and would heat it. */
static gate_set body_diode_gate(const struct protector *protector, gate_set unblocked)
{
	const struct status *status = &protector->status;
	gate_set blocked = GATE_BOTH & ~unblocked;
	int64_t harmless_ua =
		blocked == GATE_CHARGE ? -status->reading.current_ua : status->reading.current_ua;
	int64_t limit_ua = protector->policy.body_diode_ua / (status->body_diode == blocked ? 2 : 1);

	if (!protector->policy.protect_body_diode || blocked == GATE_BOTH ||
	    (status->faults & NO_BODY_DIODE_RELIEF))
		return 0;
	return harmless_ua > max64(limit_ua, idle_band_ua(&protector->board)) ? blocked : 0;
}

static bool load_side_has_risen(const struct protector *protector)
{
	const struct afe_frame *frame = &protector->frame;
	int64_t pack_uv = 0;

	if (protector->board.lines[LINE_PRECHARGED].wired)
		return protector->inputs[LINE_PRECHARGED] == PRESENT;
	for (int i = 0; i < frame->reading.cell_count; i++)
		pack_uv += frame->reading.cell_uv[i];
	return frame->has_load_side && frame->sensing_began_us >= protector->moved_us &&
	       frame->load_side_uv * 100 >= pack_uv * PRECHARGED_PERCENT;
}

static int64_t off_since_us(int64_t since_us, bool may_flow, int64_t now_us)
{
	return may_flow ? NEVER : min64(since_us, now_us);
}

bool gates_drive(struct protector *protector)
{
	struct status *status = &protector->status;
	struct pins *pins = &protector->pins;
	gate_set wanted = unblocked_gates(protector);
	bool closing = (wanted & ~status->permitted) & GATE_DISCHARGE;
	bool precharging = closing && protector->board.lines[LINE_PRECHARGE].wired &&
			   !(status->precharging && load_side_has_risen(protector));

	status->body_diode = body_diode_gate(protector, wanted);
	wanted = (wanted & ~(precharging ? GATE_DISCHARGE : 0)) | status->body_diode;

	bool written = pins_write(pins, LINE_DISCHARGE, wanted & GATE_DISCHARGE);
	written &= pins_write(pins, LINE_CHARGE, wanted & GATE_CHARGE);
	gate_set permitted = (pins->active[LINE_CHARGE] ? GATE_CHARGE : 0) |
			     (pins->active[LINE_DISCHARGE] ? GATE_DISCHARGE : 0);
	gate_set conducting =
		protector->board.wiring == WIRING_GPIO ? permitted : permitted & protector->frame.gates;
	/* The AFE's gate can take a while to close, and the load side must not sag meanwhile. */
	bool bridging = pins->active[LINE_PRECHARGE] && (wanted & permitted & ~conducting & GATE_DISCHARGE) &&
			status->time_us < protector->precharge_ends_us;
	written &= pins_write(pins, LINE_PRECHARGE, precharging || bridging);

	if (permitted != status->permitted || conducting != status->gates ||
	    precharging != status->precharging)
		protector->moved_us = status->time_us;
	if (precharging && !status->precharging)
		protector->precharge_ends_us = status->time_us + protector->policy.precharge_timeout_us;
	protector->charge_off_us =
		off_since_us(protector->charge_off_us, wanted & GATE_CHARGE, status->time_us);
	protector->discharge_off_us = off_since_us(protector->discharge_off_us,
						   (wanted & GATE_DISCHARGE) || precharging, status->time_us);
	status->permitted = permitted;
	status->gates = conducting;
	status->precharging = precharging;
	return written;
}

gate_set gates_for_afe(const struct protector *protector)
{
	const struct board *board = &protector->board;

	/* The chip can sense the terminals only past its own open gates. */
	if (board->wiring == WIRING_AFE || board->sensing == SENSING_AFE)
		return protector->status.permitted &
		       (unblocked_gates(protector) | protector->status.body_diode);
	/* Otherwise the lines do the switching, since they close at once and the chip's gates do not. */
	bool distrusted = protector->status.faults & (FAULT_BIT(FAULT_GATE_STUCK) | FAULT_BIT(FAULT_AFE));
	return protector->status.has_reading && !distrusted ? GATE_BOTH : 0;
}

gate_set status_blocked(const struct status *status, const struct profile *profile)
{
	gate_set blocked = status->held | (GATE_BOTH & ~(status->gates & status->secondary_gates));

	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		if (status->faults & FAULT_BIT(fault))
			blocked |= profile_blocks(profile, fault);
	return blocked;
}
