#include "log/journal_private.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SD_JOURNAL_SUPPRESS_LOCATION
#include <systemd/sd-journal.h>

#include "log/describe.h"
#include "log/timestamp.h"
#include "text.h"

/* Users filter on the IDs, so they never change. */
/* clang-format off */
static const struct {
	const char *message_id;
	int priority;
} kinds[] = {
	[EVENT_TRIP]    = { "85f36922f2fa8a736b76edf1e004297f", LOG_WARNING },
	[EVENT_RELEASE] = { "d003180fadc96afe2288036666c50a47", LOG_NOTICE },
	[EVENT_FETS]    = { "8b39935ce9a8fedab7da9111dfefb3ce", LOG_NOTICE },
	[EVENT_BALANCE] = { "3e41da142c9075538a994b0cc48f0819", LOG_INFO },
	[EVENT_SLEEP]   = { "845b20020fdf8421f088f623a184c528", LOG_INFO },
	[EVENT_WAKE]    = { "418450cfd458ba5f8665f4aa0ab7871f", LOG_INFO },
	[EVENT_RETRY]   = { "f9b23b13a5e6202e8ecad314e69279f4", LOG_NOTICE },
	[EVENT_LOCKOUT] = { "dad628f5d3cb6ea5579a2992359d27eb", LOG_ERR },
	[EVENT_CLEAR]   = { "8505205c861713bad794ac0fe917deaa", LOG_NOTICE },
};
/* clang-format on */

#define FIELDS_MAX 20

struct journal_entry {
	int count;
	struct iovec fields[FIELDS_MAX];
	char text[FIELDS_MAX][600];
};

/* Child processes inherit JOURNAL_STREAM, so it counts only if it still describes standard error. */
static bool stderr_is_journal(void)
{
	const char *stream = getenv("JOURNAL_STREAM");
	struct stat file;
	char identity[48];

	if (!stream || fstat(STDERR_FILENO, &file) < 0)
		return false;
	snprintf(identity, sizeof identity, "%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino);
	return strcmp(stream, identity) == 0;
}

struct journal journal_open(const char *pack, bool simulated)
{
	struct journal journal = { .simulated = simulated, .native = stderr_is_journal() };

	text_printable(journal.pack, sizeof journal.pack, pack, strlen(pack));
	return journal;
}

__attribute__((format(printf, 2, 3))) static void add(struct journal_entry *entry, const char *format, ...)
{
	va_list arguments;

	if (entry->count == FIELDS_MAX)
		return;
	char *text = entry->text[entry->count];
	va_start(arguments, format);
	vsnprintf(text, sizeof entry->text[0], format, arguments);
	va_end(arguments);
	entry->fields[entry->count++] = (struct iovec){ text, strlen(text) };
}

/* Each member of the event's JSON becomes a field: "cell" gives BMSD_CELL. */
static void add_event(struct journal_entry *entry, const struct event *event)
{
	json_t *members = event_to_json(event), *value;
	const char *key;

	add(entry, "MESSAGE_ID=%s", kinds[event->kind].message_id);
	json_object_foreach(members, key, value) {
		char name[32] = "", text[128] = "";

		for (size_t i = 0; key[i] && i < sizeof name - 1; i++)
			name[i] = (char)toupper((unsigned char)key[i]);
		if (json_is_boolean(value))
			text[0] = json_is_true(value) ? '1' : '0';
		else
			json_dumpb(value, text, sizeof text - 1, JSON_FLAGS | JSON_ENCODE_ANY);
		add(entry, "BMSD_%s=%s", name, json_is_string(value) ? json_string_value(value) : text);
	}
	json_decref(members);
}

static bool send_entry(const struct journal *journal, const struct log_record *record, const char *message)
{
	struct journal_entry entry;

	entry.count = 0;
	add(&entry, "MESSAGE=%s%s", journal->simulated ? "[simulated] " : "", message);
	add(&entry, "PRIORITY=%d", record->is_event ? kinds[record->event.kind].priority : record->priority);
	add(&entry, "SYSLOG_IDENTIFIER=bmsd");
	add(&entry, "BMSD_PACK=%s", journal->pack);
	add(&entry, "BMSD_SIMULATED=%d", journal->simulated);
	add(&entry, "BMSD_TIME=%s", timestamp_format(record->unix_us).text);
	if (record->is_event)
		add_event(&entry, &record->event);
	return sd_journal_sendv(entry.fields, entry.count) >= 0;
}

/* This avoids stdio, since a blocked writer would hold the stream's lock against every other thread. */
static bool write_line(const struct journal *journal, const struct log_record *record, const char *message)
{
	char line[sizeof(struct error) + 128];
	int length = snprintf(line, sizeof line, "%s %s%s: %s\n", timestamp_format(record->unix_us).text,
			      journal->pack, journal->simulated ? " [simulated]" : "", message);

	return TEMP_FAILURE_RETRY(write(STDERR_FILENO, line, (size_t)length)) == length;
}

bool journal_write(const struct journal *journal, const struct log_record *record)
{
	struct error message;

	if (record->is_event)
		snprintf(message.text, sizeof message.text, "%s", describe_event(&record->event).text);
	else
		text_printable(message.text, sizeof message.text, record->message.text,
			       strlen(record->message.text));
	return (journal->native && send_entry(journal, record, message.text)) ||
	       write_line(journal, record, message.text);
}
