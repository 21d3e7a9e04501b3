/*
 * Configures a BQ769x2 from whatever state it is in, and later verifies that its settings stay as written.
 *
 * Configuration wakes the chip, holds its FETs off and saves any earlier trips. It then writes the settings
 * that differ in CONFIG_UPDATE mode, reads them all back, and takes control of the FETs.
 */

#include "afe/bq769x2/bq769x2_private.h"

#define WRITE_TRIES 8
#define MODE_CHANGE_US (5 * MILLI)
#define START_US (300 * MILLI) /* from the firmware's start to beyond its first full scan (SLUSE13B) */
#define START_MAX_US (3 * MICRO)
#define SAFE_WAIT_US (100 * MILLI)
#define SAFE_TRIES 13 /* bleeding may take a second to stop (SLUUBY2B) */

static bool check_identity(struct bq769x2 *chip)
{
	uint16_t number;

	if (!bq769x2_query_word(&chip->link, DEVICE_NUMBER, &number))
		return false;
	/* TI publishes only the BQ76942's number (SLUAA11B), so any other is taken for a BQ76952. */
	return (number == NUMBER_OF_BQ76942) == (chip->afe.board.chip == CHIP_BQ76942) ||
	       bq769x2_fail(chip,
			    "named in the config is not this chip, whose device number is 0x%04x; "
			    "correct afe.chip",
			    number);
}

/*
 * CONFIG_UPDATE may clear the chip's trips, so record them first. A short circuit must be reported even if it
 * happened while bmsd was not running.
 */
static bool record_earlier_trips(struct bq769x2 *chip)
{
	uint16_t safety;

	if (!bq769x2_read_safety(chip, &safety))
		return false;
	/* If the limits in force are a reset chip's or another program's, only a latch counts as a trip. */
	bool restarted = chip->run.battery_status & BATTERY_RESTARTED;
	uint16_t own_flags =
		chip->configured && !restarted ? safety : safety & (SAFETY_LATCHES | chip->safety);

	if (!bq769x2_record_trips(chip, own_flags, false))
		return false;
	/*
	 * Flags raised under a reset chip's default limits may survive CONFIG_UPDATE. Mark them as seen, so
	 * that they are not reported as new trips.
	 */
	if (restarted)
		chip->safety = chip->reset_safety = safety;
	return true;
}

/*
 * FET_ENABLE toggles FET_EN (SLUUBY2B), so it cannot be retried blindly. The state is read before each try.
 */
static bool set_fet_enable(struct bq769x2 *chip, bool enabled)
{
	for (int tries = 0; tries < WRITE_TRIES; tries++) {
		uint16_t status;

		if (!bq769x2_query_word(&chip->link, MANUFACTURING_STATUS, &status))
			return false;
		if (!!(status & MANUFACTURING_FET_EN) == enabled)
			return true;
		if (!bq769x2_command(&chip->link, FET_ENABLE))
			return false;
	}
	return bq769x2_fail(chip, "ignores FET_ENABLE; cut its power to reset it");
}

static bool set_update_mode(struct bq769x2 *chip, bool updating)
{
	for (int tries = 0; tries < WRITE_TRIES; tries++) {
		if (!bq769x2_command(&chip->link, updating ? SET_CFGUPDATE : EXIT_CFGUPDATE))
			return false;
		for (int reads = 0; reads < 10; reads++) {
			afe_pause(&chip->afe, MODE_CHANGE_US);
			if (!bq769x2_read_battery_status(chip))
				return false;
			if (!!(chip->run.battery_status & BATTERY_CFGUPDATE) == updating)
				return true;
		}
	}
	return bq769x2_fail(chip, "does not enter or leave CONFIG_UPDATE; cut its power to reset it");
}

static bool compare_all(struct bq769x2 *chip, uint64_t *differing)
{
	*differing = 0;
	for (size_t next = 0; next < chip->settings.count;)
		if (!bq769x2_compare_settings(chip, &next, differing))
			return false;
	return true;
}

