/* Reads the chip's measurements into the frame. A failure leaves the frame as it was. */
#include <math.h>

#include "afe/bq769x2/bq769x2_private.h"
#include "units.h"

#define OVER_RANGE_MV 6060 /* a cell above this may read as its negative */
#define PAD_OHM 526
#define COUNTS_PER_RAIL (3.0 * (1 << 23) / 5)
#define USER_VOLT_UV (10 * MILLI)

#define NOMINAL_REG18_COUNTS 29137

#define PIN_ERROR_UV (500 * MILLI)
#define LOADED_BELOW_UV (3 * MICRO) /* TI gives both levels for the LD pin */
#define UNLOADED_ABOVE_UV (4 * MICRO)
#define DISCHARGED_BELOW_UV (2 * MICRO)
#define CHARGED_PERCENT 90 /* of the stack voltage */

int64_t bq_oldest_us(const struct bq *bq, int64_t awake_us)
{
	int64_t now_us = afe_now_us(&bq->afe);

	return now_us - awake_us - (now_us < bq->now.drowsy_until_us ? 2 * SLEEP_REFRESH_US : 0);
}

/* The unused inputs are read too, since a cell may be wired to one by mistake. */
static bool read_inputs(struct bq *bq, int16_t mv[BOARD_CELLS_MAX])
{
	int input_count = afe_chip(bq->afe.board.chip)->max_cells;
	int per_transfer = (int)link_capacity(&bq->link) / 2;

	for (int first = 0; first < input_count; first += per_transfer)
		if (!link_read_measurements(&bq->link, (uint8_t)(CELL_1_VOLTAGE + 2 * first), mv + first,
					    (size_t)min64(per_transfer, input_count - first)))
			return false;
	return true;
}

bool bq_read_cells(struct bq *bq)
{
	struct tracking *now = &bq->now;
	struct reading *reading = &now->frame.reading;
	int64_t began_us = afe_now_us(&bq->afe);
	int16_t *mv = now->input_mv;
	int32_t input_uv[BOARD_CELLS_MAX];
	int any = 0;

	if (!read_inputs(bq, mv))
		return false;
	for (int input = 0; input < BOARD_CELLS_MAX; input++)
		any |= bq->afe.board.cell_inputs >> input & 1 ? mv[input] : 0;
	if (!any) /* they power the chip */
		return link_bad_frame(&bq->link);
	for (int input = 0; input < BOARD_CELLS_MAX; input++)
		input_uv[input] = 1000 * (mv[input] < -OVER_RANGE_MV / 2 ? OVER_RANGE_MV : mv[input]);
	assign_inputs(&bq->afe.board, input_uv, &now->frame.checks);
	reading->cell_count = bq->afe.board.cell_count;
	memcpy(reading->cell_uv, now->frame.checks.raw_cell_uv, sizeof now->frame.checks.raw_cell_uv);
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
	assign_sensors(&bq->afe.board, sensors, &bq->now.frame.reading);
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

bool bq_read_reference(struct bq *bq)
{
	struct afe_checks *checks = &bq->now.frame.checks;
	uint8_t bytes[4];

	if (!link_query(&bq->link, DASTATUS5, 0, bytes, sizeof bytes))
		return false;
	checks->has_reference = true;
	checks->reference_ppm = (int32_t)((int16_t)little_endian(bytes, 2) * MICRO / NOMINAL_REG18_COUNTS);
	checks->ground_ppm = (int32_t)((int16_t)little_endian(bytes + 2, 2) * MICRO / NOMINAL_REG18_COUNTS);
	return true;
}

static enum presence load_at(int64_t pin_uv)
{
	if (pin_uv < LOADED_BELOW_UV)
		return PRESENT;
	return pin_uv > UNLOADED_ABOVE_UV ? ABSENT : UNKNOWN;
}

/*
 * While a release waits for the load to go, a small current source lifts the LD pin unless a load holds it
 * down. An inverter's capacitors can keep the pin high too, so the source starts only once the pin has been
 * seen low without it. Until then, only a load side that stays fully charged shows that nothing draws on it.
 */
static bool test_load(struct bq *bq, int64_t sampled_us)
{
	struct tracking *now = &bq->now;
	int64_t pin_uv = now->pin_counts[PIN_LD] * USER_VOLT_UV;
	bool wanted = bq->setpoints.sense_load && !((now->frame.fets | now->allowed) & FET_DISCHARGE);
	uint16_t control = 0;

	if ((wanted || now->testing_load) && !link_read_word(&bq->link, CONTROL_STATUS, &control))
		return false;
	bool running = control & CONTROL_LD_ON;
	/* A sample left from the last test, or from before this one, says nothing. */
	bool with_source = running && sampled_us > now->load_untested_us;
	bool without_source = !now->testing_load && sampled_us > now->load_tested_us;
	bool source_wanted =
		wanted && (now->testing_load || (without_source && pin_uv < DISCHARGED_BELOW_UV));

	now->frame.reading.load = UNKNOWN;
	if (wanted && with_source)
		now->frame.reading.load = load_at(pin_uv);
	else if (wanted && without_source && pin_uv * 100 >= now->frame.checks.stack_uv * CHARGED_PERCENT)
		now->frame.reading.load = ABSENT;

	if (!source_wanted)
		now->load_untested_us = afe_now_us(&bq->afe);
	if (!wanted || source_wanted || running)
		now->load_tested_us = afe_now_us(&bq->afe);
	bool settled = source_wanted == running && source_wanted == now->testing_load;
	if (!settled && !link_command(&bq->link, source_wanted ? LOAD_DETECT_ON : LOAD_DETECT_OFF))
		return false;
	now->testing_load = source_wanted || running;
	return true;
}

/* A charger lifts the terminals above the cells, unless a closed switch lets its current in. */
static enum presence charger_at(int64_t lift_uv, const struct reading *reading)
{
	if (lift_uv > 2 * PIN_ERROR_UV)
		return PRESENT;
	if (lift_uv < -2 * PIN_ERROR_UV)
		return ABSENT;
	return lift_uv < PIN_ERROR_UV && reading->has_current && reading->current_ua < IDLE_UA ? ABSENT
											       : UNKNOWN;
}

bool bq_read_terminals(struct bq *bq, bool stack_is_due)
{
	const struct board *board = &bq->afe.board;
	struct afe_frame *frame = &bq->now.frame;
	bool sensing = board->sensing == SENSING_AFE, needs_pins = sensing || board->pack_pin;
	int64_t began_us = bq_oldest_us(bq, 3 * bq_loop_us(board->chip) + CONVERSION_US);
	int16_t *pins = bq->now.pin_counts;

	if (!needs_pins && !stack_is_due)
		return true;
	if (!link_read_measurements(&bq->link, STACK_VOLTAGE, pins, needs_pins ? PIN_COUNT : 1))
		return false;
	frame->checks.has_stack = true;
	frame->checks.stack_uv = pins[PIN_STACK] * USER_VOLT_UV;
	if (sensing && !test_load(bq, began_us))
		return false;
	frame->sensing_began_us = began_us;
	frame->has_load_side = board->pack_pin;
	frame->load_side_uv = board->pack_pin ? pins[PIN_PACK] * USER_VOLT_UV : 0;
	/* On a split port these pins are on the load's terminal, where no charger shows. */
	if (sensing && !board->split_port) {
		int64_t lift_uv =
			(pins[board->pack_pin ? PIN_PACK : PIN_LD] - pins[PIN_STACK]) * USER_VOLT_UV;

		frame->reading.charger = charger_at(lift_uv, &frame->reading);
	}
	return true;
}
