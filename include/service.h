/* The main thread's loop: the Varlink socket, signals, and systemd's notifications and watchdog. */
#pragma once

#include "control.h"
#include "recorder.h"
#include "settings.h"
#include "sim.h"

struct service;

/*
 * Blocks the signals that it will handle and binds the socket, unless a live daemon has it. Call it before
 * any thread starts or any line is claimed. The settings must outlive it. NULL on failure.
 */
struct service *service_open(const struct settings *settings, struct error *error);

/* Serves until SIGTERM or SIGINT. `sim` is NULL on real hardware. */
bool service_run(struct service *service, struct control *control, struct recorder *recorder, struct sim *sim,
		 struct error *error);

void service_close(struct service *service);
