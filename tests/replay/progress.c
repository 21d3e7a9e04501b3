/* Tests the progress display of a replay. */
#include "replay/progress.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "replay_fixture.h"
#include "units.h"

TestSuite(progress, .init = enter_scratch, .fini = remove_scratch);

static void run_for_a_second(FILE *stream, int64_t size_bytes)
{
	const struct text_position position = { 250, size_bytes };
	struct log_info info = { .position = &position };
	struct progress progress = progress_start(stream, 0);

	for (info.rows = 0; info.rows < 9; info.rows++)
		progress_show(&progress, &info, info.rows * 100 * MILLI);
	progress_erase(&progress);
	progress_erase(&progress);
	fputc('.', stream);
	fflush(stream);
}

static void check_terminal_shows(int64_t size_bytes, const char *expected)
{
	const int master = posix_openpt(O_RDWR | O_NOCTTY);
	char shown[256] = "";

	cr_assert(master >= 0 && grantpt(master) == 0 && unlockpt(master) == 0);
	FILE *terminal = fdopen(open(ptsname(master), O_WRONLY | O_NOCTTY), "w");
	cr_assert_not_null(terminal);
	run_for_a_second(terminal, size_bytes);
	while (!strchr(shown, '.'))
		cr_assert_gt(read(master, shown + strlen(shown), sizeof shown - 1 - strlen(shown)), 0);
	assert_same(shown, expected);
	fclose(terminal);
	close(master);
}

Test(progress, shows_on_a_terminal_after_half_a_second_and_leaves_no_mark)
{
	check_terminal_shows(1000,
			     "replaying: 25 %, 5 rows\rreplaying: 25 %, 7 rows\r                        \r.");
	check_terminal_shows(0, "replaying: 5 rows\rreplaying: 7 rows\r                  \r.");
}

Test(progress, a_bar_fills_up_and_never_overflows)
{
	FILE *file = fopen("err", "w");
	struct progress progress = { .terminal = file };

	cr_assert_not_null(file);
	progress_show_bar(&progress, "simulating", 1, 4, 0);
	progress_show_bar(&progress, "simulating", 2, 4, MILLI);
	progress_show_bar(&progress, "simulating", 1, 0, MICRO);
	fclose(file);
	assert_same(read_text("err"),
		    "simulating: [#####               ] 25 %\rsimulating: [####################] 100 %\r");
}

Test(progress, never_reaches_a_file)
{
	FILE *file = fopen("err", "w");

	cr_assert_not_null(file);
	run_for_a_second(file, 1000);
	fclose(file);
	assert_same(read_text("err"), ".");
}

Test(progress, counts_the_bytes_as_they_were_saved)
{
	struct text_position position;
	struct error error;

	write_bytes(LOG, "\xff\xfex\0y\0z\0", 8);
	FILE *file = text_open_tracked(LOG, &position, &error);
	cr_assert_not_null(file);
	while (fgetc(file) != EOF)
		continue;
	cr_assert(position.read_bytes == 8 && position.size_bytes == 8);
	fclose(file);
}
