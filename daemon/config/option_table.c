/*
 * The table of bmsd's options. After a change, `BMSD_WRITE_DOCS=1 scripts/test config` regenerates
 * conf/reference.conf and the list in bmsd.conf(5).
 */
#include "config/config.h"
#include "model/reading.h"
#include "option_rows.h"

const char *const wiring_names[] = {
	[WIRING_GPIO] = "gpio",
	[WIRING_AFE] = "afe",
	[WIRING_SERIES] = "series",
	[WIRING_FETOFF] = "fetoff",
};
const char *const chemistry_names[] = {
	[CHEMISTRY_NMC] = "nmc",
	[CHEMISTRY_NCA] = "nca",
	[CHEMISTRY_LFP] = "lfp",
	[CHEMISTRY_SODIUM] = "sodium",
};
#define CHIP_AS_NAME(id, name, ...) #name,
static const char *const chips[] = { CHIP_TABLE(CHIP_AS_NAME) };
static const char *const sensings[] = {
	[SENSING_NONE] = "none",
	[SENSING_LINES] = "lines",
	[SENSING_AFE] = "afe",
};
const char *const balance_method_names[] = {
	[BALANCE_OFF] = "off",
	[BALANCE_THRESHOLD] = "threshold",
	[BALANCE_DIFFERENCE] = "difference",
};
static const char *const uses[] = {
	[THERMISTOR_NONE] = "none",
	[THERMISTOR_CELL] = "cell",
	[THERMISTOR_BOARD] = "board",
};
static const char *const drives[] = {
	[DRIVE_PUSH_PULL] = "push_pull",
	[DRIVE_OPEN_DRAIN] = "open_drain",
	[DRIVE_OPEN_SOURCE] = "open_source",
};
static const char *const biases[] = {
	[BIAS_AS_IS] = "as_is",
	[BIAS_NONE] = "none",
	[BIAS_PULL_UP] = "pull_up",
	[BIAS_PULL_DOWN] = "pull_down",
};

static const char *line_name(int role)
{
	return line_table[role].key;
}

static const char *line_help(int role)
{
	return line_table[role].help;
}

static const char *fault_name(int fault)
{
	return fault_kinds[fault].name;
}

static const char *pin_name(int pin)
{
	static const char *const names[THERMISTOR_PINS] = { "ts1", "ts2", "ts3" };

	return names[pin];
}

/*
 * A row begins with its key. KEY() is for an option that code in this folder reads from struct config, to
 * check it or to work something out. NAME() is for one that only needs copying, and has no member in struct
 * config.
 */
#define KEY(field) .name = #field, .offset = offsetof(struct config, field)
#define NAME(key) .name = #key, .offset = NO_OFFSET
#define LIMIT(key, field) .name = #key, .offset = offsetof(struct limit_config, field)
#define PIN(field) .name = #field, .offset = offsetof(struct thermistor_config, field), .needs_restart = true
#define LINE(field) .name = #field, .offset = offsetof(struct line_config, field), .needs_restart = true

/*
 * INTO() copies the value into that member of struct settings, and a reload applies it. Numbers are held in
 * millionths, so INTO_US() is for a key in milliseconds. With AT_START(), a reload keeps the running value
 * and says that a restart is needed. Every member of the board must use AT_START(), and a test checks that.
 */
#define SIZE_OF(field) sizeof((struct settings *)NULL)->field
#define INTO(field) .target_offset = offsetof(struct settings, field), .target_size = SIZE_OF(field)
#define INTO_US(field) INTO(field), .divisor = MILLI
#define AT_START(field) INTO(field), .needs_restart = true

#define TEXT(field) .type = OPTION_TEXT, .max = SIZE_OF(field) - 1
#define LABEL(field) .type = OPTION_LABEL, .max = SIZE_OF(field) - 1
#define PART .type = OPTION_TEXT, .max = 63

