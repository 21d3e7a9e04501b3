/* Runs `bmsd simulate` from its command line, in the test's own process and directory. */
#pragma once

#include "../replay/replay_fixture.h"

#define SCENARIO_FILE "scenario"
#define CONFIG_FILE "pack.conf"

/* A suite's .init: a scratch directory, with a config of 16 LFP cells of 100 Ah as a CM1361-GAT on 1 mΩ. */
void enter_scratch_with_config(void);

/* The arguments are separated by blanks. */
struct outcome bmsd(const char *arguments);

/* Saves the scenario, and runs it on that config. */
struct outcome simulate(const char *options, const char *scenario);

/* The same, for a run that must succeed. Returns what it printed. */
const char *timeline(const char *options, const char *scenario);

/* The time on the first line of a timeline that has this part. Fails the test if there is none. */
double time_of(const char *text, const char *part);

/* A field of the row of SAMPLES that begins with this time. It lasts until the next call. */
const char *field(const char *time_s, const char *column);
