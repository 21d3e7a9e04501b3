/* What the chip says of itself: its mode, its trips and its scans. */
#include <string.h>

#include "afe/bq769x2/bq769x2_private.h"

#define WAKING_US (1500 * MILLI) /* after sleep, new data may take a second */

bool bq_fail(struct bq *bq, const char *what)
{
	bq->failed = true;
	return error_set(bq->link.error, "the %s %s", afe_chip(bq->afe.board.chip)->name, what);
}

static bool fail_watchdog(struct bq *bq)
{
	return bq_fail(bq, "heard nothing from the host for too long, and its watchdog opened its gates");
}

bool bq_read_battery_status(struct bq *bq)
{
	return link_read_word(&bq->link, BATTERY_STATUS, &bq->now.battery_status) &&
	       (bq->now.battery_status != 0xFFFF || link_bad_frame(&bq->link));
}

bool bq_check_mode(struct bq *bq)
{
	if (!bq_read_battery_status(bq))
		return false;

	uint16_t status = bq->now.battery_status;
	int64_t now_us = afe_now_us(&bq->afe), watchdog_us = bq->afe.plan.watchdog_s * MICRO;
	if (status & BATTERY_POR || !(status & BATTERY_SEC))
		return bq_fail(bq, "has reset and lost its settings; check its supply");
	if (status & BATTERY_WD)
		return bq_fail(bq, "has restarted its firmware");
	if (status & BATTERY_PF)
		return bq_fail(bq, "reports a permanent failure");
	if (status & BATTERY_CFGUPDATE || (status & BATTERY_SEC) != BATTERY_FULL_ACCESS ||
	    (status & BATTERY_SLEEP && now_us > bq->now.may_sleep_until_us))
		return bq_fail(bq, "has changed its mode unasked; check that no other program uses it");
	if (watchdog_us && bq->afe.longest_silence_us >= watchdog_us)
		return fail_watchdog(bq);
	if (status & BATTERY_SLEEP)
		bq->now.drowsy_until_us = now_us + WAKING_US;
	return true;
}

bool bq_read_safety(struct bq *bq, uint16_t *safety)
{
	uint8_t bytes[5] = { (uint8_t)bq->safety, [4] = (uint8_t)(bq->safety >> 8) };

	if (!link_read(&bq->link, SAFETY_STATUS_A, bytes, sizeof bytes))
		return false;
	*safety = (uint16_t)(bytes[0] | bytes[4] << 8);
	return true;
}

/* Each voltage trip leaves a new snapshot of the cells. */
bool bq_take_snapshots(struct bq *bq, fault_set *changed)
{
	static const struct {
		uint16_t code;
		enum fault fault;
	} kinds[SNAPSHOT_COUNT] = { { CUV_SNAPSHOT, FAULT_UNDERVOLTAGE },
				    { COV_SNAPSHOT, FAULT_OVERVOLTAGE } };
	uint8_t snapshots[SNAPSHOT_COUNT][BUFFER_SIZE] = { 0 };
	size_t size = 2 * (size_t)afe_chip(bq->afe.board.chip)->max_cells;

	*changed = 0;
	for (int i = 0; i < SNAPSHOT_COUNT; i++) {
		if (!link_query(&bq->link, kinds[i].code, 0, snapshots[i], size))
			return false;
		if (memcmp(snapshots[i], bq->now.snapshots[i], size) != 0)
			*changed |= FAULT_BIT(kinds[i].fault);
	}
	memcpy(bq->now.snapshots, snapshots, sizeof snapshots);
	return true;
}

static fault_set faults_of(uint16_t safety)
{
	return (safety & SAFETY_COV ? FAULT_BIT(FAULT_OVERVOLTAGE) : 0) |
	       (safety & SAFETY_CUV ? FAULT_BIT(FAULT_UNDERVOLTAGE) : 0) |
	       (safety & SAFETY_OCD1 ? FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_1) : 0) |
	       (safety & SAFETY_OCD2 ? FAULT_BIT(FAULT_DISCHARGE_OVERCURRENT_2) : 0) |
	       (safety & (SAFETY_SCD | SAFETY_SCDL) ? FAULT_BIT(FAULT_SHORT_CIRCUIT) : 0) |
	       (safety & SAFETY_OCC ? FAULT_BIT(FAULT_CHARGE_OVERCURRENT) : 0);
}

/* A latch is left out, since it ends only when the host asks for the FET. */
fault_set bq_standing_faults(const struct bq *bq)
{
	return faults_of(bq->safety & ~bq->foreign_safety & SAFETY_GROUP_A);
}