/* clang-format off */
static const struct option_row pack_rows[] = {
	{ KEY(profile), PART, EXAMPLE("CM1361-DAT"),
	  "The protection IC whose rules are in force: a part number or alias from `bmsd profiles`. Required." },
	{ NAME(pack.name), INTO(name), LABEL(name), DEFAULT("pack"),
	  "The pack's name in the status and the journal." },
	{ KEY(pack.cells), AT_START(board.cell_count), WHOLE(1, CELLS_MAX), EXAMPLE("6"),
	  "Cells in series, as many as the chip can measure. Required, except by a replay." },
	{ KEY(pack.shunt_mohm), AT_START(board.shunt_nohm), NUMBER(0.01, 1000), EXAMPLE("1"),
	  "The current shunt. A profile's current limits are voltages across it. Required, except by a replay, "
	  "which without it skips the profile's current rules." },
	{ KEY(pack.split_port), AT_START(board.split_port), BOOLEAN, DEFAULT("false"),
	  "The charger and the load have terminals of their own. A CM13C1 then blocks discharge while it sees "
	  "a charger." },
	{ KEY(pack.chemistry), INTO(chemistry), CHOICE(chemistry_names), EXAMPLE("nmc"),
	  "The cells' chemistry. bmsd checks the voltage limits against it, and takes from it the levels of "
	  "cell_damage. With pack.capacity_ah, it gives a state of charge." },
	{ NAME(pack.capacity_ah), INTO(capacity_uah), NUMBER(0.01, 100000), EXAMPLE("100"),
	  "The pack's rated capacity." },
	{ KEY(pack.ocv_v), CURVE(0.5, 5), EXAMPLE("3.0, 3.55, 3.68, 3.9, 4.18"),
	  "A rested cell's voltage at 2 to 51 states of charge, evenly spaced from 0 to 100 %. It replaces the "
	  "chemistry's own curve." },
};

static const struct option_row part_rows[] = {
	{ KEY(parts.ctec_nf), NUMBER(0, 1000), DEFAULT("100"),
	  "CM1361 and CM1041: the delays of both discharge overcurrents are proportional to it." },
	{ KEY(parts.ctoc_nf), NUMBER(0, 1000), DEFAULT("100"),
	  "CM1041: the overvoltage delays are proportional to it." },
	{ KEY(parts.ctod_nf), NUMBER(0, 1000), DEFAULT("100"),
	  "CM1041: the undervoltage delays are proportional to it." },
	{ KEY(parts.rt_kohm), NUMBER(72, 160), EXAMPLE("110"),
	  "CM1361 and CM1273-06 (75 to 160), and CM1041 (72 to 130): sets the temperature limits. Without it "
	  "they are those of 110 kΩ, which stop charge at 50 °C. A smaller resistor raises them." },
	{ KEY(parts.chr_kohm), NUMBER(5, 2000), EXAMPLE("41"),
	  "CM13C1: ten times the resistance of a 10 kΩ B3435 thermistor at charge_hot. Without it, 50 °C." },
	{ KEY(parts.dhr_kohm), NUMBER(5, 2000), EXAMPLE("22.1"),
	  "CM13C1: the same for discharge_hot. Without it, 70 °C." },
	{ KEY(parts.clr_kohm), NUMBER(5, 2000), EXAMPLE("287"),
	  "CM13C1: the same for charge_cold; discharge_cold is 20 °C lower. Without it, 0 °C." },
};

static const struct option_row limit_rows[] = {
	{ LIMIT(trip_v, trip), NUMBER(0, 5.5), EXAMPLE("4.2"),
	  "The cell voltage at which the rule trips. The release voltage does not move with it.", VOLTAGE_FAULTS },
	{ LIMIT(release_v, release), NUMBER(0, 5.5), EXAMPLE("4.1"),
	  "The cell voltage at which the rule releases, on the safe side of the trip.", VOLTAGE_FAULTS },
	{ LIMIT(trip_a, trip), NUMBER(0.001, 100000), EXAMPLE("50"),
	  "The current at which the rule trips, without a sign.", CURRENT_FAULTS },
	{ LIMIT(trip_c, trip), NUMBER(-55, 150), EXAMPLE("45"),
	  "The temperature at which the rule trips. The release temperature moves with it.", TEMPERATURE_FAULTS },
	{ LIMIT(release_c, release), NUMBER(-55, 150), EXAMPLE("40"),
	  "The temperature at which the rule releases, on the safe side of the trip.", TEMPERATURE_FAULTS },
	{ LIMIT(delay_ms, delay_ms), NUMBER(0, 3600000), EXAMPLE("1000"),
	  "How long the condition must hold before the rule trips. Its tolerance is scaled to match." },
	{ LIMIT(release_delay_ms, release_delay_ms), NUMBER(0, 3600000), EXAMPLE("256"),
	  "How long the condition for release must hold." },
};

