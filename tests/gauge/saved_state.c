/* What survives a restart. */
#include "gauge_fixture.h"

/* On the plateau, where the voltage alone would not find it again. */
static struct gauge_fixture *lfp_at_63_pct(struct gauge_saved *memory)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 100);

	fixture_run(fixture, 0, MINUTE_S);
	fixture_run(fixture, -37, HOUR_S);
	cr_assert(gauge_save(&fixture->gauge, memory));
	fixture_flow(fixture, 0, MINUTE_S);
	return fixture;
}

static bool restart(struct gauge_fixture *fixture, const struct gauge_saved *memory, double elapsed_s)
{
	gauge_init(&fixture->gauge, &fixture->config);
	const bool taken = gauge_restore(&fixture->gauge, memory, elapsed_s);

	fixture_run(fixture, 0, 1);
	return taken;
}

Test(saved_state, it_resumes_where_it_was)
{
	struct gauge_saved memory;
	struct gauge_fixture *fixture = lfp_at_63_pct(&memory);
	const struct gauge_report before = fixture_report(fixture);

	assert_near(before.soc_pct, 63, 2);
	for (int timed = 0; timed < 2; timed++) {
		cr_assert(restart(fixture, &memory, timed ? MINUTE_S : NAN));
		assert_near(fixture_report(fixture).soc_pct, before.soc_pct, 1);
		fixture_run(fixture, 0, 10 * MINUTE_S);

		const struct gauge_report after = fixture_report(fixture);
		assert_near(after.soc_pct, 63, 2);
		cr_assert_lt(after.soc_uncertainty_pct, 10);
		assert_near(after.energy_out_wh, before.energy_out_wh, 0.01);
		assert_near(after.cell_mohm[3], before.cell_mohm[3], 0.001);
	}
}

Test(saved_state, the_voltage_overrules_it)
{
	struct gauge_saved memory;
	struct gauge_fixture *fixture = lfp_at_63_pct(&memory);

	fixture_put_cells_at(fixture, 6);
	cr_assert(restart(fixture, &memory, NAN));
	assert_near(fixture_report(fixture).soc_pct, 6, 4);
}

Test(saved_state, for_another_pack_only_the_totals_are_kept)
{
	for (int change = 0; change < 3; change++) {
		struct gauge_saved memory;
		struct gauge_fixture *fixture = lfp_at_63_pct(&memory);

		memory.chemistry = change == 0 ? CHEMISTRY_NMC : memory.chemistry;
		fixture->reading.cell_count = change == 1 ? 3 : 4;
		memory.soc_pct = change == 2 ? NAN : memory.soc_pct;
		restart(fixture, &memory, 1);
		cr_assert_gt(fixture_report(fixture).soc_uncertainty_pct, 15);
		assert_near(fixture_report(fixture).energy_out_wh, memory.energy_out_wh, 0.01);
	}
}

Test(saved_state, any_one_number_may_be_ruined)
{
	static const double ruins[] = { NAN, INFINITY, -INFINITY, -1e300, 1e300, -1, 0 };
	struct gauge_saved memory;
	struct gauge_fixture *fixture = lfp_at_63_pct(&memory);
	size_t size = 0;

	for (size_t i = 0; i < gauge_field_count; i++) {
		size += sizeof(double) * gauge_fields[i].count;
		for (size_t j = 0; j < COUNT_OF(ruins); j++) {
			struct gauge_saved ruined = memory;

			memcpy((char *)&ruined + gauge_fields[i].offset, &ruins[j], sizeof(double));
			restart(fixture, &ruined, ruins[j]);
			fixture_run(fixture, 0, 20);
			const struct gauge_report report = fixture_report(fixture);
			cr_assert(report.soc_pct > 25 && report.soc_pct < 85, "%s = %g gives %g",
				  gauge_fields[i].name, ruins[j], report.soc_pct);
			cr_assert(isfinite(report.remaining_wh) && isfinite(report.cycles));
		}
	}
	cr_assert_eq(size, sizeof memory, "gauge_fields does not name every member");
}

/* Never yet off the plateau, so that the estimate is loose and each new look at the voltage moves it. */
Test(saved_state, an_unsure_gauge_resumes_without_a_jump)
{
	for (int soc_pct = 40; soc_pct <= 85; soc_pct += 5) {
		for (int moved_pct = -8; moved_pct <= 8; moved_pct += 4) {
			struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, soc_pct);
			struct gauge_saved memory;

			fixture_run(fixture, 0, 20);
			cr_assert(gauge_save(&fixture->gauge, &memory));
			fixture_put_cells_at(fixture, soc_pct + moved_pct);
			cr_assert(restart(fixture, &memory, 1));
			cr_expect_lt(fabs(fixture_report(fixture).soc_pct - memory.shown_pct), 0.5,
				     "%d%+d %%: %g became %g", soc_pct, moved_pct, memory.shown_pct,
				     fixture_report(fixture).soc_pct);
			fixture->largest_jump_pct = 0;
			fixture_run(fixture, 0, 5 * MINUTE_S);
			cr_expect_leq(fixture->largest_jump_pct, 0.501);
		}
	}
}

