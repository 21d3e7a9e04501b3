/* Replies, for people. */
#pragma once

#include <jansson.h>

#include "reply.h"
#include "terminal.h"

typedef void show_function(struct page *page, const json_t *reply);

/* Of readings, which fade once they are old. */
static inline enum ink ink_for(const json_t *status)
{
	return flag_of(status, "fresh") ? PLAIN : FAINT;
}

/* The rows that it would take. */
static inline int rows_of(const struct page *page, show_function *show, const json_t *what)
{
	struct page draft = page_draft(page);

	show(&draft, what);
	return draft.row;
}

/* screen.c */
void show_status(struct page *page, const json_t *status);
void show_outcome(struct page *page, const json_t *outcome);
void show_world(struct page *page, const json_t *world);
void put_simulated(struct page *page);

/* cells.c: a bar for each, or one line for all. */
void show_cells(struct page *page, const json_t *status);
void show_cells_briefly(struct page *page, const json_t *status);

/* history.c */
void show_history(struct page *page, const json_t *reply);
void show_history_csv(struct page *page, const json_t *reply);
double span_seconds(const char *text); /* such as "6h"; NAN if it is no span */

/* check.c. The verdict is the exit status. */
enum verdict { VERDICT_OK, VERDICT_WARNING, VERDICT_CRITICAL, VERDICT_UNKNOWN };
enum verdict verdict_on(const json_t *status);
void show_check(struct page *page, const json_t *status);
void show_check_failure(struct page *page, const char *cause);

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
