/* The config, read, checked and worked out. A plain value: it can be copied, and owns nothing. */
#pragma once

#include "afe/timing_plan.h"
#include "error.h"
#include "gauge/gauge.h"
#include "inverter/margins.h"
#include "model/board.h"
#include "model/policy.h"
#include "model/warnings.h"
#include "options.h"
#include "protect/profile.h"

#define SIM_SETTINGS_MAX 64

struct settings {
	char name[64];
	enum chemistry chemistry;
	int64_t capacity_uah; /* 0 if not given */
	struct gauge_config gauge;
	struct inverter_options inverter;
	bool fed_by_pack;
	int64_t poweroff_uv;
	struct profile profile;
	struct profile secondary; /* its part is NULL if there is none */
	struct board board;
	struct policy policy;
	struct timing_plan plan;
	char socket_path[108], control_group[64], store_directory[256];
	int sim_setting_count;
	char sim_settings[SIM_SETTINGS_MAX][48]; /* for sim_set() */
	struct warning_list warnings;
	bool lfp_limited; /* an unsafe overvoltage limit was replaced, which the first warning says */
};

/* Where the config names no chemistry, one that the profile was made for. */
static inline enum chemistry likely_chemistry(const struct settings *settings)
{
	if (settings->chemistry != CHEMISTRY_UNKNOWN)
		return settings->chemistry;
	return settings->profile.rules[FAULT_OVERVOLTAGE].trip < 4000 * MILLI ? CHEMISTRY_LFP : CHEMISTRY_NMC;
}

enum config_purpose {
	CONFIG_LIVE,	 /* all of it */
	CONFIG_SIMULATE, /* the same, but the keys under sim count on a real bus too */
	CONFIG_REPLAY,	 /* needs only a profile; makes no plan */
};

/* Touches no hardware and never exits. On failure *settings is as it was. */
bool settings_load(struct settings *settings, const struct config_source *source, enum config_purpose purpose,
		   struct error *error);

/*
 * For a reload: puts back into `next` whatever only a restart can change, and names in `waiting` those of
 * them that differ.
 */
void settings_carry_over(struct settings *next, const struct settings *running, struct warning_list *waiting);

/* Like part_find(), but a miss is an error, which names the nearest part if it looks like a slip. */
const struct part *part_named(const char *name, struct error *error);

/* As the config spells them. CHEMISTRY_UNKNOWN has no name. */
extern const char *const wiring_names[], *const chemistry_names[], *const balance_method_names[];
