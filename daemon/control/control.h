/* The sampler's and the protector's threads, as the rest of the daemon sees them. */
#pragma once

#include "config/settings.h"
#include "model/bus.h"
#include "model/lines.h"
#include "model/status.h"

struct control;

/* Called on the protector's thread after the gates have moved, so they must neither block nor allocate. */
struct control_listener {
	struct event_sink events;
	/* After each pass and its events, with the context of `events`. May be NULL. */
	void (*passed)(void *context, const struct status *status);
};

/* Copies the settings. The latches are those of the last run, or all zeros. NULL on failure. */
struct control *control_start(const struct settings *settings, const struct latches *latches, struct bus *bus,
			      struct lines *lines, const struct control_listener *listener,
			      struct error *error);

/* Returns once the profiles and the policy are in force. The board and plan must be as at the start. */
bool control_reload(struct control *control, const struct settings *settings, struct error *error);

/* Turns the gates off, then the AFE's gates and its bleeding, and frees it. False if some of that failed. */
bool control_stop(struct control *control, struct error *error);

/* Never waits for the bus. The protector passes at least every 250 ms, so time_us shows that it lives. */
void control_status(struct control *control, struct status *status);

/* An eventfd that becomes readable once the status shows a new event. The caller reads it. */
int control_change_fd(const struct control *control);

/* Returns once the status shows the command's effect. */
bool control_command(struct control *control, struct command command, struct error *error);

/* False if the protector was refused real-time priority. */
bool control_is_realtime(const struct control *control);
