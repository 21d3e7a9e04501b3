/*
 * The CAN output. It sends a burst of frames each second, and an extra burst when the CCL or the DCL falls
 * sharply or a pack disappears.
 */
#include <errno.h>
#include <linux/can/raw.h>
#include <net/if.h>
#include <string.h>
#include <unistd.h>

#include "can/frames_private.h"
#include "clock.h"
#include "core/inverter.h"
#include "core/log.h"
#include "core/outputs.h"

#define PERIOD_US MICRO
#define POLL_US (50 * MILLI)
#define BURST_GAP_US (200 * MILLI) /* an SMA inverter accepts updates no faster than this */
/* A CAN driver queues only 10 frames, and each takes 0.3 ms on the bus, so a burst must be paced. */
#define FRAME_GAP_US (2 * MILLI)
#define URGENT_RATIO 0.9 /* a limit that falls below this share of the last one is sent early */

/* An SMA inverter ignores a CVL or a DVL outside these ranges. */
enum { SMA_MIN_V = 41, SMA_CVL_MAX_V = 63, SMA_DVL_MAX_V = 48 };

struct can_sender {
	struct site *site;
	const struct can_config *config;
	int fd;
	struct battery sent;
	int64_t sent_us;
	struct repeating_error link_error, content_error;
};

static bool open_link(struct can_sender *sender)
{
	struct sockaddr_can address = { .can_family = AF_CAN };

	address.can_ifindex = (int)if_nametoindex(sender->config->interface.text);
	if (!address.can_ifindex) /* an index of 0 would bind to every interface */
		return false;
	sender->fd = socket(AF_CAN, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, CAN_RAW);
	/* An empty filter list receives nothing, so the inverter's own frames do not pile up. */
	return sender->fd >= 0 && setsockopt(sender->fd, SOL_CAN_RAW, CAN_RAW_FILTER, NULL, 0) == 0 &&
	       bind(sender->fd, (struct sockaddr *)&address, sizeof address) == 0;
}

static void drop_link(struct can_sender *sender, int cause)
{
	const char *name = sender->config->interface.text;
	struct error error;

	if (cause == ENOBUFS || cause == EAGAIN)
		error_set(&error,
			  "nothing on %s acknowledges frames; check the cable, its terminators and the bit "
			  "rate",
			  name);
	else
		error_set(&error,
			  "%s: %s; check the adapter, and bring the link up as bmsd-bridge(8) says under CAN "
			  "INTERFACE",
			  name, strerror(cause));
	repeating_error_log(&sender->link_error, error.text);
	sender->site->outputs[OUTPUT_CAN] = OUTPUT_DOWN;
	if (sender->fd >= 0)
		close(sender->fd);
	sender->fd = -1;
}

/* Returns a problem with the frames' content that the inverter would not report, or NULL if there is none. */
static const char *content_problem(const struct battery *battery, const struct can_config *config)
{
	const double *figures = battery->figures;

	if (config->protocol.number == CAN_SMA &&
	    (figures[CVL_V] < SMA_MIN_V || figures[CVL_V] > SMA_CVL_MAX_V || figures[DVL_V] < SMA_MIN_V ||
	     figures[DVL_V] > SMA_DVL_MAX_V))
		return "SMA ignores a CVL outside 41 to 63 V, and a DVL outside 41 to 48 V; "
		       "see the limits in `bmsctl status`";
	return inverter_problem(battery);
}

static void send_burst(struct can_sender *sender, const struct battery *battery)
{
	struct can_frames frames = frames_encode(battery, sender->config);

	sender->sent = *battery;
	sender->sent_us = monotonic_us();
	if (sender->fd < 0 && !open_link(sender)) {
		drop_link(sender, errno);
		return;
	}
	for (int i = 0; i < frames.count; i++) {
		if (write(sender->fd, &frames.list[i], sizeof frames.list[i]) < 0) {
			drop_link(sender, errno);
			return;
		}
		pause_us(FRAME_GAP_US);
	}
	if (frames.count > 0) {
		sender->site->outputs[OUTPUT_CAN] = OUTPUT_UP;
		repeating_error_clear(&sender->link_error);
	}
}

static void check_content(struct can_sender *sender, const struct battery *battery)
{
	const char *text = content_problem(battery, sender->config);

	if (battery->available_count == 0)
		return;
	if (text)
		repeating_error_log(&sender->content_error, text);
	else
		repeating_error_clear(&sender->content_error);
}

static bool is_urgent(const struct battery *now, const struct battery *sent)
{
	return now->available_count < sent->available_count ||
	       now->figures[CCL_A] < URGENT_RATIO * sent->figures[CCL_A] ||
	       now->figures[DCL_A] < URGENT_RATIO * sent->figures[DCL_A];
}

/*
 * The last frames give the next bridge all of the inverter's timeout to start in. If none will follow, they
 * have a CCL of 0 A, since nothing will update it any more. The DCL stays, so that the loads keep their
 * power.
 */
static void send_final_frames(struct can_sender *sender)
{
	pause_us(sender->sent_us + BURST_GAP_US - monotonic_us());

	struct battery battery = site_battery(sender->site);

	if (sender->site->inverter_ending == INVERTER_ENDS_FOR_GOOD)
		battery.figures[CCL_A] = 0;
	send_burst(sender, &battery);
}

void *can_run(void *site)
{
	struct can_sender sender = {
		.site = site, .fd = -1, .link_error = { "can" }, .content_error = { "can" }
	};

	sender.config = &sender.site->config->can;
	site_await_packs(site,
			 BURST_GAP_US); /* The last bridge's final frames may have only just gone out. */
	for (int64_t due_us = monotonic_us(); sender.site->inverter_ending == INVERTER_GOES_ON;) {
		struct battery battery = site_battery(site);
		int64_t now_us = monotonic_us();
		bool gap_allows = now_us - sender.sent_us >= BURST_GAP_US && due_us - now_us >= BURST_GAP_US;

		if (now_us >= due_us || (gap_allows && is_urgent(&battery, &sender.sent))) {
			send_burst(&sender, &battery);
			check_content(&sender, &battery);
			while (due_us < now_us + BURST_GAP_US)
				due_us += PERIOD_US;
		}
		pause_us(min64(POLL_US, due_us - monotonic_us()));
	}
	send_final_frames(&sender);
	if (sender.fd >= 0)
		close(sender.fd);
	return NULL;
}
