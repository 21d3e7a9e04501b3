/* Replies, for people. */
#pragma once

#include <jansson.h>

#include "reply.h"
#include "terminal.h"

typedef void show_function(struct terminal *term, const json_t *reply);

/* Of readings, which fade once they are old. */
static inline enum text_style reading_style(const json_t *status)
{
	return flag_of(status, "fresh") ? PLAIN : FAINT;
}

/* The rows that it would take. */
static inline int rows_of(const struct terminal *term, show_function *show, const json_t *what)
{
	struct terminal dry_run = terminal_dry_run(term);

	show(&dry_run, what);
	return dry_run.row;
}

/* screen.c */
void show_status(struct terminal *term, const json_t *status);
void show_outcome(struct terminal *term, const json_t *outcome);
void show_sim_state(struct terminal *term, const json_t *sim_state);
void put_simulated(struct terminal *term);

/* cells.c: a bar for each, or one line for all. */
void show_cells(struct terminal *term, const json_t *status);
void show_cells_briefly(struct terminal *term, const json_t *status);

/* history.c */
void show_history(struct terminal *term, const json_t *reply);
void show_history_csv(struct terminal *term, const json_t *reply);
double span_seconds(const char *text); /* such as "6h"; NAN if it is no span */

/* check.c. The verdict is the exit status. */
enum check_result { CHECK_OK, CHECK_WARNING, CHECK_CRITICAL, CHECK_UNKNOWN };
enum check_result check_status(const json_t *status);
void show_check(struct terminal *term, const json_t *status);
void show_check_failure(struct terminal *term, const char *cause);

/* story.c */
void show_events(struct terminal *term, const json_t *reply);
void show_trip(struct terminal *term, const json_t *reply);
void show_csv(struct terminal *term, const json_t *reply);
void show_reload(struct terminal *term, const json_t *reply);

/* summary.c: a line, unless the status is much the same as `shown`, which may be NULL. True if it printed. */
bool show_change(struct terminal *term, const json_t *status, const json_t *shown);

struct short_text {
	char text[32];
};

/* One of the daemon's times, in the local zone: "2026-03-14 10:26:53". */
struct short_text local_time(const char *rfc3339);
