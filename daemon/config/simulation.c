#include "config/simulation.h"

struct sim *simulation_new(const struct settings *settings, struct sim_options options, struct clock *clock,
			   struct error *error)
{
	const char *starting_values[SIM_SETTINGS_MAX];

	options.board = &settings->board;
	options.chemistry = likely_chemistry(settings);
	options.capacity_uah = settings->capacity_uah;
	for (int i = 0; i < settings->sim_setting_count; i++)
		starting_values[i] = settings->sim_settings[i];

	struct sim *sim = sim_new(&options, clock);
	if (!sim) {
		error_set(error, "cannot start the simulator: out of memory");
	} else if (!sim_set(sim, starting_values, settings->sim_setting_count, error)) {
		sim_free(sim);
		sim = NULL;
	}
	return sim;
}

void simulation_publish_limits(struct sim *sim, const struct inverter_limits *limits)
{
	const struct direction_limits *in = &limits->charge, *out = &limits->discharge;

	/* Before the first reading no current is allowed. */
	sim_publish_limits(sim, &(struct sim_limits){
					in->pack_uv,
					!limits->known || in->has_current ? in->current_ua : INT64_MAX,
					out->pack_uv,
					!limits->known || out->has_current ? out->current_ua : INT64_MAX });
}
