/* Runs `bmsd simulate` from its command line, in the test's own process and directory. */
#pragma once

#include "../replay/replay_fixture.h"

#define SCENARIO_FILE "scenario"
#define CONFIG_FILE "pack.conf"

/*
 * As a suite's .init, this enters a scratch directory and writes a config: 16 LFP cells of 100 Ah, with the
 * profile CM1361-GAT and a shunt of 1 mΩ.
 */
void enter_scratch_with_config(void);

/* Runs bmsd with these arguments, which have spaces between them. */
struct outcome bmsd(const char *arguments);

/* Saves the scenario, and runs it on that config. */
struct outcome simulate(const char *options, const char *scenario);

/* This does the same for a run that must succeed, and returns what it printed. */
const char *timeline(const char *options, const char *scenario);

/* Returns the time on the first line of a timeline that has this part. Fails the test if there is none. */
double time_of(const char *text, const char *part);

/* Returns a field of the row of SAMPLES that begins with this time. It lasts until the next call. */
const char *field(const char *time_s, const char *column);
