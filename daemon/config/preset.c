/* What a preset asks of the config, and the warnings about its rated current. */
#include "config/config.h"
#include "units.h"

#define SHORT_CIRCUIT_RETRIES 3

/* Both families of AFE measure up to 200 mV across the shunt (SLUSE13B, SLUSBK2I). */
#define SENSE_RANGE_UV (200 * MILLI)
/* A motor's start draws twice the rated current, and an inverter's ripple doubles the peaks of that. */
#define SURGE_PEAK_FACTOR 4
/* A current under this share of the rated one is hidden if the shunt's resistance is too low. */
#define SMALLEST_CURRENT_PCT 5
/* Storage cells are rated for about 1 C continuously, and LTO cells for more. */
#define CELL_RATE_MAX_C 1
#define LTO_RATE_MAX_C 3

/* A retry switches into the short. That is safe only if the AFE can end it, or through a precharge resistor.
 */
static bool may_retry_a_short(const struct config *config, const struct board *board)
{
	bool only_gpio = config->gates.wiring.given ? board->wiring == WIRING_GPIO : !board->simulated;

	return !only_gpio || config->lines[LINE_PRECHARGE].line.given;
}

bool config_preset(const struct config *config, enum config_purpose purpose, struct settings *settings,
		   struct error *error)
{
	const struct part *part = settings->profile.part;

	if (!part->preset)
		return true;
	if (config->pack.chemistry.given && settings->chemistry != part->preset->chemistry)
		return option_error(
			error, &config->pack.chemistry,
			"the profile %s is for other cells; remove this key, or set profile to %s",
			part->name, chemistry_names[settings->chemistry]);
	settings->chemistry = part->preset->chemistry;
	if (!config->retry.short_circuit_count.given && may_retry_a_short(config, &settings->board))
		settings->policy.short_retries = SHORT_CIRCUIT_RETRIES;
	settings->profile.rules[FAULT_LOCK].enabled = config->lines[LINE_LOCK].line.given;
	if (purpose == CONFIG_REPLAY)
		return true;
	if (!config->pack.rated_a.given)
		return option_error(error, &config->pack.rated_a,
				    "missing, and the current limits of %s follow from it; set it to the "
				    "continuous current in amperes that the FETs, cables and fuse can carry",
				    part->name);
	return option_require(&config->pack.capacity_ah, error);
}

static void warn_of_shunt(struct settings *settings)
{
	const struct board *board = &settings->board;
	int64_t range_ua = shunt_current_ua(SENSE_RANGE_UV, board->shunt_nohm);
	/* In millionths of a milliohm, like the option. */
	int64_t highest_nohm = SENSE_RANGE_UV * MICRO * MILLI / (SURGE_PEAK_FACTOR * settings->rated_ua);

	if (range_ua < SURGE_PEAK_FACTOR * settings->rated_ua)
		warning_list_add(
			&settings->warnings,
			"With this shunt the AFE measures only up to %s A, and a surge can peak at four "
			"times pack.rated_a. A surge may trip falsely, and an overload late. Fit a shunt "
			"of at most %s mΩ.",
			decimal_format(range_ua, 0).text, decimal_format(highest_nohm, 3).text);
	else if (idle_band_ua(board) * 100 > settings->rated_ua * SMALLEST_CURRENT_PCT &&
		 idle_band_ua(board) > IDLE_UA)
		warning_list_add(
			&settings->warnings,
			"With this shunt the AFE cannot tell a current under %s A from its own offset. "
			"For pack.rated_a, a shunt of up to %s mΩ would measure better.",
			decimal_format(idle_band_ua(board), 1).text, decimal_format(highest_nohm, 3).text);
}

void config_warn_of_preset(const struct config *config, struct settings *settings)
{
	const struct part *part = settings->profile.part;
	int rate_max_c = settings->chemistry == CHEMISTRY_LTO ? LTO_RATE_MAX_C : CELL_RATE_MAX_C;

	if (!part->preset) {
		if (settings->rated_ua)
			warning_list_add(&settings->warnings,
					 "pack.rated_a has no effect, because the currents of the %s follow "
					 "from the shunt.",
					 part->name);
		return;
	}
	if (part->preset->needs_checking &&
	    !(config->limits[FAULT_OVERVOLTAGE].trip.given && config->limits[FAULT_UNDERVOLTAGE].trip.given))
		warning_list_add(
			&settings->warnings,
			"The preset %s rests on thin evidence, and such cells differ between makers. Take "
			"limits.overvoltage.trip_v and limits.undervoltage.trip_v from your cells' "
			"datasheet.",
			part->name);
	if (settings->rated_ua && settings->board.shunt_nohm)
		warn_of_shunt(settings);
	if (settings->capacity_uah && settings->rated_ua > rate_max_c * settings->capacity_uah)
		warning_list_add(
			&settings->warnings,
			"The cells may be too small for pack.rated_a: most %s cells of %s Ah carry at most "
			"%s A continuously. Check their datasheet, and lower pack.rated_a if it says so.",
			part->name, decimal_format(settings->capacity_uah, 1).text,
			decimal_format(rate_max_c * settings->capacity_uah, 1).text);
}