static bool fail_setting(struct bq769x2 *chip, uint64_t differing)
{

	return bq769x2_fail(chip, "has lost its setting at 0x%04X; check that no other program uses it",
			    chip->settings.list[__builtin_ctzll(differing)].address);
}

/* Writes the settings that differ, and repeats until a pass finds them all right. */
static bool write_settings(struct bq769x2 *chip)
{
	uint64_t differing = 0;

	for (int tries = 0; tries < WRITE_TRIES; tries++) {
		if (!compare_all(chip, &differing) || !bq769x2_read_battery_status(chip))
			return false;
		if (!(chip->run.battery_status & BATTERY_CFGUPDATE))
			return bq769x2_fail(chip,
					    "has reset while it was being configured; check its supply");
		if (!differing)
			return true;
		for (size_t i = 0; i < chip->settings.count; i++) {
			const struct bq769x2_setting *setting = &chip->settings.list[i];

			if (differing >> i & 1 &&
			    !bq769x2_store(&chip->link, setting->address, setting->value, setting->size))
				return false;
		}
	}
	return fail_setting(chip, differing);
}

static bool update_settings(struct bq769x2 *chip)
{
	uint8_t regulators;
	uint64_t differing;

	if (!bq769x2_query(&chip->link, REG12_CONFIG, 0, &regulators, 1))
		return false;
	chip->settings = bq769x2_settings(&chip->afe.board, &chip->afe.plan, regulators);
	/*
	 * Leaving CONFIG_UPDATE clears POR (SLUUBY2B), which would hide a reset just before, so compare
	 * again.
	 */
	return set_update_mode(chip, true) && write_settings(chip) && set_update_mode(chip, false) &&
	       compare_all(chip, &differing) && (!differing || fail_setting(chip, differing));
}

/*
 * An earlier program may have left FETs blocked by other subcommands. ALL_FETS_ON lifts every block, which is
 * safe while FET_EN is clear, and the driver's own block is set before FET_EN is.
 */
static bool take_over_fets(struct bq769x2 *chip)
{
	return set_fet_enable(chip, false) && bq769x2_command(&chip->link, ALL_FETS_ON) &&
	       bq769x2_allow_fets(chip, 0) && set_fet_enable(chip, true) && bq769x2_allow_fets(chip, 0);
}

static bool configure(struct bq769x2 *chip)
{
	uint16_t alarms = 0;
	fault_set changed;

	if (!check_identity(chip) || !bq769x2_allow_fets(chip, 0) || !record_earlier_trips(chip))
		return false;
	if ((chip->run.battery_status & BATTERY_SEC) != BATTERY_FULL_ACCESS)
		return bq769x2_fail(chip,
				    "is sealed, so bmsd cannot set its limits; unseal it to full access");
	if (chip->run.battery_status & BATTERY_PF)
		return bq769x2_fail(
			chip, "reports a permanent failure; cut its power, and replace it if that persists");
	chip->configured = false;
	return set_fet_enable(chip, false) && update_settings(chip) && take_over_fets(chip) &&
	       bq769x2_command(&chip->link, SLEEP_DISABLE) && bq769x2_command(&chip->link, LOAD_DETECT_OFF) &&
	       bq769x2_read_snapshots(chip, &changed) && bq769x2_clear_alarms(chip, &alarms);
}

/*
 * Wakes the chip from DEEPSLEEP. *ready is false while it is still starting, and the caller must come back.
 */
static bool wake(struct bq769x2 *chip, bool *ready)
{
	uint16_t control = 0;

	if (!bq769x2_detect_crc(&chip->link) || !bq769x2_read_battery_status(chip) ||
	    !bq769x2_read_word(&chip->link, CONTROL_STATUS, &control))
		return false;
	chip->crc_known = chip->crc_ever_known = true;
	*ready = chip->run.battery_status & BATTERY_SEC && !(control & CONTROL_DEEPSLEEP);
	if (*ready || ++chip->start_waits * START_US > START_MAX_US) {
		chip->start_waits = 0;
		return *ready || bq769x2_fail(chip, "does not finish starting; check its supply");
	}
	return !(control & CONTROL_DEEPSLEEP) || bq769x2_command(&chip->link, EXIT_DEEPSLEEP);
}

