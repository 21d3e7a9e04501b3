/*
 * The service is the main thread's event loop. It serves the Varlink socket, handles signals, runs the
 * monitor, and sends systemd's notifications and watchdog pings.
 */
#pragma once

#include "config/settings.h"
#include "control/control.h"
#include "log/logger.h"
#include "sim/sim.h"
#include "store/store.h"

struct service;

/*
 * Blocks the signals that the service will handle, and binds the socket unless a running daemon has it. Call
 * it before any thread starts or any GPIO line is claimed. The settings must outlive the service. Returns
 * NULL on failure.
 */
struct service *service_open(const struct settings *settings, struct error *error);

/* The protector's thread calls this after each pass. It neither blocks nor allocates. */
void service_pass(struct service *service, const struct status *status);

struct service_parts {
	struct control *control;
	struct logger *logger;
	struct store *store;
	struct sim *sim;	     /* NULL on real hardware */
	struct config_source config; /* for reloads */
};

/* Serves until SIGTERM or SIGINT. */
bool service_run(struct service *service, const struct service_parts *modules, struct error *error);

void service_close(struct service *service);
