/* The BQ769x0's converters, and the registers that show their results. */
#include <string.h>

#include "sim/sim_bq769x0_private.h"

#define FRAME_US (250 * MILLI)
#define FIRST_CC_US (400 * MILLI)
#define CELL_CODE_MAX 0x3DE1
#define SHORTED_CODE 5
#define TS_STEP_V 382e-6
#define CC_STEP_V 8.44e-6
#define CC_MAX 32000
#define CC_SHIFT 30 /* counts, while CC_CFG is not set */
#define LEAK_V_PER_PASS 0.005

int64_t x0_frame_us(const struct x0 *x0)
{
	const int sign = has_quirk(x0->world, X0_CLOCK_IS_SLOW) - has_quirk(x0->world, X0_CLOCK_IS_FAST);

	return FRAME_US + sign * FRAME_US * 35 / 1000;
}

/* A group that balances bleeds for most of its frame, and then converts in short windows. */
static void schedule_window(struct x0 *x0, int index)
{
	struct x0_group *group = &x0->groups[index];
	const int64_t frame_us = x0_frame_us(x0);

	if (group->input == 0)
		group->balancing = x0->reg[CELLBAL1 + index];
	const int64_t window_us = frame_us / (group->balancing ? 20 : 5);

	group->window_end_us = group->frame_us + frame_us -
			       (X0_GROUP_INPUTS - 1 - group->input) * frame_us / (group->balancing ? 20 : 5);
	group->window_start_us = group->input == 0 ? group->window_end_us - window_us : NEVER;
}

void x0_start_converters(struct x0 *x0)
{
	static const int64_t start_ms[X0_GROUPS] = { 0, 20, 235 }; /* the groups are out of step */

	for (int index = 0; index < X0_GROUPS; index++) {
		x0->groups[index].frame_us = x0->world->now_us + start_ms[index] * MILLI;
		schedule_window(x0, index);
	}
	x0->pass_us = x0->world->now_us + x0_frame_us(x0) / 2;
}

static bool converts(const struct x0 *x0)
{
	return (x0->reg[SYS_CTRL1] & ADC_EN) && x0->world->scene.adc != ADC_FROZEN;
}

static uint16_t convert_cell(struct world *world, int input, double current_a)
{
	if (world->scene.adc == ADC_STUCK)
		input -= input % X0_GROUP_INPUTS;
	if (world->cell_on_input[input] < 0)
		return SHORTED_CODE;
	const double uv =
		sense_convert_input_v(world, input, current_a) * 1e6 - world->scene.adc_offset_mv * 1e3;

	return (uint16_t)clamp(uv / world->scene.adc_gain_uv + 0.5, 0, CELL_CODE_MAX);
}

static void end_window(struct x0 *x0, int index)
{
	struct world *world = x0->world;
	struct x0_group *group = &x0->groups[index];
	const int input = index * X0_GROUP_INPUTS + group->input;
	const double current_a = sense_mean_a(world, &group->meter, group->window_end_us);

	if (converts(x0) && !sense_input_frozen(world, input))
		group->hops[index].cells[group->input] = convert_cell(world, input, current_a);
	group->input = (group->input + 1) % X0_GROUP_INPUTS;
	if (group->input == 0)
		group->frame_us = group->window_end_us;
	schedule_window(x0, index);
}

void x0_convert(struct world *world)
{
	struct x0 *x0 = world->chip;

	for (int index = 0; x0->awake && index < x0->group_count; index++) {
		struct x0_group *group = &x0->groups[index];

		while (min64(group->window_start_us, group->window_end_us) <= world->now_us) {
			if (group->window_start_us == NEVER) {
				end_window(x0, index);
			} else {
				sense_mean_a(world, &group->meter, group->window_start_us);
				group->window_start_us = NEVER;
			}
		}
	}
}

