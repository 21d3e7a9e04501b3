/* A host that is fed by its own pack must be powered off in good order before the discharge gate opens. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <syslog.h>
#include <unistd.h>

#include "decimal.h"
#include "state.h"
#include "units.h"

#define LOW_FOR_US (3 * MICRO)
#define SAVE_WAIT_US (300 * MILLI)
#define WARNING_UV (150 * MILLI) /* above host.poweroff_v */
#define CLEAR_UV (50 * MILLI)	 /* above the undervoltage limit */
#define IDLE_UA (50 * MILLI)

void supply_start(struct service *service)
{
	struct supply *supply = &service->supply;
	const char *directory = getenv("RUNTIME_DIRECTORY");

	/* systemd watches only for the second name, so a simulation never powers a real host off. */
	if (service->settings->board.simulated) {
		snprintf(supply->path, sizeof supply->path, "%s.simulated-poweroff",
			 service->settings->socket_path);
		unlink(supply->path);
	} else if (directory && *directory == '/') {
		snprintf(supply->path, sizeof supply->path, "%.*s/poweroff", (int)strcspn(directory, ":"),
			 directory);
	}
	supply->low_since_us = NEVER;
}

static int lowest_cell(const struct reading *reading)
{
	int lowest = 0;

	for (int i = 1; i < reading->cell_count; i++)
		if (reading->cell_uv[i] < reading->cell_uv[lowest])
			lowest = i;
	return lowest;
}

/* Behind a charge gate that is off, a charger feeds the host all the same. */
static bool is_charging(const struct reading *reading)
{
	return reading->current_ua > IDLE_UA ||
	       (reading->charger == PRESENT && reading->current_ua > -IDLE_UA);
}

static void judge(struct service *service, const struct view *view)
{
	const struct settings *settings = service->settings;
	const struct reading *reading = &view->status.reading;
	struct supply *supply = &service->supply;
	int cell = lowest_cell(reading);
	int64_t cell_uv = reading->cell_uv[cell], trip_uv = settings->profile.rules[FAULT_UNDERVOLTAGE].trip;
	bool charging = is_charging(reading);

	supply->was_clear |= cell_uv >= trip_uv + CLEAR_UV;
	supply->low_since_us = cell_uv < settings->poweroff_uv && !charging
				       ? min64(supply->low_since_us, view->now_us)
				       : NEVER;
	if ((supply->stage == SUPPLY_ASKED || supply->failure) &&
	    cell_uv >= settings->poweroff_uv + WARNING_UV) {
		supply->stage = SUPPLY_WATCHING;
		supply->failure = 0;
	}

	/* A pack that is flat at the start gets the time to show that it is being charged. */
	bool tripping = cell_uv < trip_uv && (supply->was_clear || (reading->charger == ABSENT && !charging));
	if (supply->stage != SUPPLY_WATCHING ||
	    (!tripping && supply->low_since_us > view->now_us - LOW_FOR_US))
		return;
	recorder_log(service->recorder, LOG_CRIT, "powering the host off: cell %d at %s V is under %s, %s V",
		     cell + 1, decimal_format(cell_uv, 3).text,
		     tripping ? "the undervoltage limit" : "host.poweroff_v",
		     decimal_format(tripping ? trip_uv : settings->poweroff_uv, 3).text);
	meter_step(service);
	store_flush(service->store);
	supply->stage = SUPPLY_SAVING;
	supply->save_until_us = view->now_us + SAVE_WAIT_US;
}

/* If it fails, it is tried again until the pack has recovered. */
static void ask(struct supply *supply)
{
	int fd = open(supply->path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0640);

	supply->failure = fd < 0 ? errno : 0;
	if (fd < 0)
		return;
	close(fd);
	supply->stage = SUPPLY_ASKED;
}

/* A broken sense wire makes a cell read low. */
static bool can_judge(const struct service *service, const struct view *view)
{
	return service->settings->fed_by_pack && view->fresh && view->status.reading.open_wire != PRESENT;
}

void supply_see(struct service *service, const struct view *view)
{
	struct supply *supply = &service->supply;

	if (can_judge(service, view))
		judge(service, view);
	else
		supply->low_since_us = NEVER;
	if (service->settings->fed_by_pack && supply->stage == SUPPLY_SAVING &&
	    (view->now_us >= supply->save_until_us || !store_is_flushing(service->store)))
		ask(supply);
}

void supply_add_problems(const struct service *service, struct notes *warnings)
{
	const struct supply *supply = &service->supply;

	if (service->settings->fed_by_pack && !*supply->path)
		notes_add(warnings,
			  "host.fed_by_pack cannot power the host off; run bmsd under its systemd unit.");
	else if (supply->failure)
		notes_add(warnings, "Cannot ask for the host's power-off: %s: %s. Shut it down by hand.",
			  supply->path, strerror(supply->failure));
}

void supply_add_warning(const struct service *service, const struct view *view, struct notes *warnings)
{
	const struct settings *settings = service->settings;
	const struct reading *reading = &view->status.reading;
	int cell = lowest_cell(reading);

	if (service->supply.stage == SUPPLY_ASKED)
		notes_add(warnings,
			  "The pack that feeds this host is empty, and bmsd has asked for a power-off.");
	else if (can_judge(service, view) && reading->cell_uv[cell] < settings->poweroff_uv + WARNING_UV)
		notes_add(warnings,
			  "Cell %d is low, and this host will power off under %s V; charge the pack.",
			  cell + 1, decimal_format(settings->poweroff_uv, 3).text);
}
