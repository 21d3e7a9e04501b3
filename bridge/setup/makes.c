/* The table of makes, and the question that chooses one. docs/inverters.md gives the source of each entry. */
#include "setup/makes_private.h"

#include <strings.h>

#include "prompt.h"
#include "text.h"
#include "units.h"

#define CAN_PYLONTECH "can.protocol=pylontech"
#define RS485_PYLONTECH "rs485.protocol=pylontech"
#define RS485_GROWATT "rs485.protocol=growatt"
#define SRNE_MENU                                                                                            \
	"Settings 32 and 33 choose the port's use and the protocol. Their values for RS485 are not known"
#define SRNE_PINS "A 7, B 8 on a PowMr that uses SRNE's protocol"
#define GENERIC_MENU "A lithium battery with the config's protocol, which is Pylontech's by default"
#define SPF_NOTE "A Growatt SPF that is set to LI turns its output off when it loses the battery's data."

/* clang-format off */
const struct inverter_make inverter_makes[] = {
	{ "deye", "Deye", BUS_CAN, { CAN_PYLONTECH }, "Lithium mode 00",
	  "Not known. A battery for Sunsynk, which sells Deye's inverters, has H on 4 and L on 5",
	  "If a Deye shows no battery data, it may expect a newer Pylontech pack. Then run the setup again with `--set can.layout=sma_style`." },
	{ "growatt-spf-can", "Growatt SPF", BUS_CAN, { CAN_PYLONTECH },
	  "Battery type LI, and L52 in program 36", "H 4, L 5", SPF_NOTE },
	{ "luxpower", "Luxpower, EG4", BUS_CAN, { CAN_PYLONTECH, "can.layout=luxpower" }, "Lithium 6" },
	{ "sma", "SMA Sunny Island", BUS_CAN, { "can.protocol=sma" }, NULL, "H 4, L 5, ground 2, on ComSync" },
	{ "sofar", "Sofar", BUS_CAN, { CAN_PYLONTECH, "can.min_current_a=0.1" }, "Automatic, on the HYD 3600-ES" },
	{ "sol-ark", "Sol-Ark", BUS_CAN, { CAN_PYLONTECH, "can.pad_frames=true", "can.voltage_step_v=0.1" },
	  "BMS Lithium Batt 00", "H 4, L 5, and ground 2 on the 5K" },
	{ "solis", "Solis", BUS_CAN, { CAN_PYLONTECH }, "Pylon LV" },
	{ "victron", "Victron, through a GX device", BUS_CAN, { "can.protocol=victron" },
	  "The port's profile is CAN-bus BMS LV (500 kbit/s). Turn DVCC (Distributed Voltage and Current Control) on",
	  "H 7, L 8, ground 3" },
	{ "other-can", "Another make", BUS_CAN, { CAN_PYLONTECH }, GENERIC_MENU },

	{ "easun", "Easun SMX II, which SRNE makes", BUS_RS485, { RS485_PYLONTECH }, SRNE_MENU, SRNE_PINS },
	{ "growatt-spf-rs485", "Growatt SPF", BUS_RS485, { RS485_GROWATT },
	  "Battery type LI, and L01 in program 36. L01 is inferred: Growatt lists it for the batteries that take 00 on an SPH",
	  NULL, SPF_NOTE },
	{ "growatt-sph", "Growatt SPH and SPM, HU models", BUS_RS485, { RS485_GROWATT },
	  "RS485, protocol 00, as for Growatt's own batteries" },
	{ "srne", "SRNE, Eco-Worthy", BUS_RS485, { RS485_PYLONTECH }, SRNE_MENU, SRNE_PINS },
	{ "voltronic", "Voltronic Axpert, MPP Solar PIP", BUS_RS485, { RS485_PYLONTECH }, "PYL in program 5" },
	{ "other-rs485", "Another make", BUS_RS485, { RS485_PYLONTECH }, GENERIC_MENU },

	{ "none", "No inverter: only the status page", BUS_NONE },
};
/* clang-format on */

const size_t inverter_make_count = COUNT_OF(inverter_makes);

static bool ask_make(char answer[ANSWER_SIZE], struct error *error)
{
	static const char *const buses[] = {
		[BUS_NONE] = "", [BUS_CAN] = ", on CAN", [BUS_RS485] = ", on RS485"
	};
	struct prompt_choice choices[COUNT_OF(inverter_makes)];
	char meanings[COUNT_OF(inverter_makes)][ANSWER_SIZE];
	const struct question question = { "Which inverter is the battery for?", "--inverter NAME",
					   .choices = choices, .choice_count = COUNT_OF(choices) };

	for (size_t i = 0; i < COUNT_OF(choices); i++) {
		snprintf(meanings[i], sizeof meanings[i], "%s%s", inverter_makes[i].title,
			 buses[inverter_makes[i].bus]);
		choices[i] = (struct prompt_choice){ inverter_makes[i].name, meanings[i] };
	}
	return prompt_ask(&question, answer, error);
}

const struct inverter_make *make_choose(const char *name, struct error *error)
{
	char answer[ANSWER_SIZE];
	struct error names = { "" };

	if (!name && !ask_make(answer, error))
		return NULL;
	for (size_t i = 0; i < inverter_make_count; i++) {
		if (strcasecmp(inverter_makes[i].name, name ? name : answer) == 0)
			return &inverter_makes[i];
		text_append(names.text, sizeof names.text, ", ", "%s", inverter_makes[i].name);
	}
	error_set(error, "--inverter %.40s is not known; give one of %s", name, names.text);
	return NULL;
}
