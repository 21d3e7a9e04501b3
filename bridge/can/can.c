/* Sends the frames each second, and sooner when a limit falls. */
#include <errno.h>
#include <linux/can/raw.h>
#include <math.h>
#include <net/if.h>
#include <string.h>
#include <unistd.h>

#include "can/frames_private.h"
#include "clock.h"
#include "core/log.h"
#include "core/outputs.h"

#define PERIOD_US MICRO
#define LOOK_US (50 * MILLI)
#define ROUND_GAP_US (200 * MILLI) /* SMA takes updates no faster */
#define FRAME_GAP_US (2 * MILLI)   /* a driver queues only 10 frames, and the bus moves one in 0.3 ms */
#define SHARP_FALL 0.9

struct sender {
	struct site *site;
	const struct can_setup *setup;
	int fd;
	struct battery sent;
	int64_t sent_us;
	struct trouble link, content;
};

static bool open_link(struct sender *sender)
{
	struct sockaddr_can address = { .can_family = AF_CAN };

	address.can_ifindex = (int)if_nametoindex(sender->setup->interface.text);
	if (!address.can_ifindex) /* which would bind to every interface */
		return false;
	sender->fd = socket(AF_CAN, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, CAN_RAW);
	/* With no filter, nothing that the inverter says is queued. */
	return sender->fd >= 0 && setsockopt(sender->fd, SOL_CAN_RAW, CAN_RAW_FILTER, NULL, 0) == 0 &&
	       bind(sender->fd, (struct sockaddr *)&address, sizeof address) == 0;
}

static void drop_link(struct sender *sender, int cause)
{
	const char *name = sender->setup->interface.text;
	struct error error;

	if (cause == ENOBUFS || cause == EAGAIN)
		error_set(&error,
			  "nothing on %s takes the frames; check the cable, its terminators and the bit rate",
			  name);
	else
		error_set(&error, "%s: %s; bring it up with `ip link set %s up type can bitrate 500000`",
			  name, strerror(cause), name);
	trouble_report(&sender->link, &error);
	sender->site->outputs[OUTPUT_CAN] = OUTPUT_DOWN;
	if (sender->fd >= 0)
		close(sender->fd);
	sender->fd = -1;
}

/* What an inverter would not say itself. */
static const char *shortcoming(const struct battery *battery, const struct can_setup *setup)
{
	const double *figures = battery->figures;

	if (isnan(figures[CHARGE_A]) || isnan(figures[DISCHARGE_A]))
		return "a pack has no current limit, so zero is sent; give bmsd inverter.charge_a and "
		       "inverter.discharge_a";
	if (isnan(figures[SOC_PCT]))
		return "a pack has no state of charge, so frame 0x355 is left out; give bmsd pack.chemistry "
		       "and pack.capacity_ah";
	if (setup->protocol.number == CAN_SMA && (figures[CHARGE_V] < 41 || figures[CHARGE_V] > 63 ||
						  figures[DISCHARGE_V] < 41 || figures[DISCHARGE_V] > 48))
		return "SMA ignores a charge voltage outside 41 to 63 V, and a discharge voltage outside "
		       "41 to 48 V; see the limits in `bmsctl status`";
	return battery->simulated ? "a pack is simulated; keep these frames from a real inverter" : NULL;
}

static void send_round(struct sender *sender, const struct battery *battery)
{
	struct frames frames = frames_encode(battery, sender->setup);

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
		trouble_end(&sender->link);
	}
}

static void check_content(struct sender *sender, const struct battery *battery)
{
	const char *text = shortcoming(battery, sender->setup);
	struct error error;

	if (battery->available_count == 0)
		return;
	if (text) {
		error_set(&error, "%s", text);
		trouble_report(&sender->content, &error);
	} else {
		trouble_end(&sender->content);
	}
}

static bool is_urgent(const struct battery *now, const struct battery *sent)
{
	return now->available_count < sent->available_count ||
	       now->figures[CHARGE_A] < SHARP_FALL * sent->figures[CHARGE_A] ||
	       now->figures[DISCHARGE_A] < SHARP_FALL * sent->figures[DISCHARGE_A];
}

static struct battery look(struct site *site)
{
	struct picture picture;

	site_look(site, &picture);
	picture_release(&picture);
	return picture.battery;
}

/* No charger is to run on unheard. Discharge is left alone, so that a restart does not darken the house. */
static void take_leave(struct sender *sender)
{
	pause_us(sender->sent_us + ROUND_GAP_US - monotonic_us());

	struct battery battery = look(sender->site);

	battery.figures[CHARGE_A] = 0;
	send_round(sender, &battery);
}

void *can_run(void *site)
{
	struct sender sender = { .site = site, .fd = -1, .link = { "can" }, .content = { "can" } };
	/* The first look waits for the other packs, which would else be reported missing. */
	int64_t due_us = monotonic_us() + PERIOD_US / 2;

	sender.setup = &sender.site->setup->can;
	while (!sender.site->stopping) {
		struct battery battery = look(site);
		int64_t now_us = monotonic_us();
		bool has_room = now_us - sender.sent_us >= ROUND_GAP_US && due_us - now_us >= ROUND_GAP_US;

		if (now_us >= due_us || (has_room && is_urgent(&battery, &sender.sent))) {
			send_round(&sender, &battery);
			check_content(&sender, &battery);
			while (due_us < now_us + ROUND_GAP_US)
				due_us += PERIOD_US;
		}
		pause_us(min64(LOOK_US, due_us - monotonic_us()));
	}
	take_leave(&sender);
	if (sender.fd >= 0)
		close(sender.fd);
	return NULL;
}
