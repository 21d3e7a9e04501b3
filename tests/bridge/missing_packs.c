/* Losing sight of a pack never raises a limit, clears an alarm or lowers a counter. */
#include <math.h>
#include <unistd.h>

#include "bridge_fixture.h"
#include "rng.h"

#define OFF                                                                                                  \
	"'gates':{'charge':false,'discharge':false},'gates_known':true,'limits':{'charge_a':0,'discharge_a'" \
	":0}"
#define STUCK OFF ",'faults':[{'name':'gate_stuck'}]"

static double figure(enum figure which)
{
	return combined()->figures[which];
}

static const char *messages(void)
{
	static char text[4096];
	json_t *list = messages_to_json(combined(), snapshot.packs);

	text[json_dumpb(list, text, sizeof text - 1, 0)] = '\0';
	json_decref(list);
	return text;
}

static void add_random_pack(struct rng *rng)
{
	static const char *const states[] = {
		"",
		"",
		"",
		",'stage':'bulk'",
		",'stage':'float','full_charge_limits':{'charge_v':57,'charge_a':90}",
		",'gates':{'charge':false},'faults':[{'name':'overvoltage'}]",
		",'gates':{'discharge':false},'faults':[{'name':'undervoltage'}]",
	};

	add_pack("'current_a':%d,'limits':{'charge_a':%d,'discharge_a':%d,'charge_v':%d,'discharge_v':%d}%s",
		 (int)rng_below(rng, 81) - 40, (int)rng_below(rng, 11) * 10, (int)rng_below(rng, 11) * 10,
		 (int)rng_below(rng, 5) + 53, (int)rng_below(rng, 7) + 44, PICK(rng, states));
}

Test(missing_packs, no_loss_raises_a_limit_or_clears_an_alarm)
{
	for (uint64_t seed = 0; seed < 3000; seed++) {
		struct rng rng = { seed };

		clear_packs();
		for (int64_t count = 2 + rng_below(&rng, 4); count > 0; count--)
			add_random_pack(&rng);
		for (int i = 0; i < snapshot.pack_count; i++) {
			const struct battery before = *combined();

			pack_disconnect(&snapshot.packs[i]);
			combined();
			now_us += 3600 * MICRO;
			for (enum figure limit = CVL_V; limit < FIGURE_COUNT; limit++)
				cr_assert((limit == DVL_V ? -1 : 1) *
							  (figure(limit) - before.figures[limit]) <
						  1e-9,
					  "seed %d, pack %d: %s goes from %g to %g", (int)seed, i,
					  figure_kinds[limit].key, before.figures[limit], figure(limit));
			cr_assert_eq(before.alarms & ~combined()->alarms, 0, "seed %d", (int)seed);
		}
	}
}

Test(missing_packs, a_stuck_fet_stays_until_the_pack_says_otherwise)
{
	struct pack *stuck = add_pack(STUCK);

	add_pack("%s", "");
	pack_disconnect(stuck);
	expect_has(messages(), "Open that pack's breaker");
	for (int step = 0; step < 3; step++) {
		now_us += 3600 * MICRO;
		cr_expect(figure(CCL_A) == 0 && figure(DCL_A) == 0 &&
			  combined()->alarms == FAULT_BIT(FAULT_GATE_STUCK));
		/* A new daemon has no reading at first, and then waits for its store. */
		change_pack(stuck, step ? OFF : OFF ",'fresh':false");
	}
	change_pack(stuck, " ");
	cr_expect(figure(CCL_A) == 75 && combined()->alarms == 0);
}

Test(missing_packs, the_last_limit_stays_unless_the_pack_has_reported_its_fets_off)
{
	static const char *const last_words[] = { "'fresh':false,'gates_known':false", "'fresh':false," OFF,
						  "'stopping':true,'limits':{'charge_a':0}" };

	for (size_t i = 0; i < COUNT_OF(last_words); i++) {
		clear_packs();

		struct pack *weak = add_pack("'limits':{'charge_a':4}");

		add_pack("%s", "");
		assert_almost_eq(figure(CCL_A), 6);
		change_pack(weak, last_words[i]);
		assert_almost_eq(figure(CCL_A), 6);
		assert_almost_eq(figure(DCL_A), 100);
		pack_disconnect(weak);
		now_us += 61 * MICRO;
		assert_almost_eq(figure(CCL_A), i ? 50 : 6);
		cr_expect_eq(strstr(messages(), "p1 gives no readings") != NULL, i == 0);
	}
}

Test(missing_packs, a_restart_is_no_step_in_the_soc_but_a_long_absence_is)
{
	static const char *const restart[] = { "'stopping':true", "'fresh':false," OFF, "'soc_pct':null," OFF,
					       "'soc_pct':null" };
	struct pack *large = add_pack("'soc_pct':90,'capacity_ah':300");

	add_pack("'soc_pct':10");
	assert_almost_eq(figure(SOC_PCT), 70);
	for (size_t i = 0; i < COUNT_OF(restart); i++) {
		pack_disconnect(large);
		assert_almost_eq(figure(SOC_PCT), 70);
		now_us += 4 * MICRO;
		change_pack(large, restart[i]);
		assert_almost_eq(figure(SOC_PCT), 70);
	}
	pack_disconnect(large);
	now_us += 5 * MICRO;
	assert_almost_eq(figure(SOC_PCT), 10);
}

