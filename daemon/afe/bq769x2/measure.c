/* Reads the chip's measurements into the frame. A failure leaves the frame as it was. */
#include <math.h>

#include "bq769x2.h"

#define OVER_RANGE_MV 6060 /* a cell above this may read as its negative */
#define PAD_OHM 526
#define COUNTS_PER_RAIL (3.0 * (1 << 23) / 5)
#define USER_VOLT_UV (10 * MILLI)

#define PIN_ERROR_UV (500 * MILLI)
#define LOADED_BELOW_UV (3 * MICRO) /* TI gives both levels for the LD pin */
#define UNLOADED_ABOVE_UV (4 * MICRO)
#define CHARGING_UA (50 * MILLI)

/* How long before a read its conversion may have begun. */
static int64_t oldest_us(const struct bq *bq, int64_t awake_us)
{
	int64_t now_us = afe_now_us(&bq->afe);

	return now_us - awake_us - (now_us < bq->now.drowsy_until_us ? 2 * SLEEP_REFRESH_US : 0);
}

bool bq_read_current(struct bq *bq)
{
	struct afe_frame *frame = &bq->now.frame;
	int64_t began_us = oldest_us(bq, 2 * CONVERSION_US);
	int16_t *counts = &bq->now.current_counts;

	if (!link_read_measurements(&bq->link, CC2_CURRENT, counts, 1))
		return false;
	frame->current_began_us = began_us;
	frame->reading.has_current = bq->afe.board.shunt_nohm > 0;
	if (frame->reading.has_current)
		frame->reading.current_ua =
			calibrated_current_ua(&bq->afe.board, (int64_t)*counts * CURRENT_COUNT_NV);
	return true;
}

/* In as few transfers as the map allows, none of which begins or ends on an empty input. */
static bool read_inputs(struct bq *bq, int16_t mv[BOARD_CELLS_MAX])
{
	unsigned window = (1U << link_capacity(&bq->link) / 2) - 1;

	for (unsigned left = bq->afe.board.cell_inputs; left;) {
		int first = __builtin_ctz(left);
		int count = 32 - __builtin_clz(left >> first & window);

		if (!link_read_measurements(&bq->link, (uint8_t)(CELL_1_VOLTAGE + 2 * first), mv + first,
					    count))
			return false;
		left &= ~(window << first);
	}
	return true;
}

bool bq_read_cells(struct bq *bq)
{
	struct tracking *now = &bq->now;
	struct reading *reading = &now->frame.reading;
	int64_t began_us = afe_now_us(&bq->afe);
	int16_t *mv = now->input_mv;
	int cell = 0, any = 0;

	if (!read_inputs(bq, mv))
		return false;
	for (int input = 0; input < BOARD_CELLS_MAX; input++)
		any |= bq->afe.board.cell_inputs >> input & 1 ? mv[input] : 0;
	if (!any) /* they power the chip */
		return link_bad_frame(&bq->link);
	for (int input = 0; input < BOARD_CELLS_MAX; input++)
		if (bq->afe.board.cell_inputs >> input & 1)
			reading->cell_uv[cell++] =
				1000 * (mv[input] < -OVER_RANGE_MV / 2 ? OVER_RANGE_MV : mv[input]);
	reading->cell_count = cell;
	reading->cells_age_us = bq->afe.plan.cells_age_us;
	if (now->new_scan && began_us - now->cell_scan_us >= bq_loop_us(bq->afe.board.chip)) {
		now->new_scan = false;
		now->cell_scan_us = began_us;
		bq->cell_scan++;
	}
	now->frame.cell_scan = bq->cell_scan;
	return true;
}

bool bq_uses_high_pull_up(const struct thermistor *thermistor)
{
	return thermistor->r25_ohm > 50000;
}

double bq_thermistor_ohm(const struct thermistor *thermistor, int32_t counts)
{
	double pull_up_ohm = bq_uses_high_pull_up(thermistor) ? 178000 : 18300;

	return counts < COUNTS_PER_RAIL ? pull_up_ohm * counts / (COUNTS_PER_RAIL - counts) - PAD_OHM
					: INFINITY;
}