static const struct option_row damage_rows[] = {
	{ KEY(cell_damage.above_v), NUMBER(1, 5.5), EXAMPLE("4.4"),
	  "Must be above the overvoltage limit. Without it, 4.1 for lfp, 4.4 for sodium, and 4.6 for nmc and nca. "
	  "If that leaves under 0.1 V above the limit, or waive.chemistry applies, it is the limit plus 0.2 V." },
	{ KEY(cell_damage.below_v), NUMBER(0.1, 5.5), EXAMPLE("2"),
	  "Must be below the undervoltage limit. Without it, 1.2, and none for sodium. If that leaves under "
	  "0.1 V below the limit, it is the limit minus 0.2 V." },
	{ KEY(cell_damage.above_c), NUMBER(0, 90), EXAMPLE("80"),
	  "Must be above the limits of charge_hot and discharge_hot. Without it, 90." },
};

static const struct option_row waiver_rows[] = {
	{ KEY(waive.temperature), BOOLEAN, DEFAULT("false"),
	  "Disable every temperature rule, including thermistor and board_hot." },
	{ KEY(waive.short_circuit), BOOLEAN, DEFAULT("false"),
	  "Run a profile that has no current rules (CM1261, CM1273-06) without limits.short_circuit.trip_a." },
	{ KEY(waive.watchdog), BOOLEAN, DEFAULT("false"),
	  "Let only the AFE switch the FETs although it has no host watchdog. The FETs then stay on if the "
	  "host or the bus dies." },
	{ KEY(waive.chemistry), BOOLEAN, DEFAULT("false"),
	  "Keep an overvoltage limit above 3.9 V although pack.chemistry is lfp. Otherwise the daemon applies "
	  "3.65 V, and `bmsctl check` warns. A release, balance or charge voltage of 3.65 V or more then moves "
	  "under it, and a voltage of 3.4 V or more for an empty cell goes back to its default. The secondary "
	  "and a replay keep their limits." },
};

static const struct option_row afe_rows[] = {
	{ KEY(afe.chip), AT_START(board.chip), CHOICE(chips), EXAMPLE("bq76952"),
	  "The analogue front end (AFE). Required, except by a replay." },
	{ KEY(afe.bus), AT_START(board.bus_path), TEXT(board.bus_path), EXAMPLE("/dev/i2c-1"),
	  "The I²C device, or sim for a simulated pack, chip and lines. Required, except by a replay." },
	{ KEY(afe.address), AT_START(board.address), WHOLE(0x08, 0x77), DEFAULT("0x08"),
	  "The chip's 7-bit address. A BQ769x0 whose part number ends in 06 or 07 is at 0x18." },
	{ KEY(afe.inputs), AT_START(board.cell_inputs), LIST(1, BOARD_CELLS_MAX), EXAMPLE("1, 2, 3, 4, 5, 16"),
	  "The chip's input for each cell, from the negative end. Without it, the map that the chip's maker "
	  "gives for this number of cells." },
	{ NAME(afe.bus_hz), AT_START(board.bus_hz), WHOLE(10000, 400000), DEFAULT("100000"),
	  "The speed that the bus runs at. bmsd uses it to work out trip times, and does not set it." },
	{ KEY(afe.stale_ms), INTO_US(policy.stale_us), NUMBER(100, 60000), DEFAULT("1000"),
	  "Both FETs turn off after this long without a good reading." },
	{ KEY(afe.watchdog_s), .needs_restart = true, WHOLE(0, 3600), DEFAULT("2"),
	  "A BQ769x2 turns its FETs off after this long without the host; 0 is never. A BQ769x0 ignores it." },
	{ NAME(afe.pack_pin), AT_START(board.pack_pin), BOOLEAN, DEFAULT("false"),
	  "A BQ769x2's PACK pin is wired to the load side of high-side FETs." },
	{ NAME(afe.current_offset_a), AT_START(board.current_offset_ua), NUMBER(-100, 100), DEFAULT("0"),
	  "Calibration: the current that is measured while none flows." },
	{ KEY(afe.current_gain), AT_START(board.current_gain_ppm), NUMBER(0.5, 2), DEFAULT("1"),
	  "Calibration: the true current divided by the measured one, after subtracting the offset." },
};

