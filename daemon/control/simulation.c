#include "simulation.h"

#include "units.h"

/* Where the config names none, one that the profile was made for. */
static enum chemistry chemistry_for(const struct settings *settings)
{
	if (settings->chemistry != CHEMISTRY_UNKNOWN)
		return settings->chemistry;
	return settings->profile.rules[FAULT_OVERVOLTAGE].trip < 4000 * MILLI ? CHEMISTRY_LFP : CHEMISTRY_NMC;
}

struct sim *simulation_new(const struct settings *settings, struct sim_options options, struct clock *clock,
			   struct error *error)
{
	const char *starting_values[SIM_SETTINGS_MAX];

	options.board = &settings->board;
	options.chemistry = chemistry_for(settings);
	options.capacity_uah = settings->capacity_uah;
	for (int i = 0; i < settings->sim_setting_count; i++)
		starting_values[i] = settings->sim_settings[i];

	struct sim *sim = sim_new(&options, clock);
	if (!sim) {
		fail(error, "cannot start the simulator: out of memory");
	} else if (!sim_set(sim, starting_values, settings->sim_setting_count, error)) {
		sim_free(sim);
		sim = NULL;
	}
	return sim;
}
