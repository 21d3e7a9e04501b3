/* Carries out the power-off of a host that its own pack feeds, when the monitor wants one. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <syslog.h>
#include <unistd.h>

#include "service/service_private.h"
#include "units.h"

#define SAVE_WAIT_US (300 * MILLI)
#define DIP_SAVE_GAP_US (60 * MICRO) /* so that ripple does not wear the card out */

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
}

static void save(struct service *service, int64_t now_us)
{
	monitor_flush(&service->monitor, now_us);
	store_flush(service->store);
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

void supply_update(struct service *service, int64_t now_us)
{
	const struct poweroff *poweroff = &service->monitor.poweroff;
	struct supply *supply = &service->supply;

	/* A dip may end in a trip, which cuts the host off before it can shut down. */
	if (poweroff->under_limit_us > supply->next_dip_save_us) {
		supply->next_dip_save_us = now_us + DIP_SAVE_GAP_US;
		save(service, now_us);
	}
	if (!poweroff->wanted && (supply->stage == SUPPLY_ASKED || supply->failure)) {
		supply->stage = SUPPLY_WATCHING;
		supply->failure = 0;
	}
	if (poweroff->wanted && supply->stage == SUPPLY_WATCHING) {
		logger_log(service->logger, LOG_CRIT, "%s", poweroff->reason);
		save(service, now_us);
		supply->stage = SUPPLY_SAVING;
		supply->save_until_us = now_us + SAVE_WAIT_US;
	}
	if (service->settings->fed_by_pack && supply->stage == SUPPLY_SAVING &&
	    (now_us >= supply->save_until_us || !store_is_flushing(service->store)))
		ask(supply);
}

void supply_add_problems(const struct service *service, struct warning_list *warnings)
{
	const struct supply *supply = &service->supply;

	if (service->settings->fed_by_pack && !*supply->path)
		warning_list_add(
			warnings,
			"host.fed_by_pack cannot power the host off; run bmsd under its systemd unit.");
	else if (supply->failure)
		warning_list_add(warnings,
				 "Cannot ask for the host's power-off: %s: %s. Shut it down by hand.",
				 supply->path, strerror(supply->failure));
}
