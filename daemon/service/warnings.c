#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>

#include "decimal.h"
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

static void list_near(const struct profile *profile, fault_set near, struct notes *warnings)
{
	static const struct {
		const char *subject, *unit;
	} words[QUANTITY_COUNT] = {
		[QUANTITY_VOLTAGE] = { "A cell", "V" },
		[QUANTITY_CURRENT] = { "The current", "A" },
		[QUANTITY_TEMPERATURE] = { "A temperature", "°C" },
	};

	for (enum fault fault = 0; fault < RULE_COUNT; fault++) {
		enum quantity quantity = fault_kinds[fault].quantity;
		int64_t trip = profile->rules[fault].trip;

		if (near & FAULT_BIT(fault))
			notes_add(warnings, "%s is near the %s limit of %s %s.", words[quantity].subject,
				  fault_kinds[fault].name,
				  decimal_format(quantity == QUANTITY_CURRENT ? llabs(trip) : trip, 3).text,
				  words[quantity].unit);
	}
}

static void list_gauge(const struct gauge_report *gauge, struct notes *warnings)
{
	if (gauge->resistance_outlier)
		notes_add(warnings, "Cell %d has far more resistance than the others; check its bus bars.",
			  gauge->resistance_outlier);
	if (gauge->wants_full_charge)
		notes_add(warnings, "The state of charge may have drifted; a full charge will correct it.");
}

/* The warnings that nobody else logs. */
static void list_conditions(const struct service *service, const struct view *view, struct notes *warnings)
{
	const struct status *status = &view->status;
	/* The AFE's gate always follows the host's a poll late. */
	gate_set withheld = withheld_gates(status) & service->withheld[0] & service->withheld[1];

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
	supply_add_problems(service, warnings);
	list_gauge(&view->gauge, warnings);
	store_add_warnings(service->store, warnings);
	list_waiting(&service->reload.waiting, warnings);
	if (service->listener.group_errno)
		notes_add(warnings,
			  "The socket cannot be given to the group %s: %s; add bmsd's user to that group.",
			  service->settings->control_group, strerror(service->listener.group_errno));
}

void warnings_list(const struct service *service, const struct view *view, struct notes *warnings)
{
	uint64_t dropped = recorder_dropped(service->recorder);

	/* These come and go with the load, and would fill the log. */
	warnings->count = 0;
	supply_add_warning(service, view, warnings);
	list_near(&service->settings->profile, view->near, warnings);
	list_conditions(service, view, warnings);
	if (dropped)
		notes_add(warnings,
			  "%" PRIu64 " log records were dropped, as the log did not take them in time.",
			  dropped);
	if (view->status.afe_lacks_crc)
		notes_add(warnings,
			  "The AFE talks without CRC, so noise on the bus can move its gates; use a part "
			  "with CRC.");
	if (!control_is_realtime(service->control))
		notes_add(warnings,
			  "No real-time priority, so a busy host can delay a trip; run bmsd under its "
			  "systemd unit, or raise `ulimit -r`.");
}

int warnings_standing(const struct service *service, const struct view *view)
{
	return view->status.afe_lacks_crc + !control_is_realtime(service->control) +
	       service->settings->warnings.count - service->settings->lfp_limited;
}

static bool contains(const struct notes *notes, const char *text)
{
	for (int i = 0; i < notes->count; i++)
		if (strcmp(notes->text[i], text) == 0)
			return true;
	return false;
}

/* Logs a warning once it has lasted from one tick to the next, so that a noisy bus does not fill the log. */
void warnings_tick(struct service *service, const struct view *view)
{
	struct notes current, lasting;

	current.count = lasting.count = 0;
	list_conditions(service, view, &current);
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
	service->withheld[0] = withheld_gates(&view->status);
}
