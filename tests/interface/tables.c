/* Prints the names that are in the programs' tables, and that no run is sure to show: one a line. */
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "config/config.h"
#include "core/bridge_config.h"
#include "log/journal_private.h"

static void print_key(const char *program, const struct option_value *value)
{
	static const char *const types[] = {
		[OPTION_NUMBER] = "number", [OPTION_WHOLE] = "whole", [OPTION_BOOLEAN] = "boolean",
		[OPTION_CHOICE] = "choice", [OPTION_LIST] = "list",   [OPTION_CURVE] = "curve",
		[OPTION_TEXT] = "text",	    [OPTION_LABEL] = "text",
	};
	const struct option_row *row = value->row;

	printf("key %s %s %s\n", program, value->key, types[row->type]);
	for (int i = 0; i < row->choice_count; i++)
		if (row->choices[i])
			printf("key %s %s = %s\n", program, value->key, row->choices[i]);
}

static void print_keys(const char *program, struct options *options, const struct option_table *table,
		       void *storage)
{
	options_init(options, table, storage, NULL);
	for (size_t i = 0; i < options->count; i++)
		print_key(program, options->values[i]);
}

/* Stands in for libsystemd's, so that nothing reaches the host's journal. */
int sd_journal_sendv(const struct iovec *iov, int n)
{
	const char *event = "message";

	for (int i = 0; i < n; i++)
		if (strncmp(iov[i].iov_base, "BMSD_EVENT=", strlen("BMSD_EVENT=")) == 0)
			event = strchr(iov[i].iov_base, '=') + 1;
	for (int i = 0; i < n; i++) {
		const char *field = iov[i].iov_base;
		bool is_prose = strncmp(field, "MESSAGE=", strlen("MESSAGE=")) == 0;

		printf("journal %s %s\n", event, is_prose ? "MESSAGE" : field);
	}
	return 0;
}

static bool print_journal(void)
{
	const struct journal journal = { .pack = "shed", .native = true };
	const struct event trips[] = {
		{ .fault = FAULT_OVERVOLTAGE,
		  .cell = 3,
		  .has_value = true,
		  .value = 4300000,
		  .limit = 4250000 },
		{ .fault = FAULT_THERMISTOR, .sensor = 2, .source = SOURCE_SECONDARY },
		{ .fault = FAULT_SHORT_CIRCUIT, .source = SOURCE_AFE },
		{ .fault = FAULT_MANUAL, .fets = FET_CHARGE, .source = SOURCE_HOST },
	};
	struct log_record record = { .is_event = true };
	bool written = true;

	for (size_t i = 0; i < sizeof trips / sizeof *trips; i++) {
		record.event = trips[i];
		written &= journal_write(&journal, &record);
	}
	for (enum event_kind kind = EVENT_RELEASE; kind <= EVENT_CLEAR; kind++) {
		record.event = (struct event){ .kind = kind, .fets = FET_CHARGE, .cells = { { 5 } } };
		written &= journal_write(&journal, &record);
	}
	return written;
}

int main(void)
{
	static struct config config;
	static struct bridge_config bridge;

	print_keys("bmsd", &config.options, &config_table, &config);
	print_keys("bmsd-bridge", &bridge.options, &bridge_option_table, &bridge);
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		printf("fault %s\n", fault_kinds[fault].name);
	return print_journal() ? EXIT_SUCCESS : EXIT_FAILURE;
}
