/* Tests the SVG of --plot, by reading back its paths and labels. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "replay_fixture.h"

TestSuite(plot, .init = enter_scratch, .fini = remove_scratch);

#define PLOT "plot.svg"
#define CURVE "<path class=\"curve\""
#define LEFT 76
#define WIDTH 672

static const char *draw(struct invocation invocation)
{
	invocation.plot_path = PLOT;
	const struct outcome outcome = replay(invocation);
	cr_assert_eq(outcome.status, 0, "%s", outcome.err);

	const char *svg = read_text(PLOT);
	assert_has(svg, "</svg>\n");
	cr_assert(!strstr(svg, "nan") && !strstr(svg, "inf"), "%s", svg);
	return svg;
}

static const char *draw_log(const char *log)
{
	write_text(LOG, log);
	return draw((struct invocation){ 0 });
}

static const char *nth(const char *text, const char *part, int index)
{
	for (text = strstr(text, part); text && index > 0; index--)
		text = strstr(text + 1, part);
	cr_assert_not_null(text, "too few of %s", part);
	return text;
}

/* Heights count down the page. */
struct outline {
	int pieces;
	double top, top_x, bottom, bottom_x;
};

static struct outline outline_of(const char *path)
{
	struct outline outline = { .top = INFINITY, .bottom = -INFINITY };
	double x = 0, y = 0;

	for (char *at = strstr(path, " d=\"") + 4; *at != '"';) {
		const char command = *at++;
		const double number = strtod(at, &at);

		outline.pieces += command == 'M';
		if (command == 'M' || command == 'H')
			x = number;
		if (command == 'M' || command == 'V')
			y = command == 'M' ? strtod(at, &at) : number;
		if (y < outline.top)
			outline = (struct outline){ outline.pieces, y, x, outline.bottom, outline.bottom_x };
		if (y > outline.bottom)
			outline = (struct outline){ outline.pieces, outline.top, outline.top_x, y, x };
	}
	return outline;
}

static double y_of_limit(const char *svg, const char *label)
{
	return number_after(nth(svg, label, 0), "d=\"M76 ");
}

/* The last cell touches each of its limits for one row: a quarter of the way along, and at the very end. */
static void write_spikes(int rows, int cells)
{
	FILE *log = fopen(LOG, "w");

	cr_assert_not_null(log);
	fputs("time_s,current_a", log);
	for (int cell = 1; cell <= cells; cell++)
		fprintf(log, ",cell%d_v", cell);
	for (int row = 0; row <= rows; row++) {
		fprintf(log, "\n%d,%d", row, row == rows / 2 ? -250 : 0);
		for (int cell = 1; cell < cells; cell++)
			fputs(",3.5", log);
		fputs(row == rows / 4 ? ",4.25" : row == rows ? ",2.7" : ",3.5", log);
	}
	cr_assert_eq(fclose(log), 0);
}

Test(plot, a_spike_of_one_row_keeps_its_height_and_place)
{
	static const int sizes[][2] = { { 4, 1 },     { 2048, 4 },  { 4100, 16 },
					{ 3000, 17 }, { 400, 256 }, { 200000, 1 } };

	for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
		const int cells = sizes[i][1], curves = cells > 16 ? 2 : cells;

		write_spikes(sizes[i][0], cells);
		const char *svg = draw((struct invocation){ 0 });
		const struct outline high = outline_of(nth(svg, CURVE, curves - 1));
		const struct outline low = outline_of(nth(svg, CURVE, cells > 16 ? 0 : curves - 1));

		cr_assert_eq(count_of(svg, CURVE), curves + 1);
		assert_has(svg, ">2.7 to 4.25 V<");
		assert_has(svg, ">-250 to 0 A<");
		cr_assert_float_eq(high.top, y_of_limit(svg, ">overvoltage 4.25 V<"), 0.11);
		cr_assert_float_eq(high.top_x, LEFT + WIDTH / 4.0, 1);
		cr_assert_float_eq(low.bottom, y_of_limit(svg, ">undervoltage 2.7 V<"), 0.11);
		cr_assert_float_eq(low.bottom_x, LEFT + WIDTH, 1);

		/* A short circuit of one row turns the FET off, and that shows too. */
		const char *off = nth(svg, "<rect class=\"off\"", 1);
		assert_has(svg, ">short_circuit × 1<");
		cr_assert_float_eq(number_after(off, " x=\""), LEFT + WIDTH / 2.0, 1);
		cr_assert_geq(number_after(off, " width=\""), 2);
	}
}

