/* The gauge, the limits, the history and the host's own supply, on a pack of 16 LFP cells. */
#include <math.h>

#include "daemon_fixture.h"

#define DATABASE "state/pack/simulated.db"

TestSuite(gauge, .init = fixture_prepare, .fini = fixture_finish);

static void configure(double capacity_ah, const char *rest)
{
	char text[512];

	snprintf(text, sizeof text,
		 "profile = \"CM1361-GAT\"; afe = { chip = \"bq76952\"; bus = \"sim\"; };\n"
		 "pack = { cells = 16; shunt_mohm = 0.25; chemistry = \"lfp\"; capacity_ah = %g; };\n%s\n",
		 capacity_ah, rest);
	write_text("conf", text);
}

static double now(const char *key)
{
	return number_in(bmsctl("--json"), key);
}

static void start(double capacity_ah, const char *rest)
{
	configure(capacity_ah, rest);
	daemon_start();
	await(status_has(BOTH_ON) && !status_has("\"soc_pct\":null"));
}

static double history_total(const char *key)
{
	char wanted[32];
	double total = 0;

	snprintf(wanted, sizeof wanted, "\"%s\":", key);
	for (const char *at = bmsctl("history --json"); (at = strstr(at, wanted)); at++)
		total += number_in(at, key);
	return total;
}

Test(gauge, silence_stops_the_count_and_the_limits)
{
	start(100, "sim = { charger_a = 20; };");
	await(now("energy_in_wh") > 0);
	bmsctl("sim bus=dead");
	await(status_has("\"name\":\"stale\""));
	sleep(2);
	const char *status = bmsctl("--json");
	double soc_pct = number_in(status, "soc_pct"), energy_wh = number_in(status, "energy_in_wh");
	expect_has(status, "\"charge_a\":0.0");
	expect_has(status, "\"discharge_a\":0.0");
	expect_has(status, "\"time_to_full_s\":null");
	cr_expect_gt(number_in(status, "charge_v"), 50);
	double measured_s = history_total("measured_s");
	sleep(3);
	cr_expect_eq(now("soc_pct"), soc_pct);
	cr_expect_eq(now("energy_in_wh"), energy_wh);
	expect_has(bmsctl(""), "OLD DATA");
	expect_has(bmsctl("check"), "BMSD CRITICAL");

	cr_expect_eq(history_total("measured_s"), measured_s);
	bmsctl("sim bus=ok");
	await(now("energy_in_wh") > energy_wh);
	cr_expect_leq(now("energy_in_wh"), history_total("measured_s") * 20 * 53.5 / 3600);
}

Test(gauge, a_stall_is_not_counted)
{
	int64_t began_us = monotonic_us();

	start(100, "sim = { load_a = 20; };");
	kill(daemon_pid, SIGSTOP);
	sleep(3);
	kill(daemon_pid, SIGCONT);
	sleep(3);
	double measured_s = history_total("measured_s");
	cr_expect_lt(measured_s, (double)(monotonic_us() - began_us) / MICRO - 3);
}

Test(gauge, lost_charge_resumes_or_says_that_it_is_unsure)
{
	static const char *const accidents[] = { "truncate -s 0 " DATABASE, "truncate -s 6000 " DATABASE };

	/* From the top, where the voltage tells, down to the plateau, where it does not. */
	start(0.3, "sim = { soc_pct = 100; };");
	bmsctl("sim load_a=25");
	await(now("soc_pct") < 66);
	bmsctl("sim load_a=0");
	sleep(7); /* the gauge takes charge into its memory every 5 s, which at this rate is 11 points */
	double soc_pct = now("soc_pct"), energy_wh = now("energy_out_wh");
	char sim_config[64];
	snprintf(sim_config, sizeof sim_config, "sim = { soc_pct = %.1f; };",
		 number_in(bmsctl("--json sim"), "soc_pct"));
	daemon_stop(SIGKILL);
	start(0.3, sim_config);
	double unsure_pct = now("soc_uncertainty_pct");
	cr_expect_float_eq(now("soc_pct"), soc_pct, 3);
	cr_expect_gt(now("energy_out_wh"), energy_wh / 2);

	for (size_t i = 0; i < COUNT_OF(accidents); i++) {
		daemon_stop(SIGKILL);
		shell("%s", accidents[i]);
		start(0.3, sim_config);
		cr_expect_gt(now("soc_uncertainty_pct"), fmax(unsure_pct, 10));
		cr_expect_eq(now("energy_out_wh"), 0);
		await(*shell("find " DATABASE " -size +8k"));
	}
	await(status_has("The store was corrupt"));
}

