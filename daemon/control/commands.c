/* Carries out the commands of bmsctl. */
#include "control/protector_private.h"

static void set_held(struct protector *protector, fet_set held)
{
	struct event event = host_event(protector, held ? EVENT_TRIP : EVENT_RELEASE, FAULT_MANUAL);

	event.fets = held;
	if (held != protector->status.held)
		protector_on_event(protector, &event);
	protector->status.held = held;
}

void protector_handle_command(struct protector *protector, const struct command *command)
{
	struct retry_pass pass = protector_retry_pass(protector);

	switch (command->verb) {
	case COMMAND_CLEAR:
		for_each_fault(fault, protector->status.faults)
			retry_cleared(&protector->retries[fault], fault, &pass);
		protector->cleared = protector->status.faults & faults_released_by_clear(protector);
		protector->cleared_us = protector->status.time_us;
		host_faults_clear(protector);
		break;
	case COMMAND_HOLD:
		set_held(protector, protector->status.held | command->fets);
		break;
	case COMMAND_RESUME:
		set_held(protector, protector->status.held & ~command->fets);
		break;
	case COMMAND_LOCK:
	case COMMAND_UNLOCK:
		protector->status.locked_by_hand = command->verb == COMMAND_LOCK;
		break;
	}
}
