/* Prints the timeline, and gathers the totals and peaks for the summary. */
#include "replay/report.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "decimal.h"
#include "json_build.h"
#include "log/describe.h"
#include "units.h"

static void active_time_set(struct active_time *timer, bool active, int64_t time_us)
{
	if (active == timer->active)
		return;
	timer->active = active;
	timer->count += active;
	if (!active)
		timer->total_us += time_us - timer->since_us;
	timer->since_us = time_us;
}

static int64_t active_total_us(const struct active_time *timer, int64_t end_us)
{
	return timer->total_us + (timer->active ? end_us - timer->since_us : 0);
}

/* The time is formatted by hand, since a double cannot hold a Unix time to the microsecond. */
static bool print_json_line(int64_t time_us, json_t *object)
{
	struct decimal time = decimal_format(time_us, 6);
	char *text = json_dumps(object, JSON_FLAGS | JSON_EMBED);
	bool made = text != NULL;

	if (made)
		printf("{\"time_s\":%s%s,%s}\n", time.text, strchr(time.text, '.') ? "" : ".0", text);
	free(text);
	json_decref(object);
	return made;
}

/* Times are aligned on the decimal point, and have at least three decimal places. */
static void print_line(int64_t time_us, const char *lead, const char *text)
{
	struct decimal time = decimal_format(time_us, 6);
	int whole = (int)strcspn(time.text, ".");
	const char *places = time.text + whole + (time.text[whole] == '.');

	printf("%6.*s.%s%.*s s  %s%s\n", whole, time.text, places, (int)max64(3 - (int64_t)strlen(places), 0),
	       "000", lead, text);
}

void report_event(struct run_report *report, const struct event *event)
{
	int protector = event->source == SOURCE_SECONDARY ? SECONDARY : PRIMARY;

	if (event->kind == EVENT_TRIP || event->kind == EVENT_RELEASE)
		active_time_set(&report->faults[protector][event->fault], event->kind == EVENT_TRIP,
				event->time_us);
	if (event->kind == EVENT_FETS && protector == PRIMARY) {
		active_time_set(&report->charge_on, event->fets & FET_CHARGE, event->time_us);
		active_time_set(&report->discharge_on, event->fets & FET_DISCHARGE, event->time_us);
	}

	const bool unknown = event->kind == EVENT_FETS && protector == PRIMARY && report->fets_unknown;
	if (!report->json) {
		print_line(event->time_us, "",
			   unknown ? "charge unknown, discharge unknown" : describe_event(event).text);
		return;
	}
	json_t *object = event_to_json(event);
	if (unknown)
		json_put(&object, "gates_known", json_false());
	report->lost_event |= !print_json_line(event->time_us, object);
}

void report_notice(struct run_report *report, int64_t time_us, const struct timeline_notice *notice)
{
	if (report->json)
		report->lost_event |= !print_json_line(
			time_us, json_pack("{ss ss* ss* ss* so* ss}", "event", notice->event, "warning",
					   notice->warning, "stage", notice->stage, "output", notice->output,
					   "on", notice->output ? json_boolean(notice->on) : NULL, "message",
					   notice->message));
	else
		print_line(time_us, notice->lead, notice->message);
}

static void widen(struct peak_range *range, const struct extremes *now, int64_t time_us)
{
	if (!now->lowest_at)
		return;
	range_widen(range, (struct report_peak){ now->lowest, time_us, now->lowest_at });
	range_widen(range, (struct report_peak){ now->highest, time_us, now->highest_at });
}

void report_reading(struct run_report *report, int64_t time_us, const struct rule_inputs *inputs)
{
	widen(&report->cells, &inputs->cells, time_us);
	widen(&report->current, &inputs->current, time_us);
	widen(&report->sensors, &inputs->sensors, time_us);
}

static struct short_text duration(int64_t duration_us)
{
	int64_t seconds = (duration_us + MICRO / 2) / MICRO, minutes = (seconds + 30) / 60;
	struct short_text words;

	if (seconds < 120)
		snprintf(words.text, sizeof words.text, "%s s",
			 decimal_format(duration_us, seconds ? 3 : 6).text);
	else if (seconds < 3600)
		snprintf(words.text, sizeof words.text, "%" PRId64 " min %" PRId64 " s", seconds / 60,
			 seconds % 60);
	else
		snprintf(words.text, sizeof words.text, "%" PRId64 " h %" PRId64 " min", minutes / 60,
			 minutes % 60);
	return words;
}