Test(gauge, stop_charging_zeroes_the_current_and_never_the_voltage)
{
	static const char *const causes[][3] = {
		{ "hold charge", "resume", "\"name\":\"manual\"" },
		{ "sim temp1_c=-5", "sim temp1_c=25", "\"name\":\"charge_cold\"" },
		{ "sim cell3_v=3.7", "sim cell3_v=auto", "\"name\":\"overvoltage\"" }
	};

	start(100, "sim = { charger_a = 20; };");
	cr_expect_eq(now("charge_a"), 50);
	for (size_t i = 0; i < COUNT_OF(causes); i++) {
		bmsctl("%s", causes[i][0]);
		await(status_has(causes[i][2]));
		const char *status = bmsctl("--json");
		expect_has(status, "\"charge_a\":0.0,");
		cr_expect_float_eq(number_in(status, "charge_v"), number_in(status, "pack_v"), 1);
		cr_expect_gt(number_in(status, "discharge_a"), 0);
		bmsctl("%s", causes[i][1]);
		await(now("charge_a") > 0);
	}
}

Test(gauge, a_reload_changes_the_limits_and_the_capacity_and_keeps_the_totals)
{
	start(100, "sim = { load_a = 20; };");
	await(now("energy_out_wh") > 0);
	double energy_wh = now("energy_out_wh");
	configure(200, "sim = { load_a = 20; }; inverter = { charge_a = 12; charge_cell_v = 3.45; };");
	expect_has(bmsctl("reload --json"), "\"needs_restart\":[]");
	cr_expect_eq(now("charge_a"), 12);
	cr_expect_eq(now("charge_v"), 55.2);
	cr_expect_geq(now("energy_out_wh"), energy_wh);
	await(now("remaining_ah") > 70);
}

Test(gauge, history_is_there_at_once_and_after_a_restart)
{
	start(100, "");
	cr_expect_geq(count_of(bmsctl("history --json"), "pack_v"), 1);
	bmsctl("sim cell7_v=2.2");
	await(status_has("\"name\":\"undervoltage\""));
	expect_has(bmsctl("why"), "-- limit 2.3");
	expect_has(bmsctl("why"), "^ trip");
	daemon_stop(SIGTERM);
	daemon_start();
	expect_has(bmsctl("history 1h --json"), "\"cell_min_v\":2.2,");
	expect_has(bmsctl("history --csv"), ",2.2,3.3,25,25,");
	expect_has(bmsctl("history"), "2.200   3.300");
	expect_has(bmsctl("history"), "Lowest and highest cell");
}

Test(gauge, own_supply_saves_and_asks_once_a_dip_has_tripped)
{
	start(100, "host = { fed_by_pack = true; }; sim = { load_a = 0.1; };");
	cr_expect_not(strstr(bmsctl("hold charge"), "own power"));
	expect_has(shell("bmsctl --socket socket hold discharge 2>&1 >/dev/null"), "cuts its own power");
	expect_has(bmsctl("hold"), "cuts its own power");
	expect_has(bmsctl("lock"), "cuts its own power");
	bmsctl("unlock");
	bmsctl("resume");
	await(status_has(BOTH_ON));
	bmsctl("sim cell7_v=2.2");
	await(access("socket.simulated-poweroff", F_OK) == 0 && status_has("\"name\":\"undervoltage\""));
	await(strstr(shell("cat log"), "powering the host off"));
	expect_has(shell("grep -o 'powering the host off\\|undervoltage tripped' log"), "tripped\npowering");
	daemon_stop(SIGKILL);
	daemon_start();
	cr_expect_neq(access("socket.simulated-poweroff", F_OK), 0);
	expect_has(bmsctl("history --json"), "\"cell_min_v\":2.2,");
}

/* The charger and the long delay rule out both reasons for a power-off, which would save the store too. */
Test(gauge, own_supply_only_saves_in_a_dip_that_trips_nothing)
{
	start(100, "host = { fed_by_pack = true; }; sim = { charger_a = 1; };"
		   "limits = { undervoltage = { delay_ms = 50000; }; };");
	bmsctl("sim cell7_v=2.2");
	await(strstr(bmsctl("history --json"), "\"cell_min_v\":2.2,"));
	sleep(1);
	cr_expect_neq(access("socket.simulated-poweroff", F_OK), 0);
	daemon_stop(SIGKILL);
	daemon_start();
	expect_has(bmsctl("history --json"), "\"cell_min_v\":2.2,");
}

Test(gauge, the_charge_stage_is_shown_and_survives_a_crash)
{
	start(100, "inverter = { stages = true; max_soc_pct = 80; }; sim = { soc_pct = 100; };");
	await(status_has("\"stage\":\"absorption\"") && status_has("\"stopped_by_soc\":{\"charge\":true"));
	expect_has(bmsctl(""), "absorption, until the current stays under 2 A");
	expect_has(bmsctl(""), "charging, by inverter.max_soc_pct");
	await(strstr(shell("grep -ac 'charge_stage\":2' " DATABASE " && echo saved"), "saved"));
	bmsctl("resume"); /* The reply waits for the store, so the write above is then complete. */
	daemon_stop(SIGKILL);

	/* At this state of charge, a daemon that had forgotten the stage would be in bulk. */
	start(100, "inverter = { stages = true; }; sim = { soc_pct = 97; };");
	cr_expect(status_has("\"stage\":\"absorption\""));
	daemon_stop(SIGTERM);
	start(100, "");
	cr_expect(status_has("\"stage\":null,\"stage_waits_for\":null"));
}
