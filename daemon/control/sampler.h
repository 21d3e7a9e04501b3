/* Alone talks to the AFE: hands on whole, checked readings and carries out the protector's wishes. */
#pragma once

#include "afe/afe.h"
#include "config/settings.h"
#include "model/lines.h"

struct sample {
	enum afe_result result;
	struct afe_frame frame; /* with AFE_GOOD, but for its trips, which count with any result */
	struct afe_counters counters;
	struct error problem; /* empty with AFE_GOOD */
};

static inline bool afe_setpoints_equal(const struct afe_setpoints *a, const struct afe_setpoints *b)
{
	return a->fets == b->fets && a->bleed == b->bleed && a->sleep == b->sleep &&
	       a->sense_load == b->sense_load;
}

struct sampler;

/* Copies what it needs of the settings, and sends nothing. NULL if out of memory. */
struct sampler *sampler_new(const struct settings *settings, struct bus *bus, struct lines *lines,
			    struct clock *clock);
void sampler_free(struct sampler *sampler);

/*
 * Call it when due, when the wishes change and on an edge of ALERT. It blocks for as long as the bus does.
 * If it returns true, the protector must act on the sample before the next call. So no trip is lost, the
 * gates are off before the chip is configured, and a protector that hangs starves the chip's watchdog.
 */
bool sampler_step(struct sampler *sampler, const struct afe_setpoints *setpoints, struct sample *sample);

int64_t sampler_due_us(const struct sampler *sampler);

/* Turns the AFE's gates off and stops its bleeding. */
bool sampler_stop(struct sampler *sampler, struct error *error);
