/* Lays out the plot: a title, a panel for each quantity, a lane for each FET and fault, and the time axis. */
#include "replay/plot.h"

#include <inttypes.h>
#include <math.h>

#include "decimal.h"
#include "replay/panel_private.h"
#include "units.h"

enum { TITLE_HEIGHT = 56, LANES_HEADING_HEIGHT = 38, LANE_HEIGHT = 18, BAR_HEIGHT = 12, AXIS_HEIGHT = 40 };

/* The plot has its own background, light or dark, so that it is readable on any page. */
static const char style[] =
	"<style>\n"
	"text{font:12px system-ui,sans-serif;fill:#1f2328}\n"
	".title{font-size:17px}.title,.heading{font-weight:600}\n"
	".end{text-anchor:end}.middle{text-anchor:middle}\n"
	".page{fill:#fff}.panel,.idle{fill:#f6f8fa}.dim{fill:#59636e}.on{fill:#b4e2c0}\n"
	".alarm,.off,.trip{fill:#cf222e}.active{fill:#f5a9ad}\n"
	"path{fill:none}.grid{stroke:#e1e5ea}.key{stroke-width:3}\n"
	".curve{stroke-width:1.3;stroke-linejoin:round;stroke-linecap:round}\n"
	".limit{stroke:#cf222e;stroke-dasharray:5 3}\n"
	"@media(prefers-color-scheme:dark){\n"
	"text{fill:#e6edf3}.page{fill:#0d1117}.panel,.idle{fill:#161b22}.dim{fill:#9da7b3}.on{fill:#1d5730}\n"
	".alarm,.off,.trip{fill:#ff7b72}.active{fill:#8a3535}\n"
	".grid{stroke:#2a313a}.limit{stroke:#ff7b72}}\n"
	"</style>\n";

struct time_unit {
	const char *symbol;
	int64_t us;
};

/* A horizontal bar that shows when one FET was off, or one fault was active. */
struct plot_lane {
	int protector, state;
};

struct plot_lanes {
	int count;
	struct plot_lane at[PROTECTOR_COUNT * STATE_COUNT];
};

static struct time_unit choose_time_unit(int64_t duration_us)
{
	static const struct time_unit units[] = {
		{ "d", 86400 * MICRO }, { "h", 3600 * MICRO }, { "min", 60 * MICRO }, { "s", MICRO }
	};
	size_t i = 0;

	while (i + 1 < COUNT_OF(units) && duration_us <= 5 * units[i].us)
		i++;
	return units[i];
}

static void draw_time_axis(const struct svg_canvas *canvas, struct time_unit unit, int y)
{
	const int64_t first_us = canvas->plot->info->first_us;

	for (int64_t at_us = 0; at_us <= canvas->duration_us; at_us += canvas->tick_us)
		canvas_text(canvas, "dim middle", canvas_time_x(canvas, at_us), y, "%s %s",
			    decimal_format(at_us / (unit.us / MICRO), 6).text, unit.symbol);
	if (first_us)
		canvas_text(canvas, "dim", PLOT_RIGHT + 32, y, "after %s s",
			    decimal_format(first_us, 6).text);
}

/* There is a lane for both FETs of each protector, and for each fault that tripped. */
static struct plot_lanes choose_lanes(const struct run_report *report)
{
	struct plot_lanes lanes = { 0 };

	for (int protector = 0; protector < PROTECTOR_COUNT && report->profiles[protector]->part;
	     protector++) {
		lanes.at[lanes.count++] = (struct plot_lane){ protector, STATE_CHARGE_OFF };
		lanes.at[lanes.count++] = (struct plot_lane){ protector, STATE_DISCHARGE_OFF };
		for (int fault = 0; fault < FAULT_COUNT; fault++)
			if (report->faults[protector][fault].count)
				lanes.at[lanes.count++] = (struct plot_lane){ protector, fault };
	}
	return lanes;
}

static void draw_bar(const struct svg_canvas *canvas, const char *class, int left, int right, int y)
{
	/* A bar is at least 2 pixels wide, so that even the briefest state is visible. */
	fprintf(canvas->file, "<rect class=\"%s\" x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\"/>\n", class,
		left, y - BAR_HEIGHT / 2, (int)max64(right - left, 2), BAR_HEIGHT);
}

static void draw_intervals(const struct svg_canvas *canvas, struct plot_lane lane, const char *class, int y)
{
	const struct slot_marks *marks = canvas->plot->marks[lane.protector];

	for (int slot = 0; slot < canvas->slot_count; slot++) {
		const int first = slot;

		while (slot < canvas->slot_count && (marks[slot].states >> lane.state & 1))
			slot++;
		if (slot > first)
			draw_bar(canvas, class, canvas_x(canvas, first), canvas_x(canvas, slot), y);
	}
}

