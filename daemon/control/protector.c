/* A pass reads the inputs, finds the faults, moves the gates, and only then tells of it. */
#include "state.h"
#include "terminals.h"
#include "units.h"

#define HEARTBEAT_US (200 * MILLI)	  /* between two edges, on average */
#define HEARTBEAT_EARLY_US (25 * MILLI)	  /* so that an edge joins the pass of a sample */
#define BALANCE_EVENT_GAP_US (10 * MICRO) /* a cell on the threshold must not flood the journal */
#define ALL_RULES (FAULT_BIT(RULE_COUNT) - 1)

static bool has_fault(const struct protector *protector, enum fault fault)
{
	return protector->status.faults & FAULT_BIT(fault);
}

static void flush_events(struct protector *protector)
{
	for (int i = 0; i < protector->pending_count; i++)
		protector->sink.emit(protector->sink.context, &protector->pending[i]);
	protector->pending_count = 0;
}

static void queue_event(void *context, const struct event *event)
{
	struct protector *protector = context;

	if (protector->pending_count == PENDING_EVENTS_MAX)
		flush_events(protector);
	protector->pending[protector->pending_count++] = *event;
}

static struct retry_pass retry_pass(struct protector *protector)
{
	return (struct retry_pass){
		.profile = &protector->profile,
		.policy = &protector->policy,
		.reading = &protector->status.reading,
		.sink = { queue_event, protector },
		.faults = protector->status.faults,
		.conducting = protector->status.gates,
		.now_us = protector->status.time_us,
	};
}

/* Every trip and release of the primary's and the host's passes through here. */
static void on_event(void *context, const struct event *event)
{
	struct protector *protector = context;
	struct retry_pass pass = retry_pass(protector);

	if (event->kind == EVENT_TRIP) {
		protector->status.faults |= FAULT_BIT(event->fault);
		protector->status.fault[event->fault].trip = *event;
		queue_event(protector, event);
		retry_tripped(&protector->retries[event->fault], event->fault, &pass);
	} else if (event->kind == EVENT_RELEASE) {
		protector->status.faults &= ~FAULT_BIT(event->fault);
		retry_released(&protector->retries[event->fault], event->fault, &pass);
		queue_event(protector, event);
	} else if (event->kind == EVENT_SLEEP || event->kind == EVENT_WAKE) {
		queue_event(protector, event);
	}
}

static void on_secondary_event(void *context, const struct event *event)
{
	struct protector *protector = context;
	struct event marked = *event;

	marked.source = SOURCE_SECONDARY;
	if (event->kind == EVENT_TRIP)
		protector->status.secondary_trip[event->fault] = marked;
	if (event->kind == EVENT_TRIP || event->kind == EVENT_RELEASE)
		queue_event(protector, &marked);
}

static struct event host_event(const struct protector *protector, enum event_kind kind, enum fault fault)
{
	return (struct event){ protector->status.time_us, kind, SOURCE_HOST, fault };
}

static void set_host_fault(struct protector *protector, enum fault fault, bool active)
{
	struct event event = host_event(protector, active ? EVENT_TRIP : EVENT_RELEASE, fault);

	if (active != has_fault(protector, fault))
		on_event(protector, &event);
}

static void set_held(struct protector *protector, gate_set held)
{
	struct event event = host_event(protector, held ? EVENT_TRIP : EVENT_RELEASE, FAULT_MANUAL);

	event.gates = held;
	if (held != protector->status.held)
		on_event(protector, &event);
	protector->status.held = held;
}

static void obey(struct protector *protector, const struct command *command)
{
	struct retry_pass pass = retry_pass(protector);

	switch (command->verb) {
	case COMMAND_CLEAR:
		for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
			if (has_fault(protector, fault))
				retry_cleared(&protector->retries[fault], fault, &pass);
		set_host_fault(protector, FAULT_GATE_STUCK, false);
		protector->charge_leak = protector->discharge_leak = (struct leak){ 0 };
		break;
	case COMMAND_HOLD:
		set_held(protector, protector->status.held | command->gates);
		break;
	case COMMAND_RESUME:
		set_held(protector, protector->status.held & ~command->gates);
		break;
	case COMMAND_LOCK:
	case COMMAND_UNLOCK:
		protector->status.locked_by_hand = command->verb == COMMAND_LOCK;
		break;
	}
}

static void check_leaks(struct protector *protector)
{
	const struct afe_frame *frame = &protector->frame;
	int64_t limit_ua = max64(protector->policy.stuck_ua, idle_band_ua(&protector->board));
	bool in = leak_persists(&protector->charge_leak, GATE_CHARGE, protector->charge_off_us, frame,
				limit_ua);
	bool out = leak_persists(&protector->discharge_leak, GATE_DISCHARGE, protector->discharge_off_us,
				 frame, limit_ua);
	struct event event = host_event(protector, EVENT_TRIP, FAULT_GATE_STUCK);

	event.has_value = true;
	event.value = frame->reading.current_ua;
	event.limit = in ? limit_ua : -limit_ua;
	if ((in || out) && !has_fault(protector, FAULT_GATE_STUCK))
		on_event(protector, &event);
}

