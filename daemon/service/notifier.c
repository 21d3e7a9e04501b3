/*
 * Speaks systemd's notify protocol directly, since sd_notify() blocks for as long as systemd does not read.
 */
#include "service/notifier_private.h"

#include <errno.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "clock.h"
#include "text.h"
#include "varlink.h"

bool notifier_open(struct notifier *notifier, struct error *error)
{
	const char *path = getenv("NOTIFY_SOCKET");
	uint64_t watchdog_us;

	*notifier = (struct notifier){ .fd = -1 };
	if (!path || !*path)
		return true;
	if (!varlink_address(&notifier->address, path, error))
		return error_set(error, "NOTIFY_SOCKET: %s", error->text);
	notifier->address_size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path));
	if (*path == '@')
		notifier->address.sun_path[0] = '\0';
	if (sd_watchdog_enabled(false, &watchdog_us) > 0)
		notifier->watchdog_us = (int64_t)watchdog_us;
	notifier->fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	return notifier->fd >= 0 ||
	       error_set(error, "cannot make a socket to notify systemd: %s", strerror(errno));
}

void notifier_close(struct notifier *notifier)
{
	if (notifier->fd >= 0)
		close(notifier->fd);
}

static bool notify(const struct notifier *notifier, const char *text)
{
	return notifier->fd >= 0 &&
	       sendto(notifier->fd, text, strlen(text), MSG_NOSIGNAL,
		      (const struct sockaddr *)&notifier->address, notifier->address_size) >= 0;
}

static void format_status(char *text, size_t size, const struct status *status, bool simulated)
{
	snprintf(text, size, "%scharge %s, discharge %s%s%s", simulated ? "[simulated] " : "",
		 status->fets & FET_CHARGE ? "on" : "off", status->fets & FET_DISCHARGE ? "on" : "off",
		 status->has_reading ? "" : "; no reading yet",
		 status->secondary_faults ? "; the secondary has tripped" : "");
	for_each_fault(fault, status->faults)
		text_append(text, size, fault == next_fault(status->faults, 0) ? "; " : ", ", "%s",
			    fault_kinds[fault].name);
}

void notifier_update(struct notifier *notifier, const struct status *status, bool simulated)
{
	char summary[sizeof notifier->last_status], message[sizeof summary + 32];

	if (notifier->fd < 0)
		return;
	format_status(summary, sizeof summary, status, simulated);
	if (!notifier->reloading && strcmp(summary, notifier->last_status) != 0) {
		snprintf(message, sizeof message, "%sSTATUS=%s", *notifier->last_status ? "" : "READY=1\n",
			 summary);
		if (notify(notifier, message))
			memcpy(notifier->last_status, summary, sizeof summary);
	}
	if (notifier->watchdog_us && status->time_us > notifier->fed_pass_us &&
	    notify(notifier, "WATCHDOG=1"))
		notifier->fed_pass_us = status->time_us;
}

void notifier_reloading(struct notifier *notifier)
{
	char message[64];

	snprintf(message, sizeof message, "RELOADING=1\nMONOTONIC_USEC=%lld", (long long)monotonic_us());
	notify(notifier, message);
	notifier->reloading = true;
}

void notifier_reloaded(struct notifier *notifier)
{
	notifier->reloading = false;
	*notifier->last_status = '\0';
}

void notifier_stopping(const struct notifier *notifier)
{
	notify(notifier, "STOPPING=1\nSTATUS=turning the FETs off");
}
