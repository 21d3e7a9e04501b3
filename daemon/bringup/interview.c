#include "bringup/interview.h"

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "afe/afe.h"
#include "bringup/bus_scan.h"
#include "text.h"
#include "units.h"

#define OTHER_BOARD "other"
#define NO_LINE "none"
#define GPIO_CHIPS_MAX 16

/* A question whose answer is the value of a key. */
struct key_question {
	struct option_value *value;
	const char *unit; /* which may follow the number; NULL if there is none */
	bool is_optional;
	struct question question;
	struct interview *interview;
};

static bool give(struct interview *interview, const char *key, const char *text, struct error *error)
{
	assert(interview->answer_count < COUNT_OF(interview->answers));
	struct answer *answer = &interview->answers[interview->answer_count];
	struct answer made = { "" }; /* The key and the text may lie in the interview too. */

	snprintf(made.text, sizeof made.text, "%s=%s", key, text);
	*answer = made;
	if (!options_override(&interview->config.options, answer->text, error))
		return false;
	interview->answer_count++;
	return true;
}

/* People type the unit too, and many write a decimal comma. In 1,000, it may group the digits. */
static bool tidy_number(char *answer, const char *unit, struct error *error)
{
	char *rest = answer + strspn(answer, "0123456789.,"), *comma = strchr(answer, ',');

	if (rest > answer && rest[0] && strcasecmp(rest + strspn(rest, " "), unit) != 0)
		return error_set(error, "type only the number of %s", unit);
	if (rest > answer)
		*rest = '\0';
	if (comma && (answer[0] == '0' || strlen(comma) != strlen(",000")))
		*comma = '.';
	return true;
}

/* Turns a shunt's marking, such as "300 A 75 mV" or "75mV/300A", into milliohms. Other text stays. */
static void tidy_marking(char answer[ANSWER_SIZE])
{
	char amperes[8] = "", millivolts[8] = "";
	int end = 0;

	sscanf(answer, "%7[0-9] %*1[Aa]%*[ /,]%7[0-9] m%*1[Vv]%n", amperes, millivolts, &end);
	if (!end)
		sscanf(answer, "%7[0-9] m%*1[Vv]%*[ /,]%7[0-9] %*1[Aa]%n", millivolts, amperes, &end);
	if (end && !answer[end])
		snprintf(answer, ANSWER_SIZE, "%.6g", strtod(millivolts, NULL) / strtod(amperes, NULL));
}

static bool is_line(const struct config *config, const struct option_value *value)
{
	for (enum line_role role = 0; role < LINE_COUNT; role++)
		if (value == &config->lines[role].line)
			return true;
	return false;
}

/* Turns "GPIO 17" into "17". A line's name, which only a flag can give, could not be checked here. */
static bool tidy_line(const struct config *config, char *answer, struct error *error)
{
	const char *number = answer + (strncasecmp(answer, "GPIO", strlen("GPIO")) == 0 ? strlen("GPIO") : 0);

	number += strspn(number, " ");
	if (!number[0] || number[strspn(number, "0123456789")])
		return error_set(error, "type the GPIO's number, such as 17");
	memmove(answer, number, strlen(number) + 1);
	for (enum line_role role = 0; role < LINE_COUNT; role++)
		if (config->lines[role].line.given && strcmp(config->lines[role].line.text, answer) == 0)
			return error_set(error, "that line is already used by %s; give another",
					 line_table[role].key);
	return true;
}

static bool take_answer(char *answer, void *context, struct error *error)
{
	const struct key_question *asked = context;
	struct interview *interview = asked->interview;
	const struct option_value before = *asked->value;

	if (asked->is_optional && !asked->question.choices && strcasecmp(answer, NO_LINE) == 0)
		return true;
	if (is_line(&interview->config, asked->value) && !tidy_line(&interview->config, answer, error))
		return false;
	if (asked->value == &interview->config.pack.shunt_mohm)
		tidy_marking(answer);
	if (asked->unit && !tidy_number(answer, asked->unit, error))
		return false;
	if (give(interview, asked->value->key, answer, error)) {
		interview->answers[interview->answer_count - 1].was_typed = true;
		return true;
	}

	/* The message begins with the flag, which the user did not type. */
	const char *cause = strstr(error->text, ": ");

	*asked->value = before;
	return cause && error_set(error, "%s", cause + 2);
}

static bool ask(struct interview *interview, struct key_question asked, struct error *error)
{
	char flag[KEY_SIZE + 16], answer[ANSWER_SIZE];

	if (asked.value->given || (asked.is_optional && !interview->asks_optional))
		return true;
	snprintf(flag, sizeof flag, "--set %s=VALUE", asked.value->key);
	asked.interview = interview;
	asked.question.flag = flag;
	asked.question.accepts = take_answer;
	asked.question.context = &asked;
	return prompt_ask(&asked.question, answer, error);
}

