/* The datasheets' tables. docs/rules.md says which values are ours, where a datasheet gives none. */
#include <strings.h>

#include "protect/profile.h"
#include "units.h"

#define US(ms) (((int64_t)((ms)*10000) + 5) / 10)
#define RT_ROWS(rows) .rt_rows = (rows), .rt_row_count = COUNT_OF(rows)

/* clang-format off */
#define MS(min, typical, max) { US(min), US(typical), US(max) }

/*        kΩ  charge  discharge  charge  discharge
                 hot        hot    cold       cold */
static const struct rt_row cm1361_rt[] = {
	{ 160,    40,        59,     -8,       -26 },
	{ 133,    45,        65,     -4,       -24 },
	{ 110,    50,        70,      0,       -20 },
	{  91,    55,        76,      3,       -18 },
	{  75,    60,        82,      7,       -14 },
};

static const struct rt_row cm1273_rt[] = {
	{ 160,    40,        59,     -8,       -26 },
	{ 133,    45,        65,     -5,       -24 },
	{ 110,    50,        70,      0,       -20 },
	{  91,    55,        76,      4,       -18 },
	{  75,    60,        82,      7,       -14 },
};

/* This family has no discharge_cold; the last column serves only a config that adds it. */
static const struct rt_row cm1041_rt[] = {
	{ 130,    45,        65,    -10,       -30 },
	{ 110,    50,        70,    -10,       -30 },
	{  91,    55,        75,    -10,       -30 },
	{  72,    60,        80,    -10,       -30 },
};

static const struct family cm1361 = {
	.name = "CM1361",
	.native_cells = "6",
	.senses_terminals = true,
	.waits_for_no_load = true,
	.charge_hysteresis_c = 5,
	RT_ROWS(cm1361_rt),
	.timers = {
		[FAULT_OVERVOLTAGE]             = { MS(   700,  1000,   1300), FIXED,   MS(   128,   256,    384) },
		[FAULT_UNDERVOLTAGE]            = { MS(   700,  1000,   1300), FIXED,   MS(   128,   256,    384) },
		[FAULT_LOW_CELL]                = { MS(   700,  1000,   1300), FIXED,   MS(   128,   256,    384) },
		[FAULT_DISCHARGE_OVERCURRENT_1] = { MS(   500,  1000,   1500), BY_CTEC, MS(    22,    32,     42) },
		[FAULT_DISCHARGE_OVERCURRENT_2] = { MS(    50,   100,    150), BY_CTEC, MS(    22,    32,     42) },
		[FAULT_SHORT_CIRCUIT]           = { MS(   0.1,   0.3,    0.5), FIXED,   MS(    22,    32,     42) },
		[FAULT_CHARGE_OVERCURRENT]      = { MS(   128,   256,    384), FIXED,   MS(    45,    64,     83) },
		[FAULT_CHARGE_HOT]              = { MS(   700,  1000,   1300), FIXED,   MS(    90,   128,    166) },
		[FAULT_CHARGE_COLD]             = { MS(   700,  1000,   1300), FIXED,   MS(    90,   128,    166) },
		[FAULT_DISCHARGE_HOT]           = { MS(   700,  1000,   1300), FIXED,   MS(    90,   128,    166) },
		[FAULT_DISCHARGE_COLD]          = { MS(   700,  1000,   1300), FIXED,   MS(    90,   128,    166) },
		[FAULT_THERMISTOR]              = { MS(     0,  1000,      0), FIXED,   MS(     0,   128,      0) },
		[FAULT_OPEN_WIRE]               = { MS(     0,  2000,   4000), FIXED,   MS(     0,   256,      0) },
		[TIMER_DISCHARGING]             = { MS(     3,   4.5,      6) },
		[TIMER_BALANCING]               = { MS(     0,    32,      0) },
		[TIMER_SLEEP]                   = { MS( 22000, 32000,  42000) },
	},
};

