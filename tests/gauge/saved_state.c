/* What survives a restart. */
#include "gauge_fixture.h"

/* On the plateau, where the voltage alone would not find it again. */
static struct rig *lfp_at_63_pct(struct gauge_saved *memory)
{
	struct rig *rig = rig_new(CHEMISTRY_LFP, 4, 100);

	rig_run(rig, 0, MINUTE_S);
	rig_run(rig, -37, HOUR_S);
	cr_assert(gauge_save(&rig->gauge, memory));
	rig_flow(rig, 0, MINUTE_S);
	return rig;
}

static bool restart(struct rig *rig, const struct gauge_saved *memory, double elapsed_s)
{
	gauge_init(&rig->gauge, &rig->config);
	const bool taken = gauge_restore(&rig->gauge, memory, elapsed_s);

	rig_run(rig, 0, 1);
	return taken;
}

Test(memory, it_resumes_where_it_was)
{
	struct gauge_saved memory;
	struct rig *rig = lfp_at_63_pct(&memory);
	const struct gauge_report before = rig_report(rig);

	assert_near(before.soc_pct, 63, 2);
	for (int timed = 0; timed < 2; timed++) {
		cr_assert(restart(rig, &memory, timed ? MINUTE_S : NAN));
		assert_near(rig_report(rig).soc_pct, before.soc_pct, 1);
		rig_run(rig, 0, 10 * MINUTE_S);

		const struct gauge_report after = rig_report(rig);
		assert_near(after.soc_pct, 63, 2);
		cr_assert_lt(after.soc_uncertainty_pct, 10);
		assert_near(after.energy_out_wh, before.energy_out_wh, 0.01);
		assert_near(after.cell_mohm[3], before.cell_mohm[3], 0.001);
	}
}

Test(memory, the_voltage_overrules_it)
{
	struct gauge_saved memory;
	struct rig *rig = lfp_at_63_pct(&memory);

	rig_put_cells_at(rig, 6);
	cr_assert(restart(rig, &memory, NAN));
	assert_near(rig_report(rig).soc_pct, 6, 4);
}

Test(memory, under_another_config_only_the_totals_are_kept)
{
	for (int change = 0; change < 3; change++) {
		struct gauge_saved memory;
		struct rig *rig = lfp_at_63_pct(&memory);

		rig->config.capacity_uah *= change == 0 ? 2 : 1;
		rig->reading.cell_count = change == 1 ? 3 : 4;
		memory.soc_pct = change == 2 ? NAN : memory.soc_pct;
		restart(rig, &memory, 1);
		cr_assert_gt(rig_report(rig).soc_uncertainty_pct, 15);
		assert_near(rig_report(rig).energy_out_wh, memory.energy_out_wh, 0.01);
	}
}

Test(memory, any_one_number_may_be_ruined)
{
	static const double ruins[] = { NAN, INFINITY, -INFINITY, -1e300, 1e300, -1, 0 };
	struct gauge_saved memory;
	struct rig *rig = lfp_at_63_pct(&memory);
	size_t size = 0;

	for (size_t i = 0; i < gauge_field_count; i++) {
		size += sizeof(double) * (gauge_fields[i].per_cell ? CELLS_MAX : 1);
		for (size_t j = 0; j < COUNT_OF(ruins); j++) {
			struct gauge_saved ruined = memory;

			memcpy((char *)&ruined + gauge_fields[i].offset, &ruins[j], sizeof(double));
			restart(rig, &ruined, ruins[j]);
			rig_run(rig, 0, 20);
			const struct gauge_report report = rig_report(rig);
			cr_assert(report.soc_pct > 25 && report.soc_pct < 85, "%s = %g gives %g",
				  gauge_fields[i].name, ruins[j], report.soc_pct);
			cr_assert(isfinite(report.remaining_wh) && isfinite(report.cycles));
		}
	}
	cr_assert_eq(size, sizeof memory, "gauge_fields does not name every member");
}

/* Never yet off the plateau, so that the estimate is loose and each new look at the voltage moves it. */
Test(memory, an_unsure_gauge_resumes_without_a_jump)
{
	for (int soc_pct = 40; soc_pct <= 85; soc_pct += 5) {
		for (int moved_pct = -8; moved_pct <= 8; moved_pct += 4) {
			struct rig *rig = rig_new(CHEMISTRY_LFP, 4, soc_pct);
			struct gauge_saved memory;

			rig_run(rig, 0, 20);
			cr_assert(gauge_save(&rig->gauge, &memory));
			rig_put_cells_at(rig, soc_pct + moved_pct);
			cr_assert(restart(rig, &memory, 1));
			cr_expect_lt(fabs(rig_report(rig).soc_pct - memory.shown_pct), 0.5,
				     "%d%+d %%: %g became %g", soc_pct, moved_pct, memory.shown_pct,
				     rig_report(rig).soc_pct);
			rig->largest_jump_pct = 0;
			rig_run(rig, 0, 5 * MINUTE_S);
			cr_expect_leq(rig->largest_jump_pct, 0.501);
		}
	}
}

Test(memory, an_unsure_gauge_is_overruled_at_either_end)
{
	for (int soc_pct = 4; soc_pct <= 100; soc_pct += 96) {
		struct rig *rig = rig_new(CHEMISTRY_LFP, 4, 60);
		struct gauge_saved memory;

		rig_run(rig, 0, 20);
		cr_assert(gauge_save(&rig->gauge, &memory));
		rig_put_cells_at(rig, soc_pct);
		cr_assert(restart(rig, &memory, 1));
		assert_near(rig_report(rig).soc_pct, soc_pct, 4);
	}
}