bool bq_read_thermistors(struct bq *bq)
{
	const struct thermistor *thermistors = bq->afe.board.thermistors;
	size_t low_pins = thermistors[1].use ? 2 : thermistors[0].use ? 1 : 0;
	uint8_t raw[THERMISTOR_PINS][4] = { 0 };
	struct sensor sensors[THERMISTOR_PINS] = { 0 };

	if ((low_pins &&
	     !link_query(&bq->link, DASTATUS6, TS1_IN_DASTATUS6, (uint8_t *)raw, low_pins * sizeof raw[0])) ||
	    (thermistors[2].use && !link_query(&bq->link, DASTATUS7, 0, raw[2], sizeof raw[2])))
		return false;
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		const struct thermistor *thermistor = &thermistors[pin];
		int32_t counts = (int32_t)little_endian(raw[pin], sizeof raw[pin]);

		if (thermistor->use)
			sensors[pin] = thermistor_sensor(thermistor, bq_thermistor_ohm(thermistor, counts));
	}
	file_sensors(&bq->afe.board, sensors, &bq->now.frame.reading);
	return true;
}

bool bq_read_die(struct bq *bq)
{
	if (!link_read_measurements(&bq->link, DIE_TEMPERATURE, &bq->now.die_decikelvin, 1))
		return false;

	int decikelvin = bq->now.die_decikelvin;
	bool plausible = decikelvin > 1730 && decikelvin < 4730;
	bq->now.frame.die = plausible ? (struct sensor){ SENSOR_OK, decikelvin * 100000 - 273150000 }
				      : (struct sensor){ 0 };
	return true;
}

/* Runs the LD pin's source while a release waits for the load. True if its last sample had it on. */
static bool test_load(struct bq *bq, bool *tested)
{
	struct tracking *now = &bq->now;
	bool wanted = bq->wishes.sense_load && !((now->frame.gates | now->allowed) & GATE_DISCHARGE);
	uint16_t control = 0;

	if ((wanted || now->testing_load) && !link_read_word(&bq->link, CONTROL_STATUS, &control))
		return false;
	bool running = control & CONTROL_LD_ON;
	/* A sample left from the last test says nothing of this one. */
	*tested = wanted && running &&
		  oldest_us(bq, 3 * bq_loop_us(bq->afe.board.chip)) > now->load_untested_us;
	if (!wanted)
		now->load_untested_us = afe_now_us(&bq->afe);
	bool settled = wanted == running && wanted == now->testing_load;
	if (!settled && !link_command(&bq->link, wanted ? LOAD_DETECT_ON : LOAD_DETECT_OFF))
		return false;
	now->testing_load = wanted || running;
	return true;
}

static enum presence load_at(int64_t pin_uv)
{
	if (pin_uv < LOADED_BELOW_UV)
		return PRESENT;
	return pin_uv > UNLOADED_ABOVE_UV ? ABSENT : UNKNOWN;
}

/* A charger lifts the terminals above the cells, unless a closed switch lets its current in. */
static enum presence charger_at(int64_t lift_uv, const struct reading *reading)
{
	if (lift_uv > 2 * PIN_ERROR_UV)
		return PRESENT;
	if (lift_uv < -2 * PIN_ERROR_UV)
		return ABSENT;
	return lift_uv < PIN_ERROR_UV && reading->has_current && reading->current_ua < CHARGING_UA ? ABSENT
												   : UNKNOWN;
}

bool bq_read_terminals(struct bq *bq)
{
	const struct board *board = &bq->afe.board;
	struct afe_frame *frame = &bq->now.frame;
	bool sensing = board->sensing == SENSING_AFE, tested = false;
	int64_t began_us = oldest_us(bq, 3 * bq_loop_us(board->chip) + CONVERSION_US);
	int16_t *pins = bq->now.pin_counts;

	if (!sensing && !board->pack_pin)
		return true;
	if ((sensing && !test_load(bq, &tested)) ||
	    !link_read_measurements(&bq->link, STACK_VOLTAGE, pins, PIN_COUNT))
		return false;
	frame->sensing_began_us = began_us;
	frame->has_load_side = board->pack_pin;
	frame->load_side_uv = board->pack_pin ? pins[PIN_PACK] * USER_VOLT_UV : 0;
	if (sensing) {
		int64_t lift_uv =
			(pins[board->pack_pin ? PIN_PACK : PIN_LD] - pins[PIN_STACK]) * USER_VOLT_UV;

		frame->reading.load = tested ? load_at(pins[PIN_LD] * USER_VOLT_UV) : UNKNOWN;
		frame->reading.charger = charger_at(lift_uv, &frame->reading);
	}
	return true;
}