/* A Pi's header has bus 1, or bus 3 in software. Its other buses lead to displays and cameras. */
static bool settle_bus(struct interview *interview, struct error *error)
{
	static const char *const header_buses[] = { "/dev/i2c-1", "/dev/i2c-3" };
	struct option_value *bus = &interview->config.afe.bus;
	struct prompt_choice choices[COUNT_OF(header_buses)];
	size_t count = 0;

	if (bus->given)
		return check_bus_name(bus->text, error);
	for (size_t i = 0; i < COUNT_OF(header_buses); i++)
		if (access(header_buses[i], F_OK) == 0)
			choices[count++] = (struct prompt_choice){ header_buses[i] };
	if (count == 0)
		return error_set(error,
				 "there is no /dev/i2c-1 or /dev/i2c-3. Turn I²C on with `scripts/install "
				 "--i2c`, and reboot. Or name another bus, as in `bmsd setup /dev/i2c-4`");
	if (count == 1)
		return give(interview, bus->key, choices[0].word, error);
	return ask(interview,
		   (struct key_question){ bus, .question = { "Which I²C bus is the board on?",
							     .choices = choices, .choice_count = count } },
		   error);
}

/* Takes the facts of a known board, except where a flag says otherwise. */
static bool take_board(struct interview *interview, struct error *error)
{
	const struct known_board *board = known_board_named(interview->board_name);
	const struct option_value *value;
	char names[256] = "";

	for (size_t i = 0; i < KNOWN_BOARD_COUNT; i++)
		text_append(names, sizeof names, ", ", "%s", known_boards[i].name);
	if (!board)
		return strcasecmp(interview->board_name, OTHER_BOARD) == 0 ||
		       error_set(error, "unknown board \"%.40s\"; give %s, or " OTHER_BOARD,
				 interview->board_name, names);
	if (!known_board_read(board, &interview->sample, error))
		return false;
	for (size_t i = 0; (value = nth_option(&interview->sample.options, i)); i++)
		if (known_board_fixes(board, value) &&
		    !options_find(&interview->config.options, value->key)->given &&
		    !give(interview, value->key, value->text, error))
			return false;
	return true;
}

/* A Raspberry Pi has several GPIO chips, and only the label of the header's begins with "pinctrl-". */
static bool ask_gpio_chip(struct interview *interview, struct option_value *chip, struct error *error)
{
	struct prompt_choice choices[GPIO_CHIPS_MAX];
	char labels[256], *rest;
	size_t count = 0;

	gpio_list_labels(labels, sizeof labels);
	for (char *label = strtok_r(labels, ",", &rest); label && count < COUNT_OF(choices);
	     label = strtok_r(NULL, ",", &rest)) {
		label += label[0] == ' ';
		if (strncmp(label, "pinctrl-", strlen("pinctrl-")) == 0)
			return give(interview, chip->key, label, error);
		choices[count++] = (struct prompt_choice){ label };
	}
	if (count == 0)
		return error_set(error, "there is no GPIO chip that this user may open; run this with sudo");
	if (count == 1)
		return give(interview, chip->key, choices[0].word, error);
	return ask(interview,
		   (struct key_question){ chip, .question = { "Which GPIO chip has the lines?",
							      .choices = choices, .choice_count = count } },
		   error);
}

/* A line that is given by its number needs a GPIO chip, which is taken to be the same for all. */
static bool settle_gpio_chip(struct interview *interview, enum line_role role, struct error *error)
{
	struct config *config = &interview->config;
	struct line_config *line = &config->lines[role], *first = &config->lines[LINE_CHARGE];

	if (!isdigit((unsigned char)line->line.text[0]) || line->chip.given ||
	    strcasecmp(config->afe.bus.text, "sim") == 0)
		return true;
	return first->chip.given ? give(interview, line->chip.key, first->chip.text, error)
				 : ask_gpio_chip(interview, &line->chip, error);
}

bool interview_begin(struct interview *interview, const struct config_source *flags, const char *bus,
		     const char *board_name, struct error *error)
{
	const struct config_source source = { NULL, flags->overrides, flags->override_count };

	snprintf(interview->board_name, sizeof interview->board_name, "%s", board_name ? board_name : "");
	if (!config_read(&interview->config, &source, error) ||
	    (board_name && !take_board(interview, error)) ||
	    (bus && !give(interview, interview->config.afe.bus.key, bus, error)) ||
	    !settle_bus(interview, error))
		return false;
	for (enum line_role role = 0; role < LINE_COUNT; role++)
		if (!settle_gpio_chip(interview, role, error))
			return false;
	return true;
}