static void take_sample(struct protector *protector, const struct sample *sample)
{
	struct status *status = &protector->status;

	status->counters = sample->counters;
	if (sample->result == AFE_GOOD || sample->problem.text[0])
		status->afe_problem = sample->problem;
	freshness_take(&protector->freshness, sample, &protector->policy);
	protector->rules.orders.raise |= sample->frame.trips;
	if (sample->frame.trips)
		protector->moved_us = status->time_us;
	if (sample->result == AFE_FAILED)
		set_host_fault(protector, FAULT_AFE, true);
	if (sample->result != AFE_GOOD)
		return;

	protector->frame = sample->frame;
	status->reading = sample->frame.reading;
	status->has_reading = true;
	status->readings++;
	status->afe_lacks_crc = sample->frame.lacks_crc;
	status->bleeding = sample->frame.bleeding;
	/* If the chip has moved a gate, the frame that tells of it may have been measured before. */
	if (protector->board.wiring != WIRING_GPIO &&
	    (status->permitted & sample->frame.gates) != status->gates)
		protector->moved_us = status->time_us;
	set_host_fault(protector, FAULT_AFE, false);
	if (freshness_restored(&protector->freshness, &protector->policy, status->time_us))
		set_host_fault(protector, FAULT_STALE, false);
	check_leaks(protector);
}

static int64_t settled_us(const struct protector *protector)
{
	return protector->moved_us + protector->policy.settle_us;
}

/* Completes the reading with what is attached, and the lock switch. */
static void sense(struct protector *protector)
{
	enum presence *inputs = protector->inputs;
	struct reading *reading = &protector->status.reading;
	bool lock_in_doubt = protector->board.lines[LINE_LOCK].wired && inputs[LINE_LOCK] != ABSENT;

	if (protector->status.time_us < settled_us(protector))
		inputs[LINE_LOAD] = inputs[LINE_CHARGER] = inputs[LINE_PRECHARGED] = UNKNOWN;
	terminals_find(&protector->board,
		       &(struct terminal_evidence){ &protector->frame, inputs[LINE_LOAD],
						    inputs[LINE_CHARGER], protector->status.gates,
						    protector->moved_us },
		       reading);
	reading->lock = presence_of(protector->status.locked_by_hand || lock_in_doubt);
}

/* Missing evidence releases nothing. */
static bool evidence_missing(const struct protector *protector)
{
	return has_fault(protector, FAULT_AFE) ||
	       protector->status.time_us >= freshness_deadline_us(&protector->freshness, &protector->policy);
}

static void run_retries(struct protector *protector)
{
	struct retry_pass pass = retry_pass(protector);
	struct rules_orders *orders = &protector->rules.orders;

	orders->waive = 0;
	orders->hold = evidence_missing(protector) ? ALL_RULES : 0;
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		struct retry *retry = &protector->retries[fault];

		retry_step(retry, fault, &pass);
		orders->waive |= retry->due ? FAULT_BIT(fault) : 0;
		orders->hold |= retry->held ? FAULT_BIT(fault) : 0;
	}
	if (protector->retries[FAULT_PRECHARGE].due)
		set_host_fault(protector, FAULT_PRECHARGE, false);
}

/* Between readings the last one holds, but for the inputs. */
static void run_rules(struct protector *protector)
{
	const struct event_sink sink = { on_event, protector };
	const struct status *status = &protector->status;

	sense(protector);
	run_retries(protector);
	if (status->has_reading)
		rules_step(&protector->rules, &protector->profile, status->time_us, &status->reading, &sink);
}

static void run_secondary(struct protector *protector, bool new_reading)
{
	const struct event_sink sink = { on_secondary_event, protector };
	struct status *status = &protector->status;
	struct rules *rules = &protector->secondary;

	if (!protector->secondary_profile.part)
		return;
	rules->orders.hold = evidence_missing(protector) ? ALL_RULES : 0;
	rules_step(rules, &protector->secondary_profile, status->time_us,
		   new_reading ? &status->reading : NULL, &sink);
	status->secondary_faults = rules->faults;
	status->secondary_gates = rules->started ? rules->gates : GATE_BOTH;
	if (protector->policy.secondary_on_stuck && has_fault(protector, FAULT_GATE_STUCK))
		status->secondary_gates = 0;
	pins_write(&protector->pins, LINE_SECONDARY_CHARGE, status->secondary_gates & GATE_CHARGE);
	pins_write(&protector->pins, LINE_SECONDARY_DISCHARGE, status->secondary_gates & GATE_DISCHARGE);
}