Test(plot, a_trip_and_its_fet_stand_at_their_time_and_not_at_a_row)
{
	const char *svg = draw_log("time_s,cell1_v\n100,3.5\n101,2.6\n108,2.6\n");
	const char *trip = nth(svg, "<circle class=\"trip\"", 0), *off = nth(svg, "<rect class=\"off\"", 1);

	cr_assert_float_eq(number_after(trip, "cx=\""), LEFT + WIDTH / 4.0, 1);
	cr_assert_float_eq(number_after(trip, "cy=\""), y_of_limit(svg, ">undervoltage 2.7 V<"), 0.01);
	cr_assert_float_eq(number_after(off, " x=\""), LEFT + WIDTH / 4.0, 1);
	cr_assert_float_eq(number_after(off, " width=\""), WIDTH * 0.75, 1);
	cr_assert_eq(count_of(svg, "<rect class=\"off\""), 2,
		     "one in the legend, and none for the charge gate");
	assert_has(svg, ">after 100 s<");
}

Test(plot, one_healthy_row_of_one_cell_has_one_panel_and_no_trip)
{
	const char *svg = draw_log("time_s,cell1_v\n0,3.5\n");

	cr_assert_eq(count_of(svg, CURVE), 1);
	cr_assert_eq(count_of(svg, "<rect class=\"off\""), 1);
	cr_assert(!strstr(svg, "Current") && !strstr(svg, "Temperature") && !strstr(svg, "class=\"trip\""));
}

Test(plot, what_is_not_known_is_a_gap_and_a_bad_read_is_left_out)
{
	const char *svg = draw_log("time_s,cell1_v,current_a,temp1_c,board_temp_c\n"
				   "0,3.5,,25,open\n1,65.39,9,9,9\n2,3.6,,open,\n3,3.5,,30,short\n");

	assert_has(svg, ">3.5 to 3.6 V<");
	assert_has(svg, "1 skipped as bad");
	cr_assert_eq(outline_of(nth(svg, CURVE, 1)).pieces, 0);
	cr_assert_eq(outline_of(nth(svg, CURVE, 2)).pieces, 2);
	cr_assert_eq(outline_of(nth(svg, CURVE, 3)).pieces, 0);
}

Test(plot, the_widest_and_the_narrowest_values_fit)
{
	assert_has(draw_log("time_s,cell1_v,current_a,temp1_c\n-99999999999,-10,-1e6,-2000\n99999999999,10,"
			    "1e6,2000\n"),
		   ">-10 to 10 V<");
	assert_has(draw_log("time_s,cell1_v,current_a\n0,3.5,0\n0.000001,3.5,0.000001\n"), ">0.000001 s<");
}

Test(plot, a_secondary_has_its_own_limits_and_lanes)
{
	write_text(LOG, "time_s,cell1_v\n0,4.6\n20,4.6\n");
	const char *svg =
		draw((struct invocation){ SET("profile=CM1361-DAT", "secondary.profile=CM1261-GNB") });

	assert_has(svg, ">secondary overvoltage 4.25 V<");
	assert_has(svg, ">secondary overvoltage × 1<");
	assert_has(svg, ">secondary charge FET<");
}

Test(plot, users_text_stays_text)
{
	static const char name[] = "<a>&\033\xff\xef\xbf\xbf%s.csv";

	write_text(name, "time_s,<script>\n0,3.5\n");
	const char *svg = draw((struct invocation){ .operand = name,
						    .columns = "cell1_v=<script>",
						    SET("profile=CM1361-DAT", "pack.name=]]><b>&amp;") });

	assert_has(svg, "<title>&lt;a&gt;&amp;???%s.csv</title>");
	assert_has(svg, ">]]&gt;&lt;b&gt;&amp;amp; · ");
	cr_assert(!strstr(svg, "<a>") && !strstr(svg, "<script"));
}

Test(plot, a_refused_log_leaves_the_old_picture)
{
	write_text(PLOT, "old");
	write_text(LOG, "time_s,cell1_v\n0,3.5\n1,3.5\n2,x\n");
	cr_assert_eq(replay((struct invocation){ .plot_path = PLOT }).status, EXIT_USAGE);
	assert_same(read_text(PLOT), "old");
}

Test(plot, never_overwrites_the_samples)
{
	write_text(LOG, "time_s,cell1_v\n0,3.5\n");
	cr_assert_eq(replay((struct invocation){ .samples_path = SAMPLES, .plot_path = "./" SAMPLES }).status,
		     EXIT_USAGE);
	assert_has(read_text(SAMPLES), "0,1,1,,,3.5\n");
}