Test(saved_state, an_unsure_gauge_is_overruled_at_either_end)
{
	for (int soc_pct = 4; soc_pct <= 100; soc_pct += 96) {
		struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 60);
		struct gauge_saved memory;

		fixture_run(fixture, 0, 20);
		cr_assert(gauge_save(&fixture->gauge, &memory));
		fixture_put_cells_at(fixture, soc_pct);
		cr_assert(restart(fixture, &memory, 1));
		assert_near(fixture_report(fixture).soc_pct, soc_pct, 4);
	}
}

Test(saved_state, editing_the_capacity_keeps_the_percentage)
{
	static const int capacities_ah[] = { 101, 80, 200 };

	for (size_t i = 0; i < COUNT_OF(capacities_ah); i++) {
		struct gauge_saved memory;
		struct gauge_fixture *fixture = lfp_at_63_pct(&memory);

		fixture->config.capacity_uah = capacities_ah[i] * MICRO;
		cr_assert(restart(fixture, &memory, 1));
		assert_near(fixture_report(fixture).soc_pct, memory.shown_pct, 0.1);
		assert_near(fixture_report(fixture).remaining_ah, 0.63 * capacities_ah[i],
			    0.03 * capacities_ah[i]);
		fixture_run(fixture, 0, HOUR_S);
		assert_near(fixture_report(fixture).soc_pct, memory.shown_pct, i == 0 ? 1 : 10);
	}
}

Test(saved_state, the_first_releases_charge_is_kept_but_not_what_it_learnt)
{
	struct gauge_saved memory;
	struct gauge_fixture *fixture = lfp_at_63_pct(&memory);

	memory.kind_weight[0] = memory.full_pct = NAN;
	for (int kind = 0; kind < GAUGE_PACK_KINDS; kind++)
		memory.kind_gain[kind] = 2;
	cr_assert(restart(fixture, &memory, 1));
	assert_near(fixture_report(fixture).soc_pct, memory.shown_pct, 0.1);
	assert_near(fixture_report(fixture).cycles, 0.37, 0.01);
	cr_assert(isnan(fixture_report(fixture).health_pct));
	fixture_run(fixture, -20, HOUR_S);
	assert_near(fixture_report(fixture).soc_pct, 43, 4);
}

Test(saved_state, restarts_make_it_no_surer)
{
	for (enum chemistry chemistry = CHEMISTRY_NMC; chemistry <= CHEMISTRY_LTO; chemistry++) {
		struct gauge_fixture *fixture = fixture_new(chemistry, 4, 55);
		struct gauge_saved memory;

		fixture_run(fixture, 0, 10 * MINUTE_S);
		const struct gauge_report before = fixture_report(fixture);
		for (int restarts = 0; restarts < 30; restarts++) {
			cr_assert(gauge_save(&fixture->gauge, &memory) && restart(fixture, &memory, 1));
			fixture_run(fixture, 0, MINUTE_S);
		}

		const struct gauge_report after = fixture_report(fixture);
		assert_near(after.soc_uncertainty_pct, before.soc_uncertainty_pct,
			    before.soc_uncertainty_pct / 2);
		assert_near(after.soc_pct, before.soc_pct, 3);
		cr_assert(isnan(after.health_pct) && isnan(after.current_offset_a));
	}
}

Test(saved_state, it_learns_although_it_restarts_every_day)
{
	struct gauge_fixture *fixture = fixture_new(CHEMISTRY_LFP, 4, 2);
	struct gauge_saved memory;

	fixture->capacity_ah = 80;
	fixture->offset_a = 0.3;
	fixture->step_s = 30;
	for (int day = 0; day < 8; day++) {
		fixture_day(fixture, 98);
		cr_assert(gauge_save(&fixture->gauge, &memory) && restart(fixture, &memory, 1));
	}
	fixture_run(fixture, 0, MINUTE_S);
	assert_near(fixture_report(fixture).health_pct, 80, 4);
	assert_near(fixture_report(fixture).current_offset_a, 0.3, 0.1);
	fixture_run(fixture, 8, 6 * HOUR_S);
	assert_near(fixture_report(fixture).soc_pct, 62, 3);
}