/*
 * Finds the trips since the last look. One that has already recovered leaves the alarm, and beside it a latch
 * or a snapshot; only a charge overcurrent leaves nothing more.
 */
bool bq_note_trips(struct bq *bq, uint16_t safety, bool alarmed)
{
	const struct rule_plan *rules = bq->afe.plan.rules;
	uint16_t risen = safety & ~bq->safety, either = safety | bq->safety;
	fault_set trips = faults_of(safety) & ~faults_of(bq->safety), snapped = 0;

	if (risen & SAFETY_SCD)
		trips |= FAULT_BIT(FAULT_SHORT_CIRCUIT);
	if (risen & SAFETY_OCDL && !(either & (SAFETY_OCD1 | SAFETY_OCD2)))
		trips |=
			FAULT_BIT(rules[FAULT_DISCHARGE_OVERCURRENT_2].armed ? FAULT_DISCHARGE_OVERCURRENT_2
									     : FAULT_DISCHARGE_OVERCURRENT_1);
	/* Reading the snapshots would hold up the report of a fresh overcurrent. */
	if (alarmed && !(bq->now.caught_up && trips && !(either & (SAFETY_COV | SAFETY_CUV)))) {
		if (!bq_take_snapshots(bq, &snapped))
			return false;
		trips |= snapped & ~faults_of(bq->safety);
		if (!trips && !(either & SAFETY_GROUP_A) && rules[FAULT_CHARGE_OVERCURRENT].armed)
			trips = FAULT_BIT(FAULT_CHARGE_OVERCURRENT);
	}
	bq->unreported |= trips;
	bq->safety = safety;
	bq->foreign_safety &= safety;
	return true;
}

/* Adds the latched alarms to *alarms before it clears them, so that a failure loses none. */
bool bq_take_alarms(struct bq *bq, uint16_t *alarms)
{
	uint16_t latched = 0, enabled = ALARMS_USED;

	if (!link_read_word(&bq->link, ALARM_STATUS, &latched))
		return false;
	if (latched == 0xFFFF)
		return link_bad_frame(&bq->link);
	*alarms |= latched;
	for (int tries = 0; latched && tries < TRANSFER_TRIES; tries++) {
		uint16_t left = 0;

		if (!link_write_word(&bq->link, ALARM_STATUS, latched))
			return false;
		/* Without CRC the write may be lost, or land on the mask next door. */
		if (!bq->link.crc && (!link_read_word(&bq->link, ALARM_STATUS, &left) ||
				      !link_read_word(&bq->link, ALARM_ENABLE, &enabled)))
			return false;
		if (enabled != ALARMS_USED && !link_write_word(&bq->link, ALARM_ENABLE, ALARMS_USED))
			return false;
		latched = enabled == ALARMS_USED ? latched & left : latched;
	}
	return true;
}

static bool check_safety(struct bq *bq, uint16_t alarms)
{
	uint16_t safety, before = bq->safety;

	if (!bq_read_safety(bq, &safety))
		return false;
	bool news = safety & ~before || alarms & ~ALARM_FULLSCAN;
	/* A chip that has reset trips at limits that are not ours. */
	if (news && !bq_read_battery_status(bq))
		return false;
	if (bq->now.battery_status & BATTERY_RESTARTED)
		return bq_check_mode(bq);
	/* A trip that came after the alarms were read has not shown in them yet. */
	if (!bq_note_trips(bq, safety, alarms & ALARM_SSA || safety & ~before & (SAFETY_COV | SAFETY_CUV)))
		return false;
	/* Any transfer ends the watchdog's fault, so as a rule only its alarm is left. */
	if (safety & SAFETY_HWDF || (alarms & ALARM_SSBC && !((safety | before) & SAFETY_LATCHES)))
		return fail_watchdog(bq);
	return true;
}

bool bq_check_alarms(struct bq *bq)
{
	struct tracking *now = &bq->now;
	int64_t began_us = afe_now_us(&bq->afe);

	if (!bq_take_alarms(bq, &now->alarms))
		return false;
	if (now->alarms & ALARM_FULLSCAN) {
		now->scanned = now->new_scan = true;
		now->scanned_after_us = now->alarms_read_us;
		now->alarms &= (uint16_t)~ALARM_FULLSCAN;
	}
	now->alarms_read_us = began_us;
	if ((now->alarms || bq->safety || now->battery_status & BATTERY_SS) && !check_safety(bq, now->alarms))
		return false;
	now->alarms = 0;
	return true;
}
