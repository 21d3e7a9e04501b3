/* The sampler's and the protector's threads, as the rest of the daemon sees them. */
#pragma once

#include "settings.h"
#include "status.h"

struct control;

/*
 * Copies the settings. The sink is called on the protector's thread, after the gates have moved, so it must
 * not block or allocate. NULL on failure.
 */
struct control *control_start(const struct settings *settings, struct bus *bus, struct lines *lines,
			      const struct event_sink *sink, struct error *error);

/* Turns the gates off, then the AFE's gates and its bleeding, and frees it. False if some of that failed. */
bool control_stop(struct control *control, struct error *error);

/* Never waits for the bus. The protector makes a pass at least every 250 ms, so time_us shows that it lives.
 */
void control_status(struct control *control, struct status *status);

/* An eventfd that becomes readable once the status shows a new event. The caller reads it. */
int control_change_fd(const struct control *control);

/* Returns once the status shows the command's effect. */
bool control_command(struct control *control, struct command command, struct error *error);

/* False if the protector was refused real-time priority. */
bool control_is_realtime(const struct control *control);
