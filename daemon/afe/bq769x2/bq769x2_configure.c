/* Takes the chip from any state to a known one, and keeps checking that it stays there. */
#include <stdio.h>

#include "afe/bq769x2/bq769x2_private.h"

#define WRITE_TRIES 8
#define MODE_CHANGE_US (5 * MILLI)
#define START_US (300 * MILLI) /* from a start of the firmware to the end of its first full scan */
#define UNREADY_MAX_US (3 * MICRO)
#define SAFE_WAIT_US (100 * MILLI)
#define SAFE_TRIES 13 /* bleeding may take a second to stop */

static bool check_identity(struct bq *bq)
{
	uint16_t number;
	char what[128];

	if (!link_query_word(&bq->link, DEVICE_NUMBER, &number))
		return false;
	/* TI publishes only the BQ76942's number. */
	if ((number == NUMBER_OF_BQ76942) == (bq->afe.board.chip == CHIP_BQ76942))
		return true;
	snprintf(what, sizeof what,
		 "of the config is not on this board, whose chip has device number 0x%04x; "
		 "correct afe.chip",
		 number);
	return bq_fail(bq, what);
}

/* CONFIG_UPDATE may wipe the chip's trips, and a short must be reported even if it came while no host ran. */
static bool rescue_trips(struct bq *bq)
{
	uint16_t safety;

	if (!bq_read_safety(bq, &safety))
		return false;
	/* Under a reset chip's limits, or another program's, only a latch counts. */
	bool restarted = bq->now.battery_status & BATTERY_RESTARTED;
	uint16_t ours = bq->configured && !restarted ? safety : safety & (SAFETY_LATCHES | bq->safety);

	if (!bq_note_trips(bq, ours, false))
		return false;
	/* The rest may outlast CONFIG_UPDATE, and must not pass for news then. */
	if (restarted)
		bq->safety = bq->foreign_safety = safety;
	return true;
}

/* The command toggles, so the state is read before each try. */
static bool set_fet_enable(struct bq *bq, bool enabled)
{
	for (int tries = 0; tries < WRITE_TRIES; tries++) {
		uint16_t status;

		if (!link_query_word(&bq->link, MANUFACTURING_STATUS, &status))
			return false;
		if (!!(status & MANUFACTURING_FET_EN) == enabled)
			return true;
		if (!link_command(&bq->link, FET_ENABLE))
			return false;
	}
	return bq_fail(bq, "ignores FET_ENABLE; cut its power to reset it");
}

static bool set_update_mode(struct bq *bq, bool updating)
{
	for (int tries = 0; tries < WRITE_TRIES; tries++) {
		if (!link_command(&bq->link, updating ? SET_CFGUPDATE : EXIT_CFGUPDATE))
			return false;
		for (int looks = 0; looks < 10; looks++) {
			afe_pause(&bq->afe, MODE_CHANGE_US);
			if (!bq_read_battery_status(bq))
				return false;
			if (!!(bq->now.battery_status & BATTERY_CFGUPDATE) == updating)
				return true;
		}
	}
	return bq_fail(bq, "does not enter or leave CONFIG_UPDATE; cut its power to reset it");
}

static bool compare_all(struct bq *bq, uint64_t *differing)
{
	*differing = 0;
	for (size_t next = 0; next < bq->settings.count;)
		if (!bq_compare_settings(bq, &next, differing))
			return false;
	return true;
}

static bool fail_setting(struct bq *bq, uint64_t differing)
{
	char what[128];

	snprintf(what, sizeof what, "has lost its setting at 0x%04X; check that no other program uses it",
		 bq->settings.list[__builtin_ctzll(differing)].address);
	return bq_fail(bq, what);
}

/* Ends with a pass that finds every setting right. */
static bool write_settings(struct bq *bq)
{
	uint64_t differing = 0;

	for (int tries = 0; tries < WRITE_TRIES; tries++) {
		if (!compare_all(bq, &differing) || !bq_read_battery_status(bq))
			return false;
		if (!(bq->now.battery_status & BATTERY_CFGUPDATE))
			return bq_fail(bq, "has reset while it was being configured; check its supply");
		if (!differing)
			return true;
		for (size_t i = 0; i < bq->settings.count; i++) {
			const struct setting *setting = &bq->settings.list[i];

			if (differing >> i & 1 &&
			    !link_store(&bq->link, setting->address, setting->value, setting->size))
				return false;
		}
	}
	return fail_setting(bq, differing);
}

static bool update_settings(struct bq *bq)
{
	uint8_t regulators;
	uint64_t differing;

	if (!link_query(&bq->link, REG12_CONFIG, 0, &regulators, 1))
		return false;
	bq->settings = bq_settings(&bq->afe.board, &bq->afe.plan, regulators);
	/* Leaving the mode hides a reset just before it, hence the last comparison. */
	return set_update_mode(bq, true) && write_settings(bq) && set_update_mode(bq, false) &&
	       compare_all(bq, &differing) && (!differing || fail_setting(bq, differing));
}

/* While FET_EN is clear nothing can turn on, so blocks of unknown origin can be exchanged for ours. */
static bool take_over_gates(struct bq *bq)
{
	return set_fet_enable(bq, false) && link_command(&bq->link, ALL_FETS_ON) && bq_allow_gates(bq, 0) &&
	       set_fet_enable(bq, true) && bq_allow_gates(bq, 0);
}

