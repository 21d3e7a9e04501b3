/* Writes records to the journal, or as lines on standard error. It can block for any length of time. */
#pragma once

#include "error.h"
#include "model/event.h"

struct log_record {
	int64_t unix_us;
	bool is_event;
	bool is_name; /* The message is the pack's new name. */
	union {
		struct event event;
		struct {
			int priority;
			struct error message;
		};
	};
};

struct journal {
	char pack[64];
	bool simulated;
	bool native; /* Standard error is the journal, so records can have fields. */
};

struct journal journal_open(const char *pack, bool simulated);

/* False if the record was lost. */
bool journal_write(const struct journal *journal, const struct log_record *record);
