/*
 * Fills the SunSpec register map: the marker "SunS", model 1, model 802 and the end marker. Each model starts
 * with its id and its length. A register that is never set reads 0xFFFF, for "not implemented".
 */
#include "modbus/sunspec_private.h"

#include <string.h>

#include "core/alarms.h"
#include "core/word16.h"
#include "units.h"

/* Where each model starts, in registers from SUNSPEC_START. */
#define COMMON_AT 2
#define BATTERY_AT 70
#define END_AT 134

/* clang-format off */
/* The points of model 802, under SunSpec's names, as offsets from the model's id. */
enum {
	AH_RTG = 2, WH_RTG, W_CHA_RTE_MAX, W_DIS_CHA_RTE_MAX,
	SOC = 11, DOD, SOH, N_CYC,
	CHA_ST = 16, LOC_REM_CTL, HB, CTRL_HB, ALM_RST, TYP, STATE,
	EVT1 = 26, EVT2 = 28, EVT_VND1 = 30, EVT_VND2 = 32,
	V = 34, V_MAX, V_MIN, CELL_V_MAX, CELL_V_MAX_STR, CELL_V_MAX_MOD, CELL_V_MIN, CELL_V_MIN_STR,
	CELL_V_MIN_MOD, CELL_V_AVG, A, A_CHA_MAX, A_DIS_CHA_MAX, W, REQ_INV_STATE, REQ_W,
	AH_RTG_SF = 52, WH_RTG_SF, W_CHA_DIS_CHA_MAX_SF, DIS_CHA_RTE_SF, SOC_SF, DOD_SF, SOH_SF, V_SF, CELL_V_SF,
	A_SF, A_MAX_SF, W_SF,
};
/* clang-format on */

enum { CHA_ST_OFF = 1, CHA_ST_EMPTY, CHA_ST_DISCHARGING, CHA_ST_CHARGING, CHA_ST_FULL, CHA_ST_HOLDING };
enum { STATE_DISCONNECTED = 1, STATE_INITIALIZING, STATE_CONNECTED, STATE_FAULT = 99 };
enum { CONTROL_LOCAL = 1, TYPE_LITHIUM_ION = 4 };

static void put_text(uint16_t *registers, size_t count, const char *text)
{
	size_t length = strnlen(text, 2 * count);

	while (length > 0 && ((unsigned char)text[length] & 0xC0) == 0x80)
		length--; /* do not cut a UTF-8 character in two */
	memset(registers, 0, count * sizeof *registers);
	for (size_t i = 0; i < length; i++)
		registers[i / 2] |= (uint16_t)((unsigned char)text[i] << (i % 2 ? 0 : 8));
}

static void put_long(uint16_t *registers, uint32_t value)
{
	registers[0] = (uint16_t)(value >> 16);
	registers[1] = (uint16_t)value;
}

static void put_common(uint16_t *model, const struct battery *battery, const char *site_name)
{
	model[0] = 1;
	model[1] = BATTERY_AT - COMMON_AT - 2;
	put_text(model + 2, 16, "bmsd");				/* manufacturer */
	put_text(model + 18, 16, "bmsd-bridge");			/* model */
	put_text(model + 34, 8, battery->simulated ? "simulated" : ""); /* options */
	put_text(model + 42, 8, BMSD_VERSION);				/* version */
	put_text(model + 50, 16, site_name);				/* serial number */
	model[66] = 1;							/* device address */
	model[67] = NO_SIGNED;						/* padding */
}

/*
 * A scale factor is a power of ten. A client may read it only once, so it must not change while the bridge
 * runs. It therefore depends only on the number of packs.
 */
static void put_scale_factors(uint16_t *model, int pack_count)
{
	int size = (pack_count > 2) + (pack_count > 20);

	model[AH_RTG_SF] = model[A_MAX_SF] = model[A_SF] = (uint16_t)(size - 1);
	model[WH_RTG_SF] = model[W_CHA_DIS_CHA_MAX_SF] = (uint16_t)(size + 1);
	model[W_SF] = (uint16_t)(size + (pack_count > 1));
	model[SOC_SF] = model[DOD_SF] = model[SOH_SF] = (uint16_t)-1;
	model[V_SF] = (uint16_t)-2;
	model[CELL_V_SF] = (uint16_t)-3;
	model[DIS_CHA_RTE_SF] = NO_SIGNED;
}

static double steps(const uint16_t *model, int scale_factor, double value)
{
	return value * pow(10, -(int16_t)model[scale_factor]);
}

static void put_value(uint16_t *model, int point, int scale_factor, double value)
{
	model[point] = unsigned_word(steps(model, scale_factor, value), NO_UNSIGNED);
}

static void put_ceiling(uint16_t *model, int point, int scale_factor, double value)
{
	model[point] = unsigned_word(rounded_down(steps(model, scale_factor, value)), NO_UNSIGNED);
}