static const struct option_row thermistor_rows[] = {
	{ PIN(use), CHOICE(uses), EXAMPLE("cell"),
	  "What the thermistor measures. Without it, ts1 is on a cell and the others are unused, but the "
	  "simulator uses every pin. A thermistor on the board enables board_hot. With waive.temperature, ts1 "
	  "is unused by default and board_hot stays disabled." },
	{ PIN(kohm), NUMBER(1, 1000), DEFAULT("10"),
	  "Its resistance at 25 °C." },
	{ PIN(beta), WHOLE(1000, 6000), DEFAULT("3435"),
	  "Its B value, in kelvin." },
	{ PIN(gain), NUMBER(0.5, 2), EXAMPLE("1.02"),
	  "Calibration: its true resistance divided by the measured one." },
};

static const struct option_row fet_rows[] = {
	{ KEY(gates.wiring), AT_START(board.wiring), CHOICE(wiring_names), EXAMPLE("series"),
	  "What switches the FETs. With gpio, the lines gates.charge and gates.discharge do. With afe, the AFE "
	  "does. With series, a FET is on only if both say so. With fetoff, the lines drive a BQ769x2's CFETOFF "
	  "and DFETOFF pins. Without it, gpio if both lines are given, and series in the simulator." },
	{ NAME(gates.protect_body_diode), INTO(policy.protect_body_diode), BOOLEAN, DEFAULT("true"),
	  "Keep current out of the body diode of a FET that a fault or hold has turned off: turn that FET on "
	  "while the current flows in the allowed direction, or else turn the other FET off too." },
	{ NAME(gates.body_diode_a), INTO(policy.body_diode_ua), NUMBER(0.01, 1000), DEFAULT("1"),
	  "The current in a body diode above which bmsd turns that FET on." },
	{ KEY(gates.body_diode_max_a), INTO(policy.body_diode_max_ua), NUMBER(0.01, 1000), DEFAULT("5"),
	  "The most current that a body diode may carry for over 3 s. Where its FET cannot be turned on, the "
	  "other FET is turned off too, with the fault body_diode." },
	{ KEY(gates.stuck_a), INTO(policy.stuck_ua), NUMBER(0.01, 1000), DEFAULT("1"),
	  "More than this through a FET that is off, for 2 s, raises the fault gate_stuck." },
	{ NAME(precharge.timeout_ms), INTO_US(policy.precharge_timeout_us), NUMBER(10, 600000), DEFAULT("2000"),
	  "How long the load side may take to rise through precharge.gate. precharge.done or afe.pack_pin tells "
	  "when it has." },
};