static void print_peak(const struct report_peak *peak, const char *unit, const char *noun)
{
	printf("%s %s (", decimal_format(peak->value, 4).text, unit);
	if (noun)
		printf("%s %d ", noun, peak->at);
	printf("at %s s)", decimal_format(peak->time_us, 3).text);
}

void report_range(const char *label, const struct peak_range *range, const char *unit, const char *noun)
{
	if (!range->lowest.at)
		return;
	printf(REPORT_LABEL, label);
	print_peak(&range->lowest, unit, noun);
	printf(" to ");
	print_peak(&range->highest, unit, noun);
	putchar('\n');
}

static void print_fet(const char *label, const struct active_time *on, const struct run_report *report)
{
	const struct log_info *info = report->info;
	int64_t off_us = info->last_us - info->first_us - active_total_us(on, info->last_us);

	if (off_us == 0 && on->active && !report->fets_unknown)
		printf(REPORT_LABEL "on throughout\n", label);
	else
		printf(REPORT_LABEL "off for %s, %s at the end\n", label, duration(off_us).text,
		       report->fets_unknown ? "unknown"
		       : on->active	    ? "on"
					    : "off");
}

static void print_faults(const char *label, const struct active_time faults[FAULT_COUNT],
			 const struct profile *profile, const struct latches *live, int64_t end_us)
{
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
		const struct active_time *timer = &faults[fault];

		if (timer->count == 0)
			continue;
		printf(REPORT_LABEL "%s: %" PRId64 " trip%s, active for %s\n", label, fault_kinds[fault].name,
		       timer->count, plural(timer->count), duration(active_total_us(timer, end_us)).text);
		label = "";
		if (!timer->active)
			continue;
		const struct sentence release = live ? describe_live_release(profile, &live->fault[fault])
						     : describe_release(profile, fault);
		printf(REPORT_LABEL "  active until %s\n", label, release.text);
	}
	if (*label)
		printf(REPORT_LABEL "none\n", label);
}

static void print_gauge(const struct gauge *gauge)
{
	struct gauge_report report;

	gauge_report(gauge, &report);
	if (isnan(report.soc_pct))
		return;
	printf(REPORT_LABEL "%.1f %% ± %.1f at the end; %.1f Wh in, %.1f Wh out\n", "Gauge", report.soc_pct,
	       report.soc_uncertainty_pct, report.energy_in_wh, report.energy_out_wh);
	if (!isnan(report.health_pct))
		printf(REPORT_LABEL "health %.0f %%\n", "", report.health_pct);
	if (report.resistance_outlier)
		printf(REPORT_LABEL "cell %d has %.3g mΩ, far more than the others\n", "",
		       report.resistance_outlier, report.cell_mohm[report.resistance_outlier - 1]);
}

void report_summary(const struct run_report *report, const struct gauge *gauge)
{
	const struct log_info *info = report->info;
	const struct profile *const *profiles = report->profiles;
	int cells = info->columns[ROLE_CELL];

	printf("\n" REPORT_LABEL "%s\n", "Profile", profiles[PRIMARY]->part->name);
	if (info->simulated)
		printf(REPORT_LABEL, "Simulated");
	else
		printf(REPORT_LABEL "%" PRId64 " row%s of ", "Log", info->rows, plural(info->rows));
	printf("%d cell%s over %s", cells, plural(cells), duration(info->last_us - info->first_us).text);
	if (info->bad_reads.count)
		printf(", %" PRId64 " bad read%s skipped", info->bad_reads.count,
		       plural(info->bad_reads.count));
	if (info->missing_cells.count)
		printf(", %" PRId64 " skipped for a missing cell", info->missing_cells.count);
	putchar('\n');
	report_range("Cells", &report->cells, "V", "cell");
	report_range("Current", &report->current, "A", NULL);
	report_range("Temperature", &report->sensors, "°C", "sensor");
	print_fet("Charge", &report->charge_on, report);
	print_fet("Discharge", &report->discharge_on, report);
	print_faults("Faults", report->faults[PRIMARY], profiles[PRIMARY],
		     info->simulated ? &report->at_end : NULL, info->last_us);
	if (profiles[SECONDARY]->part)
		print_faults("Secondary", report->faults[SECONDARY], profiles[SECONDARY], NULL,
			     info->last_us);
	print_gauge(gauge);
}