static void put_figures(uint16_t *model, const double *figures)
{
	put_value(model, AH_RTG, AH_RTG_SF, figures[CAPACITY_AH]);
	/* bmsd has no rated energy, so estimate it from the capacity and the present voltage. */
	put_value(model, WH_RTG, WH_RTG_SF, figures[CAPACITY_AH] * figures[PACK_V]);
	put_value(model, SOC, SOC_SF, figures[SOC_PCT]);
	put_value(model, DOD, DOD_SF, 100 - figures[SOC_PCT]);
	put_value(model, SOH, SOH_SF, figures[HEALTH_PCT]);
	put_value(model, V, V_SF, figures[PACK_V]);
	put_value(model, CELL_V_MAX, CELL_V_SF, figures[CELL_MAX_V]);
	put_value(model, CELL_V_MIN, CELL_V_SF, figures[CELL_MIN_V]);
	put_value(model, CELL_V_AVG, CELL_V_SF, figures[CELL_MEAN_V]);
	model[A] = signed_word(steps(model, A_SF, figures[CURRENT_A]), NO_SIGNED);
	model[W] = signed_word(steps(model, W_SF, figures[POWER_W]), NO_SIGNED);
	model[REQ_W] = NO_SIGNED;
	if (figures[CYCLES] >= 0)
		put_long(model + N_CYC, (uint32_t)fmin(figures[CYCLES], INT32_MAX));
}

static void put_limits(uint16_t *model, const double *figures)
{
	double volts = isnan(figures[PACK_V]) ? 0 : figures[PACK_V];

	put_ceiling(model, V_MAX, V_SF, figures[CVL_V]);
	model[V_MIN] = unsigned_word(rounded_up(steps(model, V_SF, figures[DVL_V])), NO_UNSIGNED);
	put_ceiling(model, A_CHA_MAX, A_MAX_SF, figures[CCL_A]);
	put_ceiling(model, A_DIS_CHA_MAX, A_MAX_SF, figures[DCL_A]);
	put_ceiling(model, W_CHA_RTE_MAX, W_CHA_DIS_CHA_MAX_SF, figures[CCL_A] * volts);
	put_ceiling(model, W_DIS_CHA_RTE_MAX, W_CHA_DIS_CHA_MAX_SF, figures[DCL_A] * volts);
}

static uint16_t charge_state(const struct battery *battery)
{
	const double *figures = battery->figures;

	if (battery->available_count == 0)
		return NO_UNSIGNED;
	if (fabs(figures[CURRENT_A]) > IDLE_A * battery->available_count)
		return figures[CURRENT_A] > 0 ? CHA_ST_CHARGING : CHA_ST_DISCHARGING;
	if (!battery->conducting)
		return CHA_ST_OFF;
	if (figures[SOC_PCT] >= 99.5 || figures[SOC_PCT] < 0.5)
		return figures[SOC_PCT] > 50 ? CHA_ST_FULL : CHA_ST_EMPTY;
	return CHA_ST_HOLDING;
}

static uint16_t bank_state(const struct battery *battery)
{
	if (!battery->known)
		return STATE_INITIALIZING;
	/* A hold, the lock switch and the charger interlock raise no alarm, so they are not faults here. */
	if (alarm_bits(battery->alarms, &(alarm_set){ ANY_ALARM }, 1))
		return STATE_FAULT;
	return battery->conducting ? STATE_CONNECTED : STATE_DISCONNECTED;
}

static uint32_t events(const struct battery *battery)
{
	/* In Evt1, each of these alarms has its warning in the next higher bit. */
	static const alarm_set pairs[] = {
		[1] = ALARM_HOT | ALARM_CHARGE_HOT,
		[3] = ALARM_COLD | ALARM_CHARGE_COLD,
		[5] = ALARM_CHARGE_CURRENT,
		[7] = ALARM_DISCHARGE_CURRENT,
		[9] = ALARM_HIGH_VOLTAGE,
		[11] = ALARM_LOW_VOLTAGE,
		[25] = ALARM_INTERNAL,
	};
	static const alarm_set singles[] = { [0] = ALARM_NO_READING, [20] = ALARM_SWITCH };

	return alarm_bits(battery->alarms, pairs, COUNT_OF(pairs)) |
	       alarm_bits(battery->warnings, pairs, COUNT_OF(pairs)) << 1 |
	       alarm_bits(battery->alarms | battery->warnings, singles, COUNT_OF(singles));
}

static void put_states(uint16_t *model, const struct battery *battery, uint16_t heartbeat)
{
	model[CHA_ST] = charge_state(battery);
	model[LOC_REM_CTL] = CONTROL_LOCAL;
	model[HB] = heartbeat;
	model[ALM_RST] = 0;
	model[TYP] = TYPE_LITHIUM_ION;
	model[STATE] = bank_state(battery);
	put_long(model + EVT1, events(battery));
	put_long(model + EVT2, 0);
	put_long(model + EVT_VND1, 0);
	put_long(model + EVT_VND2, 0);
	if (battery->extremes[HIGHEST_CELL].pack) {
		model[CELL_V_MAX_STR] = (uint16_t)battery->extremes[HIGHEST_CELL].pack;
		model[CELL_V_MIN_STR] = (uint16_t)battery->extremes[LOWEST_CELL].pack;
	}
}

void sunspec_encode(uint16_t registers[SUNSPEC_REGISTERS], const struct battery *battery,
		    const char *site_name, uint16_t heartbeat)
{
	uint16_t *model = registers + BATTERY_AT;

	memset(registers, 0xFF, SUNSPEC_REGISTERS * sizeof *registers);
	put_text(registers, 2, "SunS");
	put_common(registers + COMMON_AT, battery, site_name);
	model[0] = 802;
	model[1] = END_AT - BATTERY_AT - 2;
	put_scale_factors(model, battery->pack_count);
	put_figures(model, battery->figures);
	put_limits(model, battery->figures);
	put_states(model, battery, heartbeat);
	registers[END_AT + 1] = 0;
}
