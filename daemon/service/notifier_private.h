/* What systemd is told. Without NOTIFY_SOCKET, nothing. */
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "model/status.h"

struct notifier {
	int fd;
	struct sockaddr_un address;
	socklen_t address_size;
	int64_t watchdog_us; /* 0: there is none */
	int64_t fed_pass_us; /* the protector's pass for which it was last fed */
	bool reloading;
	char last_status[512]; /* empty until systemd has been told that we are ready */
};

bool notifier_open(struct notifier *notifier, struct error *error);
void notifier_close(struct notifier *notifier);

/* Sends READY, STATUS and WATCHDOG, each if it is due. What systemd cannot take now, the next call sends. */
void notifier_update(struct notifier *notifier, const struct status *status, bool simulated);
void notifier_reloading(struct notifier *notifier);
void notifier_reloaded(struct notifier *notifier); /* the next update says READY */
void notifier_stopping(const struct notifier *notifier);
