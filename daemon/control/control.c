/* The threads: all that they do is wait, call a step, and pass on what it gave. */
#include "control.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "lock.h"
#include "protector.h"
#include "queue.h"
#include "units.h"

#define PROTECTOR_PRIORITY 50
#define SAMPLER_PRIORITY 49
#define STACK_BYTES ((size_t)256 * 1024) /* all of it is locked in memory */
#define ORDER_WAIT_US (1 * MICRO)

struct order {
	bool reload;
	union {
		struct command command;
		struct settings settings;
	};
};

struct control {
	struct protector *protector;
	struct sampler *sampler;
	struct control_listener listener;
	bool has_lock_rule, realtime;
	int edge_fds[LINE_COUNT];

	struct queue *samples, *orders;
	int stop_fd, wishes_fd, change_fd, obeyed_fd;
	atomic_bool stopping;
	pthread_t protector_thread, sampler_thread;
	int threads_started;
	bool changed; /* the protector's own */

	pthread_mutex_t lock; /* for the rest */
	struct status status;
	struct wishes wishes;
	uint64_t orders_sent, orders_obeyed;
};

/* Negative descriptors are ignored. Any failure only ends the wait early. */
static void wait_for(struct pollfd *fds, size_t count, int64_t deadline_us)
{
	int64_t left_us = min64(max64(deadline_us - monotonic_us(), 0), MICRO);
	struct timespec timeout = { (time_t)(left_us / MICRO), (long)(left_us % MICRO * 1000) };

	ppoll(fds, count, &timeout, NULL);
}

static void drain(const struct pollfd *fd)
{
	eventfd_t ignored;

	if (fd->revents)
		eventfd_read(fd->fd, &ignored);
}

static void on_event(void *context, const struct event *event)
{
	struct control *control = context;

	control->changed = true;
	control->listener.events.emit(control->listener.events.context, event);
}

static void publish(struct control *control, bool obeyed)
{
	const struct status *status = protector_status(control->protector);
	struct wishes wishes = protector_wishes(control->protector);

	pthread_mutex_lock(&control->lock);
	bool new_wishes = !afe_wishes_equal(&wishes.afe, &control->wishes.afe);
	control->changed |= status->gates != control->status.gates;
	control->status = *status;
	control->wishes = wishes;
	control->orders_obeyed += obeyed;
	pthread_mutex_unlock(&control->lock);

	if (new_wishes)
		eventfd_write(control->wishes_fd, 1);
	if (control->changed)
		eventfd_write(control->change_fd, 1);
	if (obeyed)
		eventfd_write(control->obeyed_fd, 1);
	control->changed = false;
	if (control->listener.passed)
		control->listener.passed(control->listener.events.context, status);
}

static void *run_protector(void *context)
{
	struct control *control = context;
	struct pollfd fds[] = {
		{ control->stop_fd, POLLIN },
		{ queue_fd(control->samples), POLLIN },
		{ queue_fd(control->orders), POLLIN },
		{ control->edge_fds[LINE_LOAD], POLLIN },
		{ control->edge_fds[LINE_CHARGER], POLLIN },
		{ control->edge_fds[LINE_LOCK], POLLIN },
		{ control->edge_fds[LINE_PRECHARGED], POLLIN },
	};
	struct sample sample;
	struct order order;

	while (!control->stopping) {
		bool sampled = queue_pop(control->samples, &sample);
		bool ordered = queue_pop(control->orders, &order);

		if (ordered && order.reload)
			protector_reload(control->protector, &order.settings);
		int64_t next_us = protector_step(control->protector, monotonic_us(), sampled ? &sample : NULL,
						 ordered && !order.reload ? &order.command : NULL);
		publish(control, ordered);
		wait_for(fds, COUNT_OF(fds), next_us);
	}
	return NULL;
}

static void *run_sampler(void *context)
{
	struct control *control = context;
	struct pollfd fds[] = {
		{ control->wishes_fd, POLLIN },
		{ control->stop_fd, POLLIN },
		{ control->edge_fds[LINE_ALERT], POLLIN },
	};
	struct sample sample;

	while (!control->stopping) {
		pthread_mutex_lock(&control->lock);
		struct wishes wishes = control->wishes;
		pthread_mutex_unlock(&control->lock);

		/* There is room: no sample comes until the last one has been handled. */
		if (sampler_step(control->sampler, &wishes, &sample))
			queue_push(control->samples, &sample);
		wait_for(fds, COUNT_OF(fds), sampler_due_us(control->sampler));
		drain(&fds[0]);
	}
	return NULL;
}

static int start_thread(struct control *control, pthread_t *thread, void *(*run)(void *), const char *name,
			int priority)
{
	pthread_attr_t attributes;

	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, STACK_BYTES);
	int failure = pthread_create(thread, &attributes, run, control);
	pthread_attr_destroy(&attributes);
	if (failure)
		return failure;
	control->threads_started++;
	pthread_setname_np(*thread, name);
	if (pthread_setschedparam(*thread, SCHED_FIFO, &(struct sched_param){ .sched_priority = priority }) !=
	    0)
		control->realtime = false;
	return 0;
}