static void draw_lane(const struct svg_canvas *canvas, struct plot_lane lane, int y)
{
	const char *prefix = lane.protector == SECONDARY ? "secondary " : "";
	const bool is_fet = lane.state >= FAULT_COUNT;

	draw_bar(canvas, is_fet ? "on" : "idle", PLOT_LEFT, PLOT_RIGHT, y);
	draw_intervals(canvas, lane, is_fet ? "off" : "active", y);
	if (is_fet) {
		canvas_text(canvas, "name", PLOT_RIGHT + 16, y, "%s%s FET", prefix,
			    lane.state == STATE_CHARGE_OFF ? "charge" : "discharge");
		return;
	}
	canvas_trips(canvas, lane.protector, lane.state, y);
	canvas_text(canvas, "alarm", PLOT_RIGHT + 16, y, "%s%s × %" PRId64, prefix,
		    fault_kinds[lane.state].name, canvas->report->faults[lane.protector][lane.state].count);
}

static void draw_lanes_legend(const struct svg_canvas *canvas, int y)
{
	static const char *const keys[][2] = { { "on", "on" }, { "off", "off" }, { "active", "fault" } };
	int x = PLOT_LEFT + 100;

	canvas_text(canvas, "heading", PLOT_LEFT, y, "FETs");
	for (size_t i = 0; i < COUNT_OF(keys); i++) {
		draw_bar(canvas, keys[i][0], x, x + BAR_HEIGHT, y);
		canvas_text(canvas, "dim", x + 17, y, "%s", keys[i][1]);
		x += 30 + 7 * (int)strlen(keys[i][1]);
	}
	fprintf(canvas->file, "<circle class=\"alarm\" cx=\"%d\" cy=\"%d\" r=\"3.5\"/>\n", x + 4, y);
	canvas_text(canvas, "dim", x + 13, y, "trip");
}

static void draw_title(const struct svg_canvas *canvas, const char *pack_name)
{
	const struct log_info *info = canvas->plot->info;
	const struct part *secondary = canvas->report->profiles[SECONDARY]->part;
	const char *slash = strrchr(info->name, '/'), *log_name = slash ? slash + 1 : info->name;
	const int cells = info->columns[ROLE_CELL];
	char extent[48] = "simulated", skipped[48] = "";

	fputs("<title>", canvas->file);
	canvas_escape(canvas->file, log_name);
	fputs("</title>\n", canvas->file);
	fputs(style, canvas->file);
	fputs("<rect class=\"page\" width=\"100%\" height=\"100%\" rx=\"6\"/>\n", canvas->file);
	canvas_text(canvas, "title", PLOT_LEFT, 28, "%s", log_name);
	if (!info->simulated)
		snprintf(extent, sizeof extent, "%" PRId64 " row%s", info->rows, plural(info->rows));
	if (info->bad_reads.count)
		snprintf(skipped, sizeof skipped, " · %" PRId64 " skipped as bad", info->bad_reads.count);
	canvas_text(canvas, "dim", PLOT_LEFT, 48, "%s · %s%s%s · %d cell%s · %s%s", pack_name,
		    canvas->report->profiles[PRIMARY]->part->name, secondary ? " and " : "",
		    secondary ? secondary->name : "", cells, plural(cells), extent, skipped);
}

void plot_write(FILE *file, struct plot_data *plot, const char *pack_name, const struct run_report *report)
{
	const int64_t duration_us = plot->info->last_us - plot->info->first_us;
	const struct time_unit unit = choose_time_unit(duration_us);
	const double tick = round_step((double)max64(duration_us / 10, 1) / (double)unit.us);
	const int64_t tick_us = llround(tick * (double)unit.us);
	const struct svg_canvas canvas = { file, plot, report, plot_finish(plot), duration_us, tick_us };
	const struct plot_lanes lanes = choose_lanes(report);
	int height = TITLE_HEIGHT + LANES_HEADING_HEIGHT + lanes.count * LANE_HEIGHT + AXIS_HEIGHT;
	int y = TITLE_HEIGHT;

	for (enum quantity quantity = 0; quantity < QUANTITY_COUNT; quantity++)
		height += panel_height(plot, quantity);
	fprintf(file,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"%d\" height=\"%d\" "
		"viewBox=\"0 0 %d %d\">\n",
		PAGE_WIDTH, height, PAGE_WIDTH, height);
	draw_title(&canvas, pack_name);
	for (enum quantity quantity = 0; quantity < QUANTITY_COUNT; quantity++) {
		panel_draw(&canvas, quantity, y);
		y += panel_height(plot, quantity);
	}
	y += LANES_HEADING_HEIGHT;
	draw_lanes_legend(&canvas, y - 13);
	for (int i = 0; i < lanes.count; i++, y += LANE_HEIGHT)
		draw_lane(&canvas, lanes.at[i], y + LANE_HEIGHT / 2);
	draw_time_axis(&canvas, unit, y + LINE_HEIGHT);
	fputs("</svg>\n", file);
}