static uint16_t convert_temperature(struct x0 *x0, int pin)
{
	struct world *world = x0->world;
	const bool held_high = pin == 0 && world->truth.outputs[LINE_BOOT];
	const double ratio =
		held_high ? 1 : sense_divider_ratio(world, sense_thermistor_ohm(world, pin), 10e3);
	const double step_v = TS_STEP_V / sense_adc_gain(world);

	if (world->scene.adc == ADC_ZERO)
		return 0;
	if (!(x0->reg[SYS_CTRL1] & TEMP_SEL))
		return (uint16_t)lround((1.2 - (world->scene.die_temp_c - ROOM_C) * 0.0042) / step_v);
	return (uint16_t)lround(ratio * 3.3 / step_v + (ratio == 1 ? world_noise(world, 3) : 0));
}

void x0_pass_results(struct x0 *x0)
{
	struct world *world = x0->world;

	x0->pass_us += x0_frame_us(x0) / 2;
	x0->passes++;
	for (int index = 0; index < x0->group_count; index++) {
		struct x0_results *hops = x0->groups[index].hops;

		if (converts(x0) && x0->passes % 16 == 2)
			hops[index].temperature = convert_temperature(x0, index);
		memmove(hops, hops + 1, (size_t)index * sizeof *hops);
		if (!(x0->reg[SYS_CTRL1] & ADC_EN) && has_quirk(world, X0_ADC_OFF_CLEARS_RESULTS))
			memset(hops, 0, X0_GROUPS * sizeof *hops);
	}
	if (!has_quirk(world, X0_OPEN_WIRE_HOLDS_ITS_VOLTAGE))
		pack_sink_open_wires(world, LEAK_V_PER_PASS);
}

int64_t x0_count_charge(struct x0 *x0)
{
	struct world *world = x0->world;

	if (world->now_us >= x0->cc_due_us && world->scene.adc != ADC_FROZEN) {
		const double shunt_v = sense_count_shunt_v(world, &x0->cc_meter);

		x0->cc = (uint16_t)lround(clamp(
			shunt_v / CC_STEP_V + (x0->reg[CC_CFG] == 0x19 ? 0 : CC_SHIFT), -CC_MAX, CC_MAX));
		x0->reg[SYS_STAT] |= BIT(STAT_CC_READY);
		x0->reg[SYS_CTRL2] &= (uint8_t)~CC_ONESHOT;
	}
	if (!(x0->reg[SYS_CTRL2] & (CC_EN | CC_ONESHOT))) {
		x0->cc_due_us = NEVER;
	} else if (x0->cc_due_us == NEVER || world->now_us >= x0->cc_due_us) {
		sense_count_shunt_v(world, &x0->cc_meter);
		x0->cc_due_us = max64(world->now_us + x0_frame_us(x0), x0->booted_us + FIRST_CC_US);
	}
	return x0->cc_due_us;
}

unsigned x0_cell_code(const struct x0 *x0, int input)
{
	if ((x0->reg[SYS_STAT] & BIT(STAT_XREADY)) && has_quirk(x0->world, X0_XREADY_ZEROES_CELLS))
		return 0;
	return x0->groups[input / X0_GROUP_INPUTS].hops[0].cells[input % X0_GROUP_INPUTS];
}

static unsigned result_word(const struct x0 *x0, unsigned reg)
{
	unsigned sum = 0;

	if (reg < BAT)
		return x0_cell_code(x0, (int)(reg - VC1) / 2);
	if (reg >= CC)
		return x0->cc;
	if (reg >= TS1)
		return x0->groups[(reg - TS1) / 2].hops[0].temperature;
	for (int input = 0; input < x0->group_count * X0_GROUP_INPUTS; input++)
		sum += x0_cell_code(x0, input);
	return sum / 4;
}

uint8_t x0_result(const struct x0 *x0, unsigned reg)
{
	const struct scene *scene = &x0->world->scene;
	const unsigned gain = (unsigned)scene->adc_gain_uv - 365;

	if (reg < X0_REGISTERS)
		return (uint8_t)(result_word(x0, reg) >> (reg % 2 ? 0 : 8));
	/* The bits round the gain are undefined, and here all ones. */
	if (reg == ADCGAIN1)
		return (uint8_t)(0xF3 | gain >> 3 << 2);
	if (reg == ADCGAIN2)
		return (uint8_t)(0x1F | gain << 5);
	if (reg == ADCOFFSET)
		return (uint8_t)scene->adc_offset_mv;
	return has_quirk(x0->world, X0_UNDEFINED_READS_JUNK) ? 0xA5 : 0;
}