enum afe_result bq769x2_configure(struct afe *afe, struct error *error)
{
	struct bq769x2 *chip = (struct bq769x2 *)afe;
	int64_t answered_us = afe->answered_us;
	bool ready = false;

	chip->link = (struct bq769x2_link){ afe, error, chip->link.crc };
	chip->failed = false;
	chip->run = (struct bq769x2_run){ 0 };
	bool done = wake(chip, &ready) && (!ready || configure(chip));

	if (!done && !ready && chip->crc_ever_known && afe->answered_us != answered_us)
		bq769x2_allow_fets_unchecked(chip, 0);
	afe->due_us = afe_now_us(afe) + START_US;
	if (!done)
		return chip->failed ? AFE_FAILED : AFE_BUS_ERROR;
	if (!ready)
		return AFE_WAITING;
	chip->configured = true;
	chip->run.alarms_read_us = afe_now_us(afe);
	/*
	 * Poll soon, since the polls themselves wait for the first full scan. The chip turns FETs on only
	 * every 250 ms (SLUUBY2B), and a setpoint sent straight after that scan is in time for its first
	 * decision.
	 */
	afe->due_us = chip->run.next_frame_us = afe_now_us(afe) + afe->plan.poll_us[QUANTITY_CURRENT];
	afe->longest_silence_us = 0;
	return AFE_GOOD;
}

/* Verifies the next block of settings, or FET_EN after the last. Bit `count` of *differing is for FET_EN. */
static bool verify_step(struct bq769x2 *chip, size_t *next, uint64_t *differing)
{
	uint16_t status;

	*differing = 0;
	if (*next < chip->settings.count)
		return bq769x2_compare_settings(chip, next, differing);
	*next = 0;
	if (!bq769x2_query_word(&chip->link, MANUFACTURING_STATUS, &status))
		return false;
	*differing = status & MANUFACTURING_FET_EN ? 0 : UINT64_C(1) << chip->settings.count;
	return true;
}

/*
 * Verifies the next part of the settings, going round them endlessly. A difference must show in two reads,
 * because a checksum can miss two flipped bits.
 */
bool bq769x2_verify_next(struct bq769x2 *chip)
{
	uint64_t differing = 0;

	for (int reads = 0; reads < 2; reads++) {
		size_t next = chip->run.next_to_verify;

		if (!verify_step(chip, &next, &differing))
			return false;
		if (!differing) {
			chip->run.next_to_verify = next;
			return true;
		}
	}
	if (!bq769x2_check_mode(chip))
		return false;
	return differing >> chip->settings.count
		       ? bq769x2_fail(chip, "has had FET_EN cleared; check that no other program uses it")
		       : fail_setting(chip, differing);
}

bool bq769x2_make_safe(struct afe *afe, struct error *error)
{
	struct bq769x2_link link = { afe, error };

	if (!bq769x2_detect_crc(&link))
		return false;
	for (int tries = 0; tries < SAFE_TRIES; tries++) {
		uint8_t status = 0;
		fet_set fets;
		uint16_t bleeding;

		/* A FET that is off for another reason would hide a lost command, so send both kinds. */
		if (!bq769x2_command(&link, ALL_FETS_OFF) ||
		    !bq769x2_store(&link, FET_CONTROL, HOLD_CHG | HOLD_DSG, 1) ||
		    (tries % 4 == 0 && !bq769x2_store(&link, CB_ACTIVE_CELLS, 0, 2)) ||
		    !bq769x2_read_fets(&link, &status, &fets) ||
		    !bq769x2_query_word(&link, CB_ACTIVE_CELLS, &bleeding))
			return false;
		if (!fets && !bleeding)
			return true;
		afe_pause(afe, SAFE_WAIT_US);
	}
	return afe_error(&afe->board, error, "keeps a FET or balancing on; disconnect the pack by hand");
}
