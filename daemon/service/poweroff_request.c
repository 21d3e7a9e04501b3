/*
 * Powers the host off when the monitor decides that it should. It first saves the gauge and waits briefly for
 * the store (POWEROFF_SAVING). Then it creates a file that systemd watches for (POWEROFF_REQUESTED). If the
 * pack recovers, the request returns to POWEROFF_IDLE.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <syslog.h>
#include <unistd.h>

#include "service/service_private.h"
#include "units.h"

#define SAVE_WAIT_US (300 * MILLI)
/* Dips cause a save no more often than this, so that ripple does not wear out the SD card. */
#define DIP_SAVE_GAP_US (60 * MICRO)

void poweroff_request_init(struct service *service)
{
	struct poweroff_request *request = &service->poweroff_request;
	const char *directory = getenv("RUNTIME_DIRECTORY");

	/*
	 * A simulation uses a file name that systemd does not watch, so that it never powers a real host off.
	 */
	if (service->settings->board.simulated) {
		snprintf(request->path, sizeof request->path, "%s.simulated-poweroff",
			 service->settings->socket_path);
		unlink(request->path);
	} else if (directory && *directory == '/') {
		snprintf(request->path, sizeof request->path, "%.*s/poweroff", (int)strcspn(directory, ":"),
			 directory);
	}
}

static void save_state(struct service *service, int64_t now_us)
{
	monitor_flush(&service->monitor, now_us);
	store_flush(service->store);
}

/* If this fails, each update tries again. */
static void create_request_file(struct poweroff_request *request)
{
	int fd = open(request->path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0640);

	request->create_errno = fd < 0 ? errno : 0;
	if (fd < 0)
		return;
	close(fd);
	request->stage = POWEROFF_REQUESTED;
}

void poweroff_request_update(struct service *service, int64_t now_us)
{
	const struct poweroff_policy *policy = &service->monitor.state.poweroff;
	struct poweroff_request *request = &service->poweroff_request;

	/*
	 * A dip under the undervoltage limit may end in a trip, which cuts the host's power with no shutdown.
	 * So save the state as soon as a dip is seen.
	 */
	if (policy->under_limit_us > request->next_dip_save_us) {
		request->next_dip_save_us = now_us + DIP_SAVE_GAP_US;
		save_state(service, now_us);
	}
	if (!policy->wanted && (request->stage == POWEROFF_REQUESTED || request->create_errno)) {
		request->stage = POWEROFF_IDLE;
		request->create_errno = 0;
	}
	if (policy->wanted && request->stage == POWEROFF_IDLE) {
		logger_log(service->logger, LOG_CRIT, "%s", policy->reason);
		save_state(service, now_us);
		request->stage = POWEROFF_SAVING;
		request->save_until_us = now_us + SAVE_WAIT_US;
	}
	if (service->settings->fed_by_pack && request->stage == POWEROFF_SAVING &&
	    (now_us >= request->save_until_us || !store_is_flushing(service->store)))
		create_request_file(request);
}

void poweroff_request_add_warnings(const struct service *service, struct warning_list *warnings)
{
	const struct poweroff_request *request = &service->poweroff_request;

	if (service->settings->fed_by_pack && !*request->path)
		warning_list_add(
			warnings,
			"host.fed_by_pack cannot power the host off; run bmsd under its systemd unit.");
	else if (request->create_errno)
		warning_list_add(warnings,
				 "Cannot ask for the host's power-off: %s: %s. Shut it down by hand.",
				 request->path, strerror(request->create_errno));
}