static bool ask_board(struct interview *interview, enum chip chip, struct error *error)
{
	struct config *sample = &interview->sample;
	struct prompt_choice choices[KNOWN_BOARD_COUNT + 1];
	size_t count = 0;

	if (sample->afe.chip.given && sample->afe.chip.number != chip)
		return error_set(error,
				 "the board %s has a %s, but this chip is a %s; give --board " OTHER_BOARD,
				 interview->board_name, sample->afe.chip.text, afe_chip(chip)->name);
	/* Whoever gives the wiring has no need of a known board. */
	if (interview->board_name[0] || interview->config.gates.wiring.given)
		return true;
	for (const struct known_board *board = known_boards; board < known_boards + KNOWN_BOARD_COUNT;
	     board++) {
		if (!known_board_read(board, sample, error))
			return false;
		if (sample->afe.chip.number == chip)
			choices[count++] = (struct prompt_choice){ board->name, board->title };
	}
	memset(sample, 0, sizeof *sample);
	choices[count++] = (struct prompt_choice){ OTHER_BOARD, "Another board, or one of your own" };
	return count == 1 || (prompt_ask(&(struct question){ "Which board is this?", "--board NAME",
							     .choices = choices, .choice_count = count },
					 interview->board_name, error) &&
			      take_board(interview, error));
}

static bool ask_chemistry(struct interview *interview, struct error *error)
{
	static const struct prompt_choice choices[] = {
		{ "lfp", "Lithium iron phosphate (LiFePO4), marked 3.2 V", "LiFePO4" },
		{ "nmc", "Nickel manganese cobalt, marked 3.6 or 3.7 V" },
		{ "nca", "Nickel cobalt aluminium, marked 3.6 V" },
		{ "lto", "Lithium titanate, marked 2.3 or 2.4 V" },
		{ "sodium", "Sodium ion, marked 3.0 or 3.1 V" },
	};

	return ask(interview,
		   (struct key_question){
			   &interview->config.profile,
			   .question = { "What is the cells' chemistry? Take it from their label or "
					 "datasheet, since the wrong one can overcharge them.",
					 .choices = choices, .choice_count = COUNT_OF(choices) } },
		   error);
}

static bool ask_number(struct interview *interview, struct option_value *value, const char *unit,
		       const char *text, struct error *error)
{
	return ask(interview, (struct key_question){ value, unit, .question = { text } }, error);
}

static bool ask_pack(struct interview *interview, struct error *error)
{
	struct config *config = &interview->config, *sample = &interview->sample;
	const struct part *part = part_named(config->profile.text, error);
	char rating[256] =
		"How many amperes can the FETs, the cables and the fuse all carry continuously? The "
		"current limits follow from this.";

	if (!part)
		return false;
	if (sample->pack.rated_a.given)
		text_append(rating, sizeof rating, " ", "The sample config for this board has %s.",
			    sample->pack.rated_a.text);
	if (part->preset && !(ask_number(interview, &config->pack.capacity_ah, "Ah",
					 "What is the capacity in Ah? Give that of one cell, or of one group "
					 "of cells in parallel.",
					 error) &&
			      ask_number(interview, &config->pack.rated_a, "A", rating, error)))
		return false;
	return ask_number(
		interview, &config->pack.shunt_mohm, "mΩ",
		"What is the shunt's resistance in milliohms? Or give its marking, such as 300 A 75 mV.",
		error);
}

static bool ask_wiring(struct interview *interview, const struct afe_chip *chip, struct error *error)
{
	const struct {
		bool is_possible;
		struct prompt_choice choice;
	} wirings[] = {
		{ chip->has_fetoff_pins,
		  { "fetoff",
		    "The chip drives them, and two GPIO lines go to its pins CFETOFF and DFETOFF" } },
		{ true, { "series", "Each FET is on only while both the chip and a GPIO line turn it on" } },
		{ chip->has_watchdog, { "afe", "The chip alone drives them" } },
		{ true, { "gpio", "Two GPIO lines alone drive them" } },
	};
	struct prompt_choice choices[COUNT_OF(wirings)];
	size_t count = 0;

	for (size_t i = 0; i < COUNT_OF(wirings); i++)
		if (wirings[i].is_possible)
			choices[count++] = wirings[i].choice;
	return ask(interview,
		   (struct key_question){ &interview->config.gates.wiring,
					  .question = { "How are the charge and discharge FETs wired?",
							.choices = choices, .choice_count = count } },
		   error);
}

