/* Models the BQ769x0's ADCs and result registers. Unmarked figures are from SLUSBK2I 7.5 and 8.3.1.1. */
#include <string.h>

#include "sim/sim_bq769x0_private.h"

#define FRAME_US (250 * MILLI)
#define FIRST_CC_US (400 * MILLI) /* from a boot to the first current (SLUA775 3) */
#define CELL_CODE_MAX 0x3DE1	  /* SLUUB41 4.1 */
#define SHORTED_CODE 5		  /* assumed, for an unused input */
#define TS_STEP_V 382e-6
#define CC_STEP_V 8.44e-6
#define CC_MAX 32000 /* SLUUB41 5.1 */
#define CC_SHIFT 30  /* the offset in counts while CC_CFG is not set (SLUUB41 5.7); its size is assumed */
#define LEAK_V_PER_PASS 0.005 /* assumed: how far an open input drifts in half a frame */

int64_t sim_bq769x0_frame_us(const struct sim_bq769x0 *chip)
{
	const int sign =
		has_quirk(chip->state, QUIRK_CLOCK_IS_SLOW) - has_quirk(chip->state, QUIRK_CLOCK_IS_FAST);

	return FRAME_US + sign * FRAME_US * 35 / 1000;
}

/*
 * A cell's conversion takes a fifth of the frame. A group that balances bleeds for most of the frame, and
 * then converts each cell in a twentieth of it.
 */
static void schedule_window(struct sim_bq769x0 *chip, int index)
{
	struct sim_bq769x0_group *group = &chip->groups[index];
	const int64_t frame_us = sim_bq769x0_frame_us(chip);

	if (group->input == 0)
		group->balancing = chip->reg[CELLBAL1 + index];
	const int64_t window_us = frame_us / (group->balancing ? 20 : 5);

	group->window_end_us = group->frame_us + frame_us -
			       (GROUP_INPUTS - 1 - group->input) * frame_us / (group->balancing ? 20 : 5);
	group->window_start_us = group->input == 0 ? group->window_end_us - window_us : NEVER;
}

void sim_bq769x0_start_converters(struct sim_bq769x0 *chip)
{
	static const int64_t start_ms[GROUPS_MAX] = { 0, 20, 235 }; /* assumed; the groups are not in step */

	for (int index = 0; index < GROUPS_MAX; index++) {
		chip->groups[index].frame_us = chip->state->now_us + start_ms[index] * MILLI;
		schedule_window(chip, index);
	}
	chip->pass_us = chip->state->now_us + sim_bq769x0_frame_us(chip) / 2;
}

static bool converts(const struct sim_bq769x0 *chip)
{
	return (chip->reg[SYS_CTRL1] & ADC_EN) && chip->state->inputs.adc != ADC_FROZEN;
}

static uint16_t convert_cell(struct sim_state *state, int input, double current_a)
{
	if (state->inputs.adc == ADC_STUCK)
		input -= input % GROUP_INPUTS;
	if (state->cell_on_input[input] < 0)
		return SHORTED_CODE;
	const double uv =
		sense_convert_input_v(state, input, current_a) * 1e6 - state->inputs.adc_offset_mv * 1e3;

	return (uint16_t)clamp(uv / state->inputs.adc_gain_uv + 0.5, 0, CELL_CODE_MAX);
}

static void end_window(struct sim_bq769x0 *chip, int index)
{
	struct sim_state *state = chip->state;
	struct sim_bq769x0_group *group = &chip->groups[index];
	const int input = index * GROUP_INPUTS + group->input;
	const double current_a = sense_mean_a(state, &group->meter, group->window_end_us);

	if (converts(chip) && !sense_input_frozen(state, input))
		group->pipeline[index].cells[group->input] = convert_cell(state, input, current_a);
	group->input = (group->input + 1) % GROUP_INPUTS;
	if (group->input == 0)
		group->frame_us = group->window_end_us;
	schedule_window(chip, index);
}

void sim_bq769x0_convert(struct sim_state *state)
{
	struct sim_bq769x0 *chip = state->chip;

	for (int index = 0; chip->awake && index < chip->group_count; index++) {
		struct sim_bq769x0_group *group = &chip->groups[index];

		while (min64(group->window_start_us, group->window_end_us) <= state->now_us) {
			if (group->window_start_us == NEVER) {
				end_window(chip, index);
			} else {
				sense_mean_a(state, &group->meter, group->window_start_us);
				group->window_start_us = NEVER;
			}
		}
	}
}