static bool configure(struct bq *bq)
{
	uint16_t alarms = 0;
	fault_set changed;

	if (!check_identity(bq) || !bq_allow_gates(bq, 0) || !rescue_trips(bq))
		return false;
	if ((bq->now.battery_status & BATTERY_SEC) != BATTERY_FULL_ACCESS)
		return bq_fail(bq,
			       "is sealed, so bmsd cannot set its limits; give it full access with its keys");
	if (bq->now.battery_status & BATTERY_PF)
		return bq_fail(bq,
			       "reports a permanent failure; cut its power, and replace it if that remains");
	bq->configured = false;
	return set_fet_enable(bq, false) && update_settings(bq) && take_over_gates(bq) &&
	       link_command(&bq->link, SLEEP_DISABLE) && link_command(&bq->link, LOAD_DETECT_OFF) &&
	       bq_take_snapshots(bq, &changed) && bq_take_alarms(bq, &alarms);
}

/* A chip that is starting, or in DEEPSLEEP, needs time. */
static bool rouse(struct bq *bq, bool *ready)
{
	uint16_t control = 0;

	if (!link_probe(&bq->link) || !bq_read_battery_status(bq) ||
	    !link_read_word(&bq->link, CONTROL_STATUS, &control))
		return false;
	bq->probed = bq->ever_probed = true;
	*ready = bq->now.battery_status & BATTERY_SEC && !(control & CONTROL_DEEPSLEEP);
	if (*ready || ++bq->unready_count * START_US > UNREADY_MAX_US) {
		bq->unready_count = 0;
		return *ready || bq_fail(bq, "does not finish starting; check its supply");
	}
	return !(control & CONTROL_DEEPSLEEP) || link_command(&bq->link, EXIT_DEEPSLEEP);
}

enum afe_result bq_configure(struct afe *afe, struct error *error)
{
	struct bq *bq = (struct bq *)afe;
	int64_t answered_us = afe->answered_us;
	bool ready = false;

	bq->link = (struct link){ afe, error, bq->link.crc };
	bq->failed = false;
	bq->now = (struct tracking){ 0 };
	bool done = rouse(bq, &ready) && (!ready || configure(bq));

	if (!done && !ready && bq->ever_probed && afe->answered_us != answered_us)
		bq_hold_gates_unseen(bq, 0);
	afe->due_us = afe_now_us(afe) + START_US;
	if (!done)
		return bq->failed ? AFE_FAILED : AFE_BUS_ERROR;
	if (!ready)
		return AFE_WAITING;
	bq->configured = true;
	bq->now.alarms_read_us = afe_now_us(afe);
	/* The polls wait for the first full scan. A wish that follows it at once catches the chip's first
	 * look at its gates, and the next is 250 ms later. */
	afe->due_us = bq->now.next_frame_us = afe_now_us(afe) + afe->plan.poll_us[QUANTITY_CURRENT];
	afe->longest_silence_us = 0;
	return AFE_GOOD;
}

/* Leaves a bit set for each setting that differs, and bit `count` for FET_EN. */
static bool audit_step(struct bq *bq, size_t *next, uint64_t *differing)
{
	uint16_t status;

	*differing = 0;
	if (*next < bq->settings.count)
		return bq_compare_settings(bq, next, differing);
	*next = 0;
	if (!link_query_word(&bq->link, MANUFACTURING_STATUS, &status))
		return false;
	*differing = status & MANUFACTURING_FET_EN ? 0 : UINT64_C(1) << bq->settings.count;
	return true;
}

/* One step of an endless round. A difference must show twice, since a checksum can miss two flipped bits. */
bool bq_audit(struct bq *bq)
{
	uint64_t differing = 0;

	for (int looks = 0; looks < 2; looks++) {
		size_t next = bq->now.audited;

		if (!audit_step(bq, &next, &differing))
			return false;
		if (!differing) {
			bq->now.audited = next;
			return true;
		}
	}
	if (!bq_check_mode(bq))
		return false;
	return differing >> bq->settings.count
		       ? bq_fail(bq, "has disabled its gates; check that no other program uses it")
		       : fail_setting(bq, differing);
}

bool bq_make_safe(struct afe *afe, struct error *error)
{
	struct link link = { afe, error };

	if (!link_probe(&link))
		return false;
	for (int tries = 0; tries < SAFE_TRIES; tries++) {
		uint8_t status = 0;
		fet_set fets;
		uint16_t bleeding;

		/* A gate that is off for another reason hides a lost command, so it goes in both forms. */
		if (!link_command(&link, ALL_FETS_OFF) ||
		    !link_store(&link, FET_CONTROL, HOLD_CHG | HOLD_DSG, 1) ||
		    (tries % 4 == 0 && !link_store(&link, CB_ACTIVE_CELLS, 0, 2)) ||
		    !bq_read_gates(&link, &status, &fets) ||
		    !link_query_word(&link, CB_ACTIVE_CELLS, &bleeding))
			return false;
		if (!fets && !bleeding)
			return true;
		afe_pause(afe, SAFE_WAIT_US);
	}
	return error_set(error, "the %s keeps a gate on or a cell bleeding; disconnect the pack by hand",
			 afe_chip(afe->board.chip)->name);
}
