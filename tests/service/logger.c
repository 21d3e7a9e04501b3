/* Tests the logging thread. */
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "log/logger.h"
#include "log/timestamp.h"
#include "service_fixture.h"

TestSuite(logger, .init = fixture_prepare, .fini = fixture_finish);

static const struct event overvoltage = { .kind = EVENT_TRIP,
					  .fault = FAULT_OVERVOLTAGE,
					  .cell = 3,
					  .has_value = true,
					  .value = 4262000,
					  .limit = 4250000 };
static int real_stderr;

/* Stands in for libsystemd's, so that the tests stay out of the machine's journal. */
int sd_journal_sendv(const struct iovec *iov, int n)
{
	for (int i = 0; i < n; i++)
		dprintf(STDERR_FILENO, "<%.*s>", (int)iov[i].iov_len, (const char *)iov[i].iov_base);
	return 0;
}

static struct logger *start_on(int fd, bool is_journal)
{
	struct stat file;
	struct error error;
	char stream[64];

	real_stderr = dup(STDERR_FILENO);
	dup2(fd, STDERR_FILENO);
	fstat(fd, &file);
	snprintf(stream, sizeof stream, "%ju:%ju", (uintmax_t)file.st_dev,
		 (uintmax_t)file.st_ino + !is_journal);
	setenv("JOURNAL_STREAM", stream, true);
	struct logger *logger = logger_start(&fixture->settings, &error);
	cr_assert(logger);
	return logger;
}

static void stop(struct logger *logger)
{
	logger_stop(logger);
	dup2(real_stderr, STDERR_FILENO);
}

static void emit(struct logger *logger, const struct event *event)
{
	struct event_sink sink = logger_sink(logger);

	sink.emit(sink.context, event);
}

Test(logger, stamps_are_rfc_3339)
{
	cr_expect_str_eq(timestamp_format(INT64_C(1773480413089999)).text, "2026-03-14T09:26:53.089Z");
}

Test(logger, writes_a_line_each_in_order_and_text_stays_text)
{
	struct logger *logger = start_on(creat(fixture->log_path, 0600), false);

	emit(logger, &overvoltage);
	logger_log(logger, LOG_INFO, "one\n\033[2Jline");
	stop(logger);
	const char *log = read_text(fixture->log_path);
	const char *second = strchr(log, '\n') + 1,
		   *first = strstr(log, "Z shed [simulated]: overvoltage tripped: cell 3");
	cr_expect(first && first < second, "%s", log);
	cr_expect_eq(strchr(second, '\n'), log + strlen(log) - 1);
	cr_expect_null(strchr(log, '\033'));
}

Test(logger, gives_the_journal_fields)
{
	static const char *const fields[] = {
		"<MESSAGE=[simulated] overvoltage tripped",
		"<PRIORITY=4>",
		"<MESSAGE_ID=",
		"<BMSD_PACK=shed>",
		"<BMSD_SIMULATED=1>",
		"<BMSD_EVENT=trip>",
		"<BMSD_FAULT=overvoltage>",
		"<BMSD_CELL=3>",
		"<BMSD_VALUE=4.262>",
		"<BMSD_LIMIT=4.25>",
		"<BMSD_SOURCE=rules>",
		"<BMSD_CHARGE=0>",
		"<BMSD_DISCHARGE=1>",
	};
	struct logger *logger = start_on(creat(fixture->log_path, 0600), true);

	emit(logger, &overvoltage);
	emit(logger, &(struct event){ .kind = EVENT_FETS, .fets = FET_DISCHARGE });
	stop(logger);
	const char *log = read_text(fixture->log_path);
	for (size_t i = 0; i < COUNT_OF(fields); i++)
		cr_expect(strstr(log, fields[i]), "no %s in %s", fields[i], log);
}

static struct logger *start_stalled(int *reading_fd)
{
	int ends[2];

	cr_assert_eq(pipe(ends), 0);
	fcntl(ends[1], F_SETPIPE_SZ, 4096);
	*reading_fd = ends[0];
	struct logger *logger = start_on(ends[1], false);
	for (int i = 0; i < 5000; i++)
		emit(logger, &overvoltage);
	return logger;
}

Test(logger, a_stalled_log_holds_nobody_up_and_every_loss_is_told)
{
	unsigned long written = 0, reported = 0;
	char line[256];
	int fd;
	struct logger *logger = start_stalled(&fd);
	FILE *log = fdopen(fd, "r");

	while (written + reported < 5000 && fgets(line, sizeof line, log)) {
		const char *count = strstr(line, "dropped ");

		written += !count;
		reported += count ? strtoul(count + strlen("dropped "), NULL, 10) : 0;
	}
	cr_expect_gt(reported, 0);
	cr_expect_eq(reported, logger_dropped(logger));
	cr_expect_eq(written + reported, 5000);
	stop(logger);
	fclose(log);
}

Test(logger, stops_while_the_log_is_stalled)
{
	int fd;
	struct logger *logger = start_stalled(&fd);

	cr_expect_gt(logger_dropped(logger), 0);
	logger_stop(logger); /* standard error stays on the pipe, as the thread still writes to it */
}