static void control_free(struct control *control)
{
	const int fds[] = { control->stop_fd, control->wishes_fd, control->change_fd, control->obeyed_fd };

	for (size_t i = 0; i < COUNT_OF(fds); i++)
		if (fds[i] >= 0)
			close(fds[i]);
	queue_free(control->samples);
	queue_free(control->orders);
	sampler_free(control->sampler);
	protector_free(control->protector);
	pthread_mutex_destroy(&control->lock);
	free(control);
}

static struct control *control_new(const struct settings *settings, struct bus *bus, struct lines *lines)
{
	struct control *control = calloc(1, sizeof *control);

	if (!control)
		return NULL;
	lock_init(&control->lock);
	control->realtime = true;
	control->has_lock_rule = settings->profile.rules[FAULT_LOCK].enabled;
	for (enum line_role role = LINE_FIRST_INPUT; role < LINE_COUNT; role++)
		control->edge_fds[role] =
			settings->board.lines[role].wired ? lines->edge_fd(lines, role) : -1;
	control->protector =
		protector_new(settings, lines, &(struct event_sink){ on_event, control }, monotonic_us());
	control->sampler = sampler_new(settings, bus, lines, &system_clock);
	control->samples = queue_new(sizeof(struct sample), 1);
	control->orders = queue_new(sizeof(struct order), 2);

	bool whole = control->protector && control->sampler && control->samples && control->orders;
	int *fds[] = { &control->stop_fd, &control->wishes_fd, &control->change_fd, &control->obeyed_fd };
	for (size_t i = 0; i < COUNT_OF(fds); i++) {
		*fds[i] = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
		whole &= *fds[i] >= 0;
	}
	if (whole)
		return control;
	control_free(control);
	return NULL;
}

struct control *control_start(const struct settings *settings, const struct latches *latches, struct bus *bus,
			      struct lines *lines, const struct control_listener *listener,
			      struct error *error)
{
	struct control *control = control_new(settings, bus, lines);

	if (!control) {
		fail(error, "cannot start protection: out of memory or of file descriptors");
		return NULL;
	}
	control->listener = *listener;
	protector_restore(control->protector, latches);
	control->status = *protector_status(control->protector);

	int failure = start_thread(control, &control->protector_thread, run_protector, "protector",
				   PROTECTOR_PRIORITY);
	if (!failure)
		failure = start_thread(control, &control->sampler_thread, run_sampler, "sampler",
				       SAMPLER_PRIORITY);
	if (!failure)
		return control;
	control_stop(control, error);
	fail(error, "cannot start a thread: %s; raise the limits on tasks and locked memory",
	     strerror(failure));
	return NULL;
}

bool control_stop(struct control *control, struct error *error)
{
	struct error afe_error;

	control->stopping = true;
	eventfd_write(control->stop_fd, 1);
	if (control->threads_started > 0)
		pthread_join(control->protector_thread, NULL);
	/* The lines come first, since the sampler may be caught in a stuck bus. */
	bool done = protector_stop(control->protector, monotonic_us(), error);
	if (control->threads_started > 1) {
		pthread_join(control->sampler_thread, NULL);
		if (!sampler_stop(control->sampler, &afe_error))
			done = done ? fail(error, "%s", afe_error.text)
				    : fail(error, "%s; %s", error->text, afe_error.text);
	}
	control_free(control);
	return done;
}

void control_status(struct control *control, struct status *status)
{
	pthread_mutex_lock(&control->lock);
	*status = control->status;
	pthread_mutex_unlock(&control->lock);
}

int control_change_fd(const struct control *control)
{
	return control->change_fd;
}

static bool all_obeyed(struct control *control)
{
	pthread_mutex_lock(&control->lock);
	bool obeyed = control->orders_obeyed == control->orders_sent;
	pthread_mutex_unlock(&control->lock);
	return obeyed;
}

static bool send_order(struct control *control, const struct order *order, struct error *error)
{
	struct pollfd obeyed = { control->obeyed_fd, POLLIN };
	int64_t deadline_us = monotonic_us() + ORDER_WAIT_US;

	if (!queue_push(control->orders, order))
		return fail(error, "the protector takes no commands; restart bmsd");
	control->orders_sent++;
	while (!all_obeyed(control)) {
		if (monotonic_us() >= deadline_us)
			return fail(error, "the protector has not obeyed yet; see `bmsctl status`");
		wait_for(&obeyed, 1, deadline_us);
		drain(&obeyed);
	}
	return true;
}

bool control_command(struct control *control, struct command command, struct error *error)
{
	if (command.verb == COMMAND_LOCK && !control->has_lock_rule)
		return fail(error, "this profile has no lock switch; use `bmsctl hold discharge`");
	return send_order(control, &(struct order){ .command = command }, error);
}

bool control_reload(struct control *control, const struct settings *settings, struct error *error)
{
	control->has_lock_rule = settings->profile.rules[FAULT_LOCK].enabled;
	return send_order(control, &(struct order){ .reload = true, .settings = *settings }, error);
}

bool control_is_realtime(const struct control *control)
{
	return control->realtime;
}
