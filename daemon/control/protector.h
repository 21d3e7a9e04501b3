/* The one that decides and moves the gates. It never allocates, logs or blocks, and is handed the time. */
#pragma once

#include "config/settings.h"
#include "control/sampler.h"
#include "model/lines.h"
#include "model/status.h"

struct protector;

/* Copies what it needs. The sink hears of events after the gates have moved. NULL if out of memory. */
struct protector *protector_new(const struct settings *settings, struct lines *lines,
				const struct event_sink *sink, int64_t now_us);
void protector_free(struct protector *protector);

/* Before the first pass. */
void protector_restore(struct protector *protector, const struct latches *latches);

/* Takes the profiles and the policy, and keeps every fault and timer. Board and plan must be as before. */
void protector_reload(struct protector *protector, const struct settings *settings);

/*
 * One pass. Call it with each sample and each command, on an edge of an input line, and at the time that it
 * returns. The sample and the command may be NULL.
 */
int64_t protector_step(struct protector *protector, int64_t now_us, const struct sample *sample,
		       const struct command *command);

/* As of the last pass. */
const struct status *protector_status(const struct protector *protector);
struct afe_setpoints protector_setpoints(const struct protector *protector);

/* Turns every output off but the secondary's. */
bool protector_stop(struct protector *protector, int64_t now_us, struct error *error);