static void move_gates(struct protector *protector)
{
	struct status *status = &protector->status;
	struct event event = host_event(protector, EVENT_GATES, 0);
	gate_set before = status->permitted;

	if (status->precharging && status->time_us >= protector->precharge_ends_us)
		set_host_fault(protector, FAULT_PRECHARGE, true);
	if (!gates_drive(protector)) {
		set_host_fault(protector, FAULT_GATE_STUCK, true);
		gates_drive(protector);
	}
	event.gates = status->permitted;
	if (status->permitted != before)
		queue_event(protector, &event);
}

static void balance(struct protector *protector)
{
	struct status *status = &protector->status;
	struct event event = host_event(protector, EVENT_BALANCE, 0);

	status->balancing = evidence_missing(protector) ? (struct cell_set){ 0 } : protector->rules.balancing;
	bleed_step(&protector->bleed, &protector->policy, &status->balancing, &protector->frame,
		   status->time_us);
	if (cell_set_equal(&status->balancing, &protector->announced_balancing) ||
	    status->time_us < protector->balance_quiet_until_us)
		return;
	event.cells = protector->announced_balancing = status->balancing;
	protector->balance_quiet_until_us = status->time_us + BALANCE_EVENT_GAP_US;
	queue_event(protector, &event);
}

static void report(struct protector *protector)
{
	struct status *status = &protector->status;

	status->asleep = protector->rules.asleep;
	status->failed_line = pins_first_failed(&protector->pins);
	status->line_errno =
		status->failed_line < LINE_COUNT ? protector->pins.error[status->failed_line] : 0;
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		status->fault[fault].retries = protector->retries[fault].used;
		status->fault[fault].retry_us = protector->retries[fault].next_us;
		status->fault[fault].locked_out =
			protector->retries[fault].locked_out || fault == FAULT_GATE_STUCK;
	}
	flush_events(protector);
}

static int64_t next_deadline_us(const struct protector *protector)
{
	const struct status *status = &protector->status;
	const int64_t deadlines_us[] = {
		protector->rules.deadline_us,
		protector->secondary.deadline_us,
		freshness_deadline_us(&protector->freshness, &protector->policy),
		settled_us(protector),
		status->precharging ? protector->precharge_ends_us : NEVER,
	};
	int64_t next_us = protector->heartbeat_us;

	for (size_t i = 0; i < COUNT_OF(deadlines_us); i++)
		if (deadlines_us[i] > status->time_us)
			next_us = min64(next_us, deadlines_us[i]);
	return next_us;
}

int64_t protector_step(struct protector *protector, int64_t now_us, const struct sample *sample,
		       const struct command *command)
{
	protector->status.time_us = now_us;
	for (enum line_role role = LINE_FIRST_INPUT; role < LINE_ALERT; role++)
		protector->inputs[role] = pins_read(&protector->pins, role);

	/* Time comes before the sample, so that a reading cannot hide the gap that it ends. */
	if (now_us >= freshness_deadline_us(&protector->freshness, &protector->policy)) {
		set_host_fault(protector, FAULT_STALE, true);
		run_rules(protector);
		run_secondary(protector, false);
	}
	if (sample)
		take_sample(protector, sample);
	if (command)
		obey(protector, command);
	run_rules(protector);
	move_gates(protector);
	run_secondary(protector, sample && sample->result == AFE_GOOD);

	/* A gate that has moved voids what was known of the terminals, and no release may run on that. */
	if (protector->moved_us == now_us) {
		run_rules(protector);
		move_gates(protector);
	}
	balance(protector);
	if (now_us >= protector->heartbeat_us - HEARTBEAT_EARLY_US) {
		pins_write(&protector->pins, LINE_HEARTBEAT, !protector->pins.active[LINE_HEARTBEAT]);
		protector->heartbeat_us = max64(protector->heartbeat_us, now_us) + HEARTBEAT_US;
	}
	report(protector);
	return next_deadline_us(protector);
}

const struct status *protector_status(const struct protector *protector)
{
	return &protector->status;
}

struct afe_wishes protector_wishes(const struct protector *protector)
{
	const struct status *status = &protector->status;
	fault_set waiting_for_no_load = DISCHARGE_CURRENT_FAULTS | FAULT_BIT(FAULT_CHARGER_INTERLOCK);

	if (protector->profile.part->family->waits_for_no_load)
		waiting_for_no_load |= FAULT_BIT(FAULT_UNDERVOLTAGE) | FAULT_BIT(FAULT_OPEN_WIRE);
	return (struct afe_wishes){
		.gates = gates_for_afe(protector),
		.bleed = protector->bleed.cells,
		.sleep = status->asleep,
		.sense_load = status->faults & waiting_for_no_load,
	};
}
