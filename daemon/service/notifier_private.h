/* Sends notifications to systemd. Without NOTIFY_SOCKET in the environment, it does nothing. */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "model/status.h"

struct notifier {
	int fd;
	struct sockaddr_un address;
	socklen_t address_size;
	int64_t watchdog_us; /* the watchdog's timeout; 0 if there is no watchdog */
	int64_t fed_pass_us; /* the time of the protector's pass at the last watchdog ping */
	bool reloading;
	char last_status[512]; /* empty until systemd has been told that we are ready */
};

bool notifier_open(struct notifier *notifier, struct error *error);
void notifier_close(struct notifier *notifier);

/*
 * Sends READY, STATUS and WATCHDOG, each if it is due. The watchdog is pinged only if the protector has made
 * a pass since the last ping. If systemd cannot take a message now, the next call sends it.
 */
void notifier_update(struct notifier *notifier, const struct status *status, bool simulated);
void notifier_reloading(struct notifier *notifier);
void notifier_reloaded(struct notifier *notifier); /* makes the next update send READY */
void notifier_stopping(const struct notifier *notifier);