static const struct family cm13c1 = {
	.name = "CM13C1",
	.native_cells = "8, 10, 11, 12",
	.senses_terminals = true,
	.waits_for_no_load = true,
	.charge_hysteresis_c = 5,
	.timers = {
		[FAULT_OVERVOLTAGE]             = { MS( 716.8,  1024, 1331.2), FIXED,   MS(   180,   256,    332) },
		[FAULT_UNDERVOLTAGE]            = { MS( 716.8,  1024, 1331.2), FIXED,   MS(   180,   256,    332) },
		[FAULT_LOW_CELL]                = { MS(   700,  1000,   1300), FIXED,   MS(   700,  1000,   1300) },
		[FAULT_DISCHARGE_OVERCURRENT_1] = { MS( 716.8,  1024, 1331.2), FIXED,   MS(    22,    32,     42) },
		[FAULT_DISCHARGE_OVERCURRENT_2] = { MS(    70,   100,    130), FIXED,   MS(    22,    32,     42) },
		[FAULT_SHORT_CIRCUIT]           = { MS( 0.175,  0.25,  0.325), FIXED,   MS(    22,    32,     42) },
		[FAULT_CHARGE_OVERCURRENT]      = { MS( 179.2,   256,  332.8), FIXED,   MS(    45,    64,     83) },
		[FAULT_CHARGE_HOT]              = { MS(  1400,  2000,   2600), FIXED,   MS(  1400,  2000,   2600) },
		[FAULT_CHARGE_COLD]             = { MS(  1400,  2000,   2600), FIXED,   MS(  1400,  2000,   2600) },
		[FAULT_DISCHARGE_HOT]           = { MS(  1400,  2000,   2600), FIXED,   MS(  1400,  2000,   2600) },
		[FAULT_DISCHARGE_COLD]          = { MS(  1400,  2000,   2600), FIXED,   MS(  1400,  2000,   2600) },
		[FAULT_BOARD_HOT]               = { MS(  1400,  2000,   2600), FIXED,   MS(  1400,  2000,   2600) },
		[FAULT_THERMISTOR]              = { MS(     0,  2000,      0), FIXED,   MS(     0,  2000,      0) },
		[FAULT_OPEN_WIRE]               = { MS(  2700,  4000,   5300), FIXED,   MS(  2700,  4000,   5300) },
		[FAULT_LOCK]                    = { MS(     0,   128,      0), FIXED,   MS(     0,   128,      0) },
		[FAULT_CHARGER_INTERLOCK]       = { MS(     0,   128,      0), FIXED,   MS(     0,   128,      0) },
		[TIMER_DISCHARGING]             = { MS(   2.5,     4,    5.5) },
		[TIMER_BALANCING]               = { MS(     0,    32,     64) },
		[TIMER_SLEEP]                   = { MS(     0, 32000,      0) },
	},
};

static const struct family cm1041 = {
	.name = "CM1041",
	.native_cells = "4",
	.senses_terminals = true,
	.charge_hysteresis_c = 10,
	RT_ROWS(cm1041_rt),
	.timers = {
		[FAULT_OVERVOLTAGE]             = { MS(   500,  1000,   1500), BY_CTOC, MS(     0,   256,      0), BY_CTOC },
		[FAULT_UNDERVOLTAGE]            = { MS(   500,  1000,   1500), BY_CTOD, MS(     0,   256,      0), BY_CTOD },
		[FAULT_DISCHARGE_OVERCURRENT_1] = { MS(   500,  1000,   1500), BY_CTEC, MS(    60,   120,    180), BY_CTEC },
		[FAULT_DISCHARGE_OVERCURRENT_2] = { MS(    50,   100,    200), BY_CTEC, MS(    60,   120,    180), BY_CTEC },
		[FAULT_SHORT_CIRCUIT]           = { MS(   0.1,   0.3,    0.6), FIXED,   MS(    60,   120,    180) },
		[FAULT_CHARGE_OVERCURRENT]      = { MS(     6,    12,     24), FIXED,   MS(     1,     2,      4) },
		[FAULT_CHARGE_HOT]              = { MS(     0,    10,      0), FIXED,   MS(     0,    10,      0) },
		[FAULT_CHARGE_COLD]             = { MS(     0,    10,      0), FIXED,   MS(     0,    10,      0) },
		[FAULT_DISCHARGE_HOT]           = { MS(     0,    10,      0), FIXED,   MS(     0,    10,      0) },
		[FAULT_THERMISTOR]              = { MS(     0,    10,      0), FIXED,   MS(     0,    10,      0) },
		[FAULT_OPEN_WIRE]               = { MS(     5,    10,     15), FIXED,   MS(     1,     2,      3) },
		[TIMER_DISCHARGING]             = { MS(     0,     4,      0) },
		[TIMER_SLEEP]                   = { MS(     0, 32000,      0) },
	},
};

static const struct family cm1273 = {
	.name = "CM1273-06",
	.native_cells = "6",
	.charge_hysteresis_c = 5,
	RT_ROWS(cm1273_rt),
	.timers = {
		[FAULT_OVERVOLTAGE]             = { MS(   500,  1000,   1500), BY_PART, MS(   128,   256,    384) },
		[FAULT_UNDERVOLTAGE]            = { MS(   500,  1000,   1500), FIXED,   MS(    24,    48,     72) },
		[FAULT_CHARGE_HOT]              = { MS(   500,  1000,   1500), BY_PART, MS(   128,   256,    384) },
		[FAULT_CHARGE_COLD]             = { MS(   500,  1000,   1500), BY_PART, MS(   128,   256,    384) },
		[FAULT_DISCHARGE_HOT]           = { MS(   500,  1000,   1500), FIXED,   MS(   128,   256,    384) },
		[FAULT_DISCHARGE_COLD]          = { MS(   500,  1000,   1500), FIXED,   MS(   128,   256,    384) },
		[FAULT_THERMISTOR]              = { MS(     0,  1000,      0), FIXED,   MS(     0,   256,      0) },
		[FAULT_OPEN_WIRE]               = { MS(    10,    20,     30), FIXED,   MS(    24,    48,     72) },
		[TIMER_SLEEP]                   = { MS(     0, 32000,      0) },
		[TIMER_OVERVOLTAGE_RESET]       = { MS(     1,   2.5,      4) },
	},
};