static uint16_t convert_temperature(struct sim_bq769x0 *chip, int pin)
{
	struct sim_state *state = chip->state;
	const bool held_high = pin == 0 && state->truth.outputs[LINE_BOOT];
	const double ratio =
		held_high ? 1 : sense_divider_ratio(state, sense_thermistor_ohm(state, pin), 10e3);
	const double step_v = TS_STEP_V / sense_adc_gain(state);

	if (state->inputs.adc == ADC_ZERO)
		return 0;
	if (!(chip->reg[SYS_CTRL1] & TEMP_SEL))
		return (uint16_t)lround((1.2 - (state->inputs.die_temp_c - ROOM_C) * 0.0042) / step_v);
	return (uint16_t)lround(ratio * 3.3 / step_v + (ratio == 1 ? sim_noise(state, 3) : 0));
}

void sim_bq769x0_pass_results(struct sim_bq769x0 *chip)
{
	struct sim_state *state = chip->state;

	chip->pass_us += sim_bq769x0_frame_us(chip) / 2;
	chip->passes++;
	for (int index = 0; index < chip->group_count; index++) {
		struct sim_bq769x0_results *pipeline = chip->groups[index].pipeline;

		/* Temperatures are converted every 2 s, which is 16 half frames. */
		if (converts(chip) && chip->passes % 16 == 2)
			pipeline[index].temperature = convert_temperature(chip, index);
		memmove(pipeline, pipeline + 1, (size_t)index * sizeof *pipeline);
		if (!(chip->reg[SYS_CTRL1] & ADC_EN) && has_quirk(state, QUIRK_ADC_OFF_CLEARS_RESULTS))
			memset(pipeline, 0, GROUPS_MAX * sizeof *pipeline);
	}
	if (!has_quirk(state, QUIRK_OPEN_WIRE_HOLDS_ITS_VOLTAGE))
		pack_sink_open_wires(state, LEAK_V_PER_PASS);
}

int64_t sim_bq769x0_count_charge(struct sim_bq769x0 *chip)
{
	struct sim_state *state = chip->state;

	if (state->now_us >= chip->cc_due_us && state->inputs.adc != ADC_FROZEN) {
		const double shunt_v = sense_count_shunt_v(state, &chip->cc_meter);

		chip->cc = (uint16_t)lround(clamp(
			shunt_v / CC_STEP_V + (chip->reg[CC_CFG] == 0x19 ? 0 : CC_SHIFT), -CC_MAX, CC_MAX));
		chip->reg[SYS_STAT] |= BIT(STAT_CC_READY);
		chip->reg[SYS_CTRL2] &= (uint8_t)~CC_ONESHOT;
	}
	if (!(chip->reg[SYS_CTRL2] & (CC_EN | CC_ONESHOT))) {
		chip->cc_due_us = NEVER;
	} else if (chip->cc_due_us == NEVER || state->now_us >= chip->cc_due_us) {
		sense_count_shunt_v(state, &chip->cc_meter);
		chip->cc_due_us =
			max64(state->now_us + sim_bq769x0_frame_us(chip), chip->booted_us + FIRST_CC_US);
	}
	return chip->cc_due_us;
}

unsigned sim_bq769x0_cell_code(const struct sim_bq769x0 *chip, int input)
{
	if ((chip->reg[SYS_STAT] & BIT(STAT_XREADY)) && has_quirk(chip->state, QUIRK_XREADY_ZEROES_CELLS))
		return 0;
	return chip->groups[input / GROUP_INPUTS].pipeline[0].cells[input % GROUP_INPUTS];
}

static unsigned result_word(const struct sim_bq769x0 *chip, unsigned reg)
{
	unsigned sum = 0;

	if (reg < BAT)
		return sim_bq769x0_cell_code(chip, (int)(reg - VC1) / 2);
	if (reg >= CC)
		return chip->cc;
	if (reg >= TS1)
		return chip->groups[(reg - TS1) / 2].pipeline[0].temperature;
	for (int input = 0; input < chip->group_count * GROUP_INPUTS; input++)
		sum += sim_bq769x0_cell_code(chip, input);
	return sum / 4;
}

uint8_t sim_bq769x0_result(const struct sim_bq769x0 *chip, unsigned reg)
{
	const struct sim_inputs *inputs = &chip->state->inputs;
	const unsigned gain = (unsigned)inputs->adc_gain_uv - 365;

	if (reg < REGISTER_COUNT)
		return (uint8_t)(result_word(chip, reg) >> (reg % 2 ? 0 : 8));
	/* The bits around the gain are undefined (SLUSBK2I 8.5), and the model sets them. */
	if (reg == ADCGAIN1)
		return (uint8_t)(0xF3 | gain >> 3 << 2);
	if (reg == ADCGAIN2)
		return (uint8_t)(0x1F | gain << 5);
	if (reg == ADCOFFSET)
		return (uint8_t)inputs->adc_offset_mv;
	return has_quirk(chip->state, QUIRK_UNDEFINED_READS_JUNK) ? 0xA5 : 0;
}