static bool ask_line(struct interview *interview, enum line_role role, const char *text, struct error *error)
{
	const struct key_question asked = { &interview->config.lines[role].line,
					    .is_optional = line_table[role].kind == LINE_KIND_SIGNAL,
					    .question = { text } };

	return ask(interview, asked, error) && settle_gpio_chip(interview, role, error);
}

static bool ask_lines(struct interview *interview, const struct afe_chip *chip, struct error *error)
{
	/* bmsd sets the chip's pins to the level that the config gives, so only the other wirings must agree
	 * on it. */
	static const char *const questions[2][2] = {
		{ "Which GPIO turns the charge FET on? Give its number, such as 17, and not that of the "
		  "header's pin. "
		  "If your circuit turns the FET on with a low level, press Ctrl-C, and see SETUP in "
		  "bmsd(8).",
		  "Which GPIO turns the discharge FET on?" },
		{ "Which GPIO goes to CFETOFF? Give its number, such as 17, and not that of the header's "
		  "pin. "
		  "The line needs 10 kΩ to ground, which turns the FET off if the Pi fails.",
		  "Which GPIO goes to DFETOFF?" },
	};
	const int64_t wiring = interview->config.gates.wiring.number;

	if (wiring == WIRING_AFE)
		return true;
	if (!ask_line(interview, LINE_CHARGE, questions[wiring == WIRING_FETOFF][0], error) ||
	    !ask_line(interview, LINE_DISCHARGE, questions[wiring == WIRING_FETOFF][1], error))
		return false;
	return (chip->has_watchdog && wiring != WIRING_GPIO) ||
	       ask_line(interview, LINE_HEARTBEAT,
			"Which GPIO goes to an external watchdog? Without one, the FETs stay on if the Pi "
			"hangs. "
			"If there is no watchdog, type " NO_LINE ".",
			error);
}

bool interview_board(struct interview *interview, const struct probe_result *found, struct error *error)
{
	const struct afe_chip *chip = afe_chip(found->probe.chip);

	return (!found->cells_doubtful ||
		ask_number(interview, &interview->config.pack.cells, "cells",
			   "The probe's count of the cells is doubtful. How many are in series? Count them.",
			   error)) &&
	       ask_board(interview, found->probe.chip, error) && ask_chemistry(interview, error) &&
	       ask_pack(interview, error) && ask_wiring(interview, chip, error) &&
	       ask_lines(interview, chip, error);
}

static bool ask_thermistor_use(struct interview *interview, int pin, struct error *error)
{
	static const struct prompt_choice choices[] = {
		{ "cell", "A cell" },
		{ "board", "The FETs, the shunt or the board" },
		{ "none", "Nothing: it is a fixed resistor" },
	};
	char text[128];

	snprintf(text, sizeof text, "What does the thermistor on %s touch?", thermistor_pins[pin].label);
	return ask(interview,
		   (struct key_question){ &interview->config.thermistors[pin].use, .is_optional = true,
					  .question = { text, .suggestion = "cell", .choices = choices,
							.choice_count = COUNT_OF(choices) } },
		   error);
}

bool interview_thermistors(struct interview *interview, const struct probe_result *found, struct error *error)
{
	int count = 0;

	for (int pin = 0; pin < THERMISTOR_PINS; pin++)
		count += found->thermistors[pin].state == SENSOR_OK;
	for (int pin = 0; pin < THERMISTOR_PINS; pin++) {
		const struct probed_thermistor *probed = &found->thermistors[pin];
		struct thermistor_config *given = &interview->config.thermistors[pin];
		char text[256];

		if (probed->state != SENSOR_OK)
			continue;
		/* One thermistor must be on a cell, so there is nothing to ask about the only one. */
		if (count > 1 && !ask_thermistor_use(interview, pin, error))
			return false;
		if (probed->r25_ohm || (given->use.given && given->use.number == THERMISTOR_NONE))
			continue;
		snprintf(text, sizeof text,
			 "The thermistor on %s measures %.3g kΩ. How many kilohms does its datasheet give "
			 "for 25 °C?",
			 thermistor_pins[pin].label, probed->ohm / 1000);
		if (!ask_number(interview, &given->kohm, "kΩ", text, error))
			return false;
	}
	return true;
}

void interview_print_flags(const struct interview *interview, FILE *out)
{
	char flags[2048] = "";

	for (size_t i = 0; i < interview->answer_count; i++)
		if (interview->answers[i].was_typed)
			text_append(flags, sizeof flags, " ", "--set %s", interview->answers[i].text);
	if (flags[0])
		fprintf(out, "To skip those questions next time, add these flags:\n  --board %s %s\n",
			interview->board_name[0] ? interview->board_name : OTHER_BOARD, flags);
}
