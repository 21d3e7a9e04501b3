/* Replies, for people. */
#pragma once

#include <jansson.h>

#include "page.h"

/* screen.c */
void show_status(struct page *page, const json_t *status);
void show_outcome(struct page *page, const json_t *outcome);
void show_world(struct page *page, const json_t *world);

/* story.c */
void show_events(struct page *page, const json_t *reply);
void show_trip(struct page *page, const json_t *reply);
void show_csv(struct page *page, const json_t *reply);
void show_reload(struct page *page, const json_t *reply);

/* summary.c: a line, unless the status is much the same as `shown`, which may be NULL. True if it printed. */
bool show_change(struct page *page, const json_t *status, const json_t *shown);

struct phrase {
	char text[32];
};

/* One of the daemon's times, in the local zone: "2026-03-14 10:26:53". */
struct phrase local_time(const char *rfc3339);
