/* Reads the config, and runs the steps that resolve it in the right order. */
#include "config/settings.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "config/config.h"
#include "sim/sim.h"
#include "units.h"

_Static_assert(FREE_OPTIONS_MAX <= SIM_SETTINGS_MAX, "every sim key has a place in the settings");

bool config_read(struct config *config, const struct config_source *source, struct error *error)
{
	return options_load(&config->options, &config_table, config, source, error);
}

static void copy_plain_values(const struct config *config, struct settings *settings)
{
	options_copy(&config->options, settings);
	settings->policy.damage = NO_DAMAGE_LIMITS;
	config_board_given(config, &settings->board);
}

static bool check_bus(const struct config *config, const struct board *board, struct error *error)
{
	if (!option_require(&config->afe.bus, error))
		return false;
	return board->simulated || board->bus_path[0] == '/' ||
	       option_error(error, &config->afe.bus,
			    "\"%s\" is no bus; give a path such as /dev/i2c-1, or sim", board->bus_path);
}

static bool copy_sim_settings(const struct config *config, enum config_purpose purpose,
			      struct settings *settings, struct error *error)
{
	const char *texts[SIM_SETTINGS_MAX] = { NULL };

	if (config->options.free_count > 0 && !settings->board.simulated && purpose != CONFIG_SIMULATE) {
		warning_list_add(&settings->warnings,
				 "The keys under sim have no effect, because afe.bus is a real bus.");
		return true;
	}
	for (size_t i = 0; i < config->options.free_count; i++) {
		const struct option_value *value = &config->options.free_values[i];
		char *setting = settings->sim_settings[settings->sim_setting_count++];
		const char *text = value->text;

		if (strcasecmp(text, "true") == 0 || strcasecmp(text, "false") == 0)
			text = strcasecmp(text, "true") == 0 ? "1" : "0";
		if (snprintf(setting, sizeof settings->sim_settings[0], "%s=%s", value->key + strlen("sim."),
			     text) >= (int)sizeof settings->sim_settings[0])
			return option_error(error, value,
					    "too long for a key of the simulator; bmsctl(1) lists them");
		for (char *letter = setting; *letter; letter++)
			*letter = (char)tolower((unsigned char)*letter);
		texts[i] = setting;
	}
	const struct board wired = sim_wired_board(&settings->board, texts, config->options.free_count);

	for (size_t i = 0; i < config->options.free_count; i++)
		if (!sim_check_setting(&wired, texts[i], error))
			return option_error(error, &config->options.free_values[i], "%s", error->text);
	return true;
}

static void make_plan(const struct config *config, struct settings *settings)
{
	const struct timing_plan_request request = {
		.board = &settings->board,
		.profile = &settings->profile,
		.watchdog_s = config->afe.watchdog_s.number,
	};

	settings->plan = timing_plan_make(&request, &settings->warnings);

	/* A cell's lag inside the chip delays no frame, and is small beside a preset's delays. */
	const struct timing_plan *plan = &settings->plan;
	int64_t reading_us = settings->profile.part->preset ? max64(plan->latency_us[QUANTITY_CURRENT],
								    plan->poll_us[QUANTITY_VOLTAGE])
							    : plan->latency_us[QUANTITY_VOLTAGE];

	if (settings->policy.stale_us <= reading_us)
		warning_list_add(
			&settings->warnings,
			"A reading of the cells can take %d ms, so afe.stale_ms may turn off the FETs of a "
			"healthy pack. Raise it.",
			(int)(reading_us / MILLI));
}

static bool resolve(const struct config *config, enum config_purpose purpose, struct settings *settings,
		    struct error *error)
{
	copy_plain_values(config, settings);
	if (!config_profiles(config, settings, error) || !config_preset(config, purpose, settings, error) ||
	    !config_energy(config, settings, error))
		return false;
	if (purpose == CONFIG_REPLAY) {
		config_warn(config, purpose, settings);
		return true;
	}
	config_limit_lfp(config, settings);
	if (!config_charging(config, settings, error))
		return false;
	if (!config_damage(config, settings, error) || !check_bus(config, &settings->board, error) ||
	    !config_board(config, settings, error) || !config_outputs(config, settings, error) ||
	    !copy_sim_settings(config, purpose, settings, error))
		return false;
	config_warn(config, purpose, settings);
	make_plan(config, settings);
	return true;
}

bool settings_load(struct settings *settings, const struct config_source *source, enum config_purpose purpose,
		   struct error *error)
{
	struct load_buffer {
		struct config config;
		struct settings settings;
	} *buffer = calloc(1, sizeof *buffer);

	if (!buffer)
		return error_set(error, "out of memory while reading the config");

	bool good = config_read(&buffer->config, source, error) &&
		    resolve(&buffer->config, purpose, &buffer->settings, error);

	if (good)
		*settings = buffer->settings;
	free(buffer);
	return good;
}