static double energy_after(struct pack *pack, double reported_wh)
{
	char field[64];

	snprintf(field, sizeof field, "'energy_in_wh':%g", reported_wh);
	change_pack(pack, field);
	return figure(ENERGY_IN_WH);
}

Test(missing_packs, a_total_counts_on_after_a_crash_and_a_late_store_counts_once)
{
	struct pack *pack = add_pack("'energy_in_wh':50000,'cycles':7");

	assert_almost_eq(energy_after(pack, 49900), 50000);
	assert_almost_eq(energy_after(pack, 49910), 50010);
	assert_almost_eq(energy_after(pack, 0), 50010);
	assert_almost_eq(energy_after(pack, 5), 50015);
	assert_almost_eq(energy_after(pack, 49915), 50015);
	assert_almost_eq(energy_after(pack, 49916), 50016);
	add_pack("'cycles':2");
	pack_disconnect(pack);
	assert_almost_eq(figure(CYCLES), 7);
}

Test(missing_packs, the_state_file_carries_a_stuck_fet_and_a_total_to_the_next_bridge, .init = enter_scratch,
     .fini = remove_scratch)
{
	struct state_file file = { "state" };
	struct pack *pack = add_pack("'energy_in_wh':100");
	struct error error;

	cr_assert(state_file_load(&file, pack, 1, &error) && state_file_save(&file, pack, 1, &error));
	cr_expect(access("state", F_OK) != 0, "there is nothing to keep yet");
	change_pack(pack, "'energy_in_wh':90," STUCK);
	cr_assert(state_file_save(&file, pack, 1, &error));
	json_decref(file.saved);

	json_decref(pack->status);
	*pack = pack_new("p1");
	cr_assert(state_file_load(&file, pack, 1, &error));
	cr_expect(combined()->alarms & FAULT_BIT(FAULT_GATE_STUCK));
	assert_almost_eq(energy_after(pack, 91), 101);
	json_decref(file.saved);

	write_text("state", "{\"p1\":");
	cr_expect(!state_file_load(&file, pack, 1, &error) && strstr(error.text, "cannot read state"));
	file.path = "missing/state";
	cr_expect(!state_file_save(&file, pack, 1, &error) && strstr(error.text, "site.state_file"));
}

Test(missing_packs, the_state_file_may_have_no_version_but_a_newer_one_is_left_alone, .init = enter_scratch,
     .fini = remove_scratch)
{
	static const char newer[] = "{\"format.version\":2,\"battery\":{\"charge_a\":5}}";
	struct state_file file = { "state" };
	struct pack *pack = add_pack("%s", "");
	struct error error;

	write_text("state", "{\"battery\":{\"charge_a\":5}}");
	cr_assert(state_file_load(&file, pack, 1, &error));
	cr_expect_eq(file.caps[CAP_CHARGE_A], 5);
	change_pack(pack, STUCK);
	cr_assert(state_file_save(&file, pack, 1, &error));
	expect_has(read_text("state"), "\"format.version\":1");
	json_decref(file.saved);

	write_text("state", newer);
	cr_expect(!state_file_load(&file, pack, 1, &error) && strstr(error.text, "a newer bmsd-bridge"));
	cr_expect(isnan(file.caps[CAP_CHARGE_A]));
	change_pack(pack, STUCK);
	state_file_save(&file, pack, 1, &error);
	cr_expect_str_eq(read_text("state"), newer);
}

/* Returns the fuller of two packs, whose mean is at the cap. */
static struct pack *add_packs_at_soc_cap(void)
{
	struct pack *fuller = add_pack("'soc_pct':90");

	add_pack("'soc_pct':70");
	snapshot.battery.caps[CAP_MAX_SOC_PCT] = 80;
	cr_assert_eq(figure(CCL_A), 0);
	return fuller;
}

Test(missing_packs, losing_the_fuller_pack_does_not_lift_the_stop_at_a_soc_cap)
{
	pack_disconnect(add_packs_at_soc_cap());
	for (; now_us < 120 * MICRO; now_us += MICRO)
		cr_assert_eq(figure(CCL_A), 0, "after %d s", (int)(now_us / MICRO));
	assert_almost_eq(figure(SOC_PCT), 70);
	expect_has(messages(), "Pack p1 gives no readings");

	change_pack(&snapshot.packs[1], "'soc_pct':63");
	cr_expect_gt(figure(CCL_A), 0,
		     "the mean with the missing pack's last SoC is 3.5 points under the cap");
	change_pack(&snapshot.packs[1], "'soc_pct':71");
	cr_expect_eq(figure(CCL_A), 0);
	snapshot.battery.caps[CAP_MAX_SOC_PCT] = NAN;
	cr_expect_gt(figure(CCL_A), 0);
}

Test(missing_packs, a_pack_that_reported_its_fets_off_counts_towards_a_soc_cap_for_a_minute)
{
	struct pack *fuller = add_packs_at_soc_cap();

	change_pack(fuller, "'soc_pct':90," OFF);
	combined();
	pack_disconnect(fuller);
	now_us += 59 * MICRO;
	cr_expect_eq(figure(CCL_A), 0);
	now_us += 2 * MICRO;
	cr_expect_gt(figure(CCL_A), 0);
}
