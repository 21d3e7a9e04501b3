/* Loads configs from strings. `sets` holds KEY=VALUE overrides with spaces between them. */
#pragma once

#include "test_files.h"
#include "test_settings.h"
#include "units.h"

#define PACK "profile = \"CM1361-DAT\";\npack = { cells = 6; shunt_mohm = 1; };\n"
#define SIM PACK "afe = { chip = \"bq76952\"; bus = \"sim\"; };\n"
#define NO_GATES PACK "afe = { chip = \"bq76952\"; bus = \"/dev/i2c-1\"; };\n"
#define REAL                                                                                                 \
	NO_GATES "gates = { charge = { chip = \"gpio\"; line = 17; };\n discharge = { chip = \"gpio\"; "     \
		 "line = 27; }; };\n"

struct refusal {
	const char *text, *sets;
	const char *place, *cause; /* parts of the message */
};

/* These fail the test if the config is refused. */
struct settings live(const char *text, const char *sets);
struct settings replayed(const char *sets);

void expect_refusals(const struct refusal *refusals, size_t count);
bool warns(const struct settings *settings, const char *words);
