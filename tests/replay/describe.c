/* Tests the sentences that describe events. */
#include "log/describe.h"

#include <stdlib.h>

#include "replay_fixture.h"

static void check(struct event event, const char *words, const char *json)
{
	json_t *object = event_to_json(&event);
	char *text = json_dumps(object, JSON_FLAGS);
	struct sentence sentence = describe_event(&event);

	assert_same(sentence.text, words);
	assert_same(text, json);
	free(text);
	json_decref(object);
}

Test(describe, events_in_words_and_json)
{
	check((struct event){ .fault = FAULT_OVERVOLTAGE, .cell = 3, .has_value = true, 4262000, 4250000 },
	      "overvoltage tripped: cell 3 at 4.262 V, limit 4.25 V",
	      "{\"event\":\"trip\",\"fault\":\"overvoltage\",\"cell\":3,\"value\":4.262,\"limit\":4.25,"
	      "\"source\":\"rules\"}");
	check((struct event){ .fault = FAULT_THERMISTOR, .sensor = 2 }, "thermistor tripped: sensor 2",
	      "{\"event\":\"trip\",\"fault\":\"thermistor\",\"sensor\":2,\"source\":\"rules\"}");
	check((struct event){ .source = SOURCE_AFE, .fault = FAULT_OPEN_WIRE, .cell = 4 },
	      "open_wire tripped in the AFE: the wire above cell 4",
	      "{\"event\":\"trip\",\"fault\":\"open_wire\",\"cell\":4,\"source\":\"afe\"}");
	check((struct event){ .source = SOURCE_HOST, .fault = FAULT_MANUAL, .fets = FET_CHARGE },
	      "manual tripped: charge held off",
	      "{\"event\":\"trip\",\"fault\":\"manual\",\"hold\":\"charge\",\"source\":\"host\"}");
	check((struct event){ .kind = EVENT_FETS, .source = SOURCE_SECONDARY, .fets = FET_DISCHARGE },
	      "secondary: charge off, discharge on",
	      "{\"event\":\"gates\",\"charge\":false,\"discharge\":true,\"source\":\"secondary\"}");
	check((struct event){ .kind = EVENT_BALANCE, .cells.words = { 0x1d } }, "balancing cells 1, 3-5",
	      "{\"event\":\"balance\",\"cells\":[1,3,4,5]}");
	check((struct event){ .kind = EVENT_SLEEP }, "asleep", "{\"event\":\"sleep\"}");
}

Test(describe, a_long_list_of_cells_says_that_it_is_cut)
{
	struct event event = { .kind = EVENT_BALANCE };

	memset(&event.cells, 0x55, sizeof event.cells);
	struct sentence sentence = describe_event(&event);
	assert_has(sentence.text, " more");
}

Test(describe, releases_follow_the_family)
{
	struct profile primary = profile_make(part_find("CM1361-DAT"), &default_external_parts);
	struct profile secondary = profile_make(part_find("CM1261-GNB"), &default_external_parts);

	secondary.rules[FAULT_UNDERVOLTAGE].release = 2900000;
	cr_assert_str_eq(describe_release(&primary, FAULT_UNDERVOLTAGE).text,
			 "all cells are above 3 V with no load, or above 2.7 V with a charger");
	cr_assert_str_eq(describe_release(&secondary, FAULT_UNDERVOLTAGE).text, "all cells are above 2.9 V");
	cr_assert_str_eq(describe_release(&primary, FAULT_CHARGE_HOT).text, "all sensors are below 45 °C");
	for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
		cr_assert_gt(strlen(describe_release(&primary, fault).text), 10, "%s",
			     fault_kinds[fault].name);
}
