/* The real bmsd and bmsctl, on the simulator, in a temporary directory that is the test's own. */
#pragma once

#include <criterion/criterion.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "clock.h"
#include "shim.h"
#include "units.h"

#define CONFIG                                                                                               \
	"profile = \"CM1361-DAT\";\npack = { cells = 8; shunt_mohm = 1; };\n"                                \
	"afe = { chip = \"bq76952\"; bus = \"sim\"; };\n"
#define BOTH_ON "\"gates\":{\"charge\":true,\"discharge\":true}"

extern struct shim *shim;
extern const char *pack_name; /* as an argument of --set */
extern pid_t daemon_pid;
extern int exit_status; /* of the last command */
extern int log_fd;	/* the daemon's standard error; at first the file "log" */

/* A suite's .init and .fini. The config is the file "conf". */
void rig_prepare(void);
void rig_finish(void);

void write_file(const char *path, const char *text);

/* Returns once the socket answers. */
void daemon_start(void);
void daemon_stop(int signal);

/* These return what was printed, which lasts until the next call. bmsd and bmsctl are on the path. */
__attribute__((format(printf, 1, 2))) const char *shell(const char *format, ...);
#define bmsctl(...) shell("bmsctl --socket socket 2>&1 " __VA_ARGS__)

/* A connection to the socket, and a message that is lost if it does not fit. */
int dial(void);
void say(int fd, const char *text);

bool status_has(const char *text);
bool conducts(bool charge, bool discharge); /* in the simulated world */
int count_of(const char *text, const char *part);

/* The number that follows `"key":`. */
double number_in(const char *json, const char *key);

#define await(condition)                                                                                     \
	for (int64_t until_us = monotonic_us() + 40 * MICRO; !(condition); usleep(50000))                    \
	cr_assert_lt(monotonic_us(), until_us, "waited in vain for %s\n%s", #condition, shell("tail -20 log"))

void expect_in(const char *text, const char *part);
