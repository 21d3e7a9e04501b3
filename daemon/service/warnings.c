#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <syslog.h>

#include "state.h"
#include "units.h"

static gate_set withheld_gates(const struct status *status)
{
	return status->permitted & ~status->gates;
}

/* As many names to a sentence as fit. */
static void list_waiting(const struct notes *waiting, struct notes *warnings)
{
	for (int i = 0; i < waiting->count;) {
		char names[180] = "";

		for (size_t used = 0;
		     i < waiting->count && (!used || used + strlen(waiting->text[i]) + 2 < sizeof names);
		     used = strlen(names))
			snprintf(names + used, sizeof names - used, "%s%s", used ? ", " : "",
				 waiting->text[i++]);
		notes_add(warnings, "Changed in the config, but as before until a restart of bmsd: %s.",
			  names);
	}
}

/* The warnings that nobody else logs. */
static void list_conditions(const struct service *service, const struct status *status,
			    struct notes *warnings)
{
	/* The AFE's gate always follows the host's a poll late. */
	gate_set withheld = withheld_gates(status) & service->withheld[0] & service->withheld[1];

	warnings->count = 0;
	if (monotonic_us() - status->time_us > PROTECTOR_SILENT_US)
		notes_add(warnings,
			  "The protector has stopped, so the gates may not be as shown; restart bmsd.");
	if (*status->afe_problem.text)
		notes_add(warnings, "No reading from the AFE: %s", status->afe_problem.text);
	if (status->line_errno)
		notes_add(warnings, "The line of %s has failed: %s; check its GPIO chip, then restart bmsd.",
			  line_key(status->failed_line), strerror(status->line_errno));
	for (gate_set gate = GATE_CHARGE; gate <= GATE_DISCHARGE; gate++)
		if (withheld & gate)
			notes_add(warnings, "The AFE holds the %s gate off, though bmsd permits it.",
				  gate == GATE_CHARGE ? "charge" : "discharge");
	store_add_warnings(service->store, warnings);
	list_waiting(&service->reload.waiting, warnings);
	if (service->listener.group_errno)
		notes_add(warnings,
			  "The socket cannot be given to the group %s: %s; add bmsd's user to that group.",
			  service->settings->control_group, strerror(service->listener.group_errno));
}

void warnings_list(const struct service *service, const struct status *status, struct notes *warnings)
{
	uint64_t dropped = recorder_dropped(service->recorder);

	list_conditions(service, status, warnings);
	if (!control_is_realtime(service->control))
		notes_add(warnings,
			  "No real-time priority, so a busy host can delay a trip; run bmsd under its "
			  "systemd unit, or raise `ulimit -r`.");
	if (dropped)
		notes_add(warnings,
			  "%" PRIu64 " log records were dropped, as the log did not take them in time.",
			  dropped);
}

static bool contains(const struct notes *notes, const char *text)
{
	for (int i = 0; i < notes->count; i++)
		if (strcmp(notes->text[i], text) == 0)
			return true;
	return false;
}

/* Logs a warning once it has lasted from one tick to the next, so that a noisy bus does not fill the log. */
void warnings_tick(struct service *service, const struct status *status)
{
	struct notes current, lasting;

	list_conditions(service, status, &current);
	lasting.count = 0;
	for (int i = 0; i < current.count; i++) {
		if (!contains(&service->seen, current.text[i]))
			continue;
		notes_add(&lasting, "%s", current.text[i]);
		if (!contains(&service->logged, current.text[i]))
			recorder_log(service->recorder, LOG_WARNING, "%s", current.text[i]);
	}
	service->seen = current;
	service->logged = lasting;
	service->withheld[1] = service->withheld[0];
	service->withheld[0] = withheld_gates(status);
}