static const struct option_row input_rows[] = {
	{ KEY(inputs.sensing), AT_START(board.sensing), CHOICE(sensings), EXAMPLE("afe"),
	  "How the board tells that a load or charger is attached: not at all, by the lines inputs.load and "
	  "inputs.charger, or by the AFE's pins. Without it, lines if one is wired, and otherwise none." },
	{ NAME(inputs.settle_ms), INTO_US(policy.settle_us), NUMBER(0, 10000), DEFAULT("10"),
	  "How long those lines need to settle after a FET has switched." },
	{ NAME(retry.count), INTO(policy.retries), WHOLE(0, 20), DEFAULT("3"),
	  "Retries before a lock-out, if the board cannot detect that the load or charger has been removed." },
	{ NAME(retry.short_circuit_count), INTO(policy.short_retries), WHOLE(0, 20), DEFAULT("0"),
	  "The same after a short circuit." },
	{ NAME(retry.first_gap_s), INTO(policy.retry_gap_us), NUMBER(0.1, 3600), DEFAULT("5"),
	  "The wait before the first retry. It doubles each time, and no wait is shorter than 2 s." },
};

static const struct option_row balance_rows[] = {
	{ KEY(balance.method), CHOICE(balance_method_names), EXAMPLE("difference"),
	  "threshold bleeds the cells above start_v, unless all are. difference bleeds those above start_v that "
	  "are difference_mv above the lowest. Without it, threshold if there is a start_v, and otherwise off." },
	{ KEY(balance.start_v), NUMBER(1, 5.5), EXAMPLE("4.1"),
	  "No cell below this is bled. Without it, the part's balance voltage, if it has one." },
	{ KEY(balance.difference_mv), NUMBER(1, 1000), DEFAULT("20"),
	  "For the method difference: how far above the lowest a cell starts to bleed. It stops at half of that." },
	{ NAME(balance.max_cells), INTO(policy.bleed_cells_max), WHOLE(1, BOARD_CELLS_MAX), DEFAULT("4"),
	  "The most cells that bleed at once." },
	{ KEY(balance.max_c), INTO(policy.bleed_max_udegc), NUMBER(0, 125), DEFAULT("60"),
	  "Bleeding stops while the chip, the board or a cell is hotter." },
	{ NAME(balance.turn_s), INTO(policy.bleed_turn_us), NUMBER(0.5, 600), DEFAULT("2"),
	  "How long the odd cells bleed before the even ones have their turn." },
};

static const struct option_row secondary_rows[] = {
	{ KEY(secondary.profile), PART, EXAMPLE("CM1261-GNB"),
	  "A second protector, on the lines secondary.charge and secondary.discharge. parts and limits do not "
	  "apply to it." },
	{ NAME(secondary.on_gate_stuck), INTO(policy.secondary_on_stuck), BOOLEAN, DEFAULT("false"),
	  "Also trip the secondary's lines on the fault gate_stuck." },
};

static const struct option_row inverter_rows[] = {
	{ KEY(inverter.charge_a), NUMBER(0.01, 100000), EXAMPLE("20"),
	  "The highest charge current limit (CCL). Without it, 0.5 C. The limit is never over 80 % of a "
	  "current that trips." },
	{ KEY(inverter.discharge_a), NUMBER(0.01, 100000), EXAMPLE("40"),
	  "The highest discharge current limit (DCL), without a sign. Without it, 1 C." },
	{ KEY(inverter.charge_cell_v), NUMBER(1, 5.5), EXAMPLE("4.1"),
	  "The charge voltage limit (CVL) for each cell. Without it, 0.1 V below overvoltage, but no more than 3.55 for "
	  "lfp, 3.95 for sodium, and 4.2 for nmc and nca." },
	{ KEY(inverter.discharge_cell_v), NUMBER(0.5, 5.5), EXAMPLE("3.1"),
	  "The cell voltage at which discharge ends. Without it, 0.2 V above undervoltage, and 0.1 V above "
	  "host.poweroff_v at the least." },
};

static const struct option_row host_rows[] = {
	{ NAME(host.fed_by_pack), INTO(fed_by_pack), BOOLEAN, DEFAULT("false"),
	  "This computer draws its power through the discharge FET. bmsd then powers it off before the "
	  "pack is empty." },
	{ KEY(host.poweroff_v), NUMBER(0.5, 5.5), EXAMPLE("2.9"),
	  "The computer powers off once the lowest cell has been under this for 3 s while the pack is not charging, or at "
	  "once if undervoltage trips. Without it, 0.1 V above that limit." },
};

