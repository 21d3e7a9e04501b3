/* bmsd's command line. Each verb returns the exit status. */
#pragma once

#include "config/settings.h"

#define DEFAULT_CONFIG "/etc/bmsd/bmsd.conf"

struct invocation {
	struct config_source config;
	const char *operand; /* the part, the log, the scenario, the bus or what to calibrate; NULL if none */
	char *const *argv;   /* the whole command line, for a restart */
	const char *samples_path, *plot_path; /* replay and simulate */
	const char *columns;		      /* replay */
	const char *every;		      /* simulate */
	const char *capture_path;	      /* selftest */
	const char *board;		      /* setup */
	bool json;
	bool discharge_positive; /* replay */
	bool save;		 /* calibrate */
	bool fets;		 /* selftest */
	bool yes, overwrite;	 /* setup */
};

int verb_run(const struct invocation *invocation);
int verb_check(const struct invocation *invocation);
int verb_profiles(const struct invocation *invocation);
int verb_replay(const struct invocation *invocation);
int verb_simulate(const struct invocation *invocation);
int verb_setup(const struct invocation *invocation);
int verb_probe(const struct invocation *invocation);
int verb_calibrate(const struct invocation *invocation);
int verb_selftest(const struct invocation *invocation);
int verb_check_restart(const struct invocation *invocation);
int verb_gates_off(const struct invocation *invocation);

/* Does what the arguments say. Output that could not be written makes it a failure. */
int run_command_line(int argc, char **argv);
