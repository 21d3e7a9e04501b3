/* Formats the simulator's true state for the samples file and the summary. */
#include "simulate/truth.h"

#include <math.h>

#include "decimal.h"
#include "inverter/stages.h"
#include "text.h"
#include "units.h"

#define HOUR_S 3600

static char *put(char *at, bool known, int64_t millionths)
{
	*at++ = ',';
	return known ? decimal_put(at, millionths, 6) : at;
}

/* Before the first reading the current limit is 0, as it is in the daemon's status. */
static char *put_limits(char *at, bool known, const struct direction_limits *limits)
{
	return put(put(at, known, limits->pack_uv), !known || limits->has_current, limits->current_ua);
}

static int64_t mean_ua(int64_t charge_uas, int64_t elapsed_us)
{
	return llround((double)charge_uas * MICRO / (double)elapsed_us);
}

void truth_widen_cells(struct peak_range *cells, const struct sim_truth *truth, int64_t time_us)
{
	for (int i = 0; i < truth->cell_count; i++)
		range_widen(cells, (struct report_peak){ truth->cell_uv[i], time_us, i + 1 });
}

void truth_format(struct truth_fields *fields, const struct inverter_limits *limits,
		  const struct sim_truth *truth, const struct sim_truth *before, int64_t elapsed_us)
{
	const int64_t net_uas =
		truth->charged_uas - before->charged_uas - (truth->discharged_uas - before->discharged_uas);
	struct peak_range cells = { 0 };
	char *at = fields->text;

	truth_widen_cells(&cells, truth, 0);
	at = put_limits(at, limits->known, &limits->charge);
	at = put_limits(at, limits->known, &limits->discharge);
	at = stpcpy(put(at, false, 0), limits->stage ? stage_name(limits->stage) : "");
	at = put(at, true, truth->conducting & FET_CHARGE ? MICRO : 0);
	at = put(at, true, truth->conducting & FET_DISCHARGE ? MICRO : 0);
	at = put(at, true, mean_ua(net_uas, elapsed_us));
	at = put(at, true, mean_ua(truth->diode_uas - before->diode_uas, elapsed_us));
	at = put(at, true, truth->soc_upct);
	at = put(at, true, cells.lowest.value);
	at = put(at, true, cells.highest.value);
	*put(at, true, truth->temp_udegc) = '\0';
}

struct truth_fields truth_columns(const struct board *board)
{
	struct truth_fields names = { TRUTH_COLUMNS };

	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (has_output(board, output))
			text_append(names.text, sizeof names.text, ",", "%s", output_name(output));
	return names;
}

void truth_append_outputs(struct truth_fields *fields, const struct board *board, const struct status *status)
{
	for (enum output output = 0; output < OUTPUT_COUNT; output++)
		if (has_output(board, output))
			text_append(fields->text, sizeof fields->text, ",", "%d", status->outputs[output].on);
}

void truth_print(const struct peak_range *cells, const struct sim_truth *at_end)
{
	report_range("True cells", cells, "V", "cell");
	printf(REPORT_LABEL "charge %s, discharge %s at the end\n", "True FETs",
	       at_end->conducting & FET_CHARGE ? "on" : "off",
	       at_end->conducting & FET_DISCHARGE ? "on" : "off");
	printf(REPORT_LABEL "%s %% at the end; %s Ah in, %s Ah out, %s Ah through a body diode\n",
	       "True charge", decimal_format(at_end->soc_upct, 1).text,
	       decimal_format(at_end->charged_uas / HOUR_S, 3).text,
	       decimal_format(at_end->discharged_uas / HOUR_S, 3).text,
	       decimal_format(at_end->diode_uas / HOUR_S, 3).text);
}