static const struct option_row line_rows[] = {
	{ LINE(chip), TEXT(board.lines[0].chip), EXAMPLE("pinctrl-bcm2711"),
	  "The GPIO chip, by label or path. A line that is given by name needs none." },
	{ LINE(line), TEXT(board.lines[0].line), EXAMPLE("17"),
	  "The line, by offset or name. On a Raspberry Pi the offset is the GPIO number." },
	{ LINE(active_low), BOOLEAN, DEFAULT("false"),
	  "The line is active when low, and not when high." },
	{ LINE(drive), CHOICE(drives), EXAMPLE("push_pull"),
	  "How an output is driven. Without it, push_pull, but open_drain for the secondary's lines." },
	{ LINE(bias), CHOICE(biases), DEFAULT("as_is"),
	  "The GPIO chip's own pull resistor." },
};

static const struct option_row service_rows[] = {
	{ NAME(socket.path), AT_START(socket_path), TEXT(socket_path), DEFAULT("/run/bmsd/bmsd.sock"),
	  "The Varlink socket. Whoever may open it may read the status." },
	{ NAME(socket.control_group), AT_START(control_group), TEXT(control_group), EXAMPLE("bmsd"),
	  "The group that may also give commands, beside root and the daemon's own user." },
	{ NAME(store.directory), AT_START(store_directory), TEXT(store_directory), DEFAULT("/var/lib/bmsd"),
	  "Where events, active faults, holds and the readings around each trip are kept. Each daemon needs its own." },
};

#define EACH(field) \
	.member_count = COUNT_OF(((struct config *)NULL)->field), .offset = offsetof(struct config, field), \
	.stride = sizeof((struct config *)NULL)->field[0]

static const struct option_section sections[] = {
	{ "The pack", NULL, ROWS(pack_rows) },
	{ "Board parts",
	  "The capacitors and resistors that set the IC's delays and temperatures. A part that the profile's "
	  "family does not have is refused.",
	  ROWS(part_rows) },
	{ "Limits",
	  "These override the profile and its parts. A trip level also switches on a rule that the profile "
	  "lacks.",
	  ROWS(limit_rows), "limits.", "FAULT", fault_name, EACH(limits) },
	{ "Damaged cells",
	  "A cell beyond one of these levels for 10 s raises cell_damage, which keeps both FETs off until "
	  "`bmsctl clear`. They follow from pack.chemistry, and can only be tightened. Without a chemistry, "
	  "only those that are given apply.",
	  ROWS(damage_rows) },
	{ "Waivers", "bmsd refuses to run without these protections unless the config waives them.", ROWS(waiver_rows) },
	{ "The AFE", NULL, ROWS(afe_rows) },
	{ "Thermistors",
	  "One for each of the chip's pins. Those on cells are sensors 1, 2 and 3, in the order of their pins.",
	  ROWS(thermistor_rows), "thermistors.", "PIN", pin_name, EACH(thermistors) },
	{ "The FETs", NULL, ROWS(fet_rows) },
	{ "Load and charger", NULL, ROWS(input_rows) },
	{ "Balancing", NULL, ROWS(balance_rows) },
	{ "The secondary protector", NULL, ROWS(secondary_rows) },
	{ "The inverter",
	  "These shape the limits that status publishes for an inverter or charger. Each must lie inside the trip "
	  "limits. No FET depends on them.",
	  ROWS(inverter_rows) },
	{ "Powering the host from the battery", NULL, ROWS(host_rows) },
	{ "GPIO lines",
	  "Each of these lines is a group, with the keys that follow the list.",
	  ROWS(line_rows), "", "LINE", line_name, EACH(lines), line_help },
	{ "The service", NULL, ROWS(service_rows) },
};
/* clang-format on */

const struct option_table config_table = {
	.sections = sections,
	.section_count = COUNT_OF(sections),
	.free_group = "sim",
	.free_help = "Starting values for the simulated pack, with the keys of `bmsctl sim`, such as "
		     "soc_pct = 80 or temp1_c = \"open\".",
};