static const struct family cm1261 = {
	.name = "CM1261",
	.native_cells = "6",
	.resets_below_release = true,
	.charge_hysteresis_c = 5,
	.timers = {
		[FAULT_OVERVOLTAGE]             = { MS(   500,  1000,   1500), BY_PART, MS(     0,     2,      0) },
		[FAULT_UNDERVOLTAGE]            = { MS(   500,  1000,   1500), BY_PART, MS(     0,     2,      0) },
		[FAULT_OPEN_WIRE]               = { MS(     0,    20,      0), FIXED,   MS(     0,    48,      0) },
		[TIMER_OVERVOLTAGE_RESET]       = { MS(     6,    12,     20) },
	},
};

const struct part parts[] = {
	/*                                         overvoltage         undervoltage   overcurrent         delay
	  part            alias        family   trip release balance   trip release    1    2 short charge  ms */
	{ "CM1361-DAT",   NULL,        &cm1361, 4250,   4150,   4125,  2700,   3000,  50, 100,  200,  -25,    0 },
	{ "CM1361-EAT",   NULL,        &cm1361, 4250,   4150,   4125,  2500,   3000,  50, 100,  200,  -50,    0 },
	{ "CM1361-GAT",   NULL,        &cm1361, 3650,   3550,   3525,  2300,   2500,  50, 100,  200,  -25,    0 },
	{ "CM1361-HAT",   NULL,        &cm1361, 4280,   4180,   4155,  2500,   3000,  50, 100,  200,  -25,    0 },
	{ "CM1361-LAT",   NULL,        &cm1361, 4175,   4075,   4050,  2700,   3000,  50, 100,  200,  -25,    0 },
	{ "CM1361-MAT",   NULL,        &cm1361, 4200,   4100,   4075,  2700,   3000,  50, 100,  200,  -25,    0 },
	{ "CM1361-NAT",   NULL,        &cm1361, 4200,   4100,   4075,  2700,   3000,  50, 100,  200,  -50,    0 },
	{ "CM1361-QAT",   NULL,        &cm1361, 4425,   4325,   4300,  2750,   3050,  50, 100,  200,  -50,    0 },
	{ "CM13C1-CAN",   NULL,        &cm13c1, 4225,   4125,   4100,  2700,   3000,  50, 100,  200,  -25,    0 },
	{ "CM13C1-DAN",   NULL,        &cm13c1, 4250,   4150,   4125,  2700,   3000,  50, 100,  200,  -25,    0 },
	{ "CM13C1-GAN",   NULL,        &cm13c1, 3650,   3550,   3525,  2300,   2500,  50, 100,  200,  -25,    0 },
	{ "CM13C1-LAN",   NULL,        &cm13c1, 4175,   4075,   4050,  2700,   3000,  50, 100,  200,  -25,    0 },
	{ "CM1041-AS",    "CM1041-AT", &cm1041, 4225,   4125,      0,  2500,   3000, 100, 200,  500,  -50,    0 },
	{ "CM1041-BS",    "CM1041-BT", &cm1041, 4225,   4125,      0,  2700,   3000, 100, 200,  500,  -50,    0 },
	{ "CM1041-CS",    "CM1041-CT", &cm1041, 4250,   4150,      0,  2500,   3000, 100, 200,  500,  -50,    0 },
	{ "CM1041-DS",    "CM1041-DT", &cm1041, 4250,   4150,      0,  2700,   3000, 100, 200,  500,  -50,    0 },
	{ "CM1041-ES",    "CM1041-ET", &cm1041, 4250,   4150,      0,  2500,   3000, 100, 200,  500, -100,    0 },
	{ "CM1041-FS",    "CM1041-FT", &cm1041, 4200,   4100,      0,  2700,   3000, 100, 200,  500, -100,    0 },
	{ "CM1041-KS",    "CM1041-KT", &cm1041, 4250,   4150,      0,  2700,   3000, 100, 200,  500, -100,    0 },
	{ "CM1041-GS",    "CM1041-GT", &cm1041, 3650,   3560,      0,  2320,   2580, 100, 200,  500, -100,    0 },
	{ "CM1041-HS",    "CM1041-HT", &cm1041, 3850,   3760,      0,  2200,   2650, 100, 200,  500, -100,    0 },
	{ "CM1041-LS",    "CM1041-LT", &cm1041, 4175,   4075,      0,  2750,   3000, 100, 200,  500,  -50,    0 },
	{ "CM1273-06BNB", NULL,        &cm1273, 4225,   4125,      0,  2700,   3000,   0,   0,    0,    0, 1000 },
	{ "CM1273-06ANB", NULL,        &cm1273, 4225,   4125,      0,  2700,   3000,   0,   0,    0,    0, 2000 },
	{ "CM1261-GNB",   NULL,        &cm1261, 4250,   4150,      0,  2700,   3000,   0,   0,    0,    0, 1000 },
};
/* clang-format on */

const size_t part_count = COUNT_OF(parts);

const struct part *part_find(const char *name)
{
	for (const struct part *part = parts; part < parts + part_count; part++)
		if (strcasecmp(name, part->name) == 0 || (part->alias && strcasecmp(name, part->alias) == 0))
			return part;
	return NULL;
}
