/* Tests the MQTT topics. */
#include "mqtt/topics_private.h"

#include <string.h>

#include "bridge_fixture.h"
#include "core/event_queue.h"

static const char *text_at(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

Test(topics, no_name_adds_a_level_or_a_wildcard)
{
	cr_assert_str_empty(
		configure("site.name=a/+#\"b site.packs=/x/c+#.sock,/y/c+#.sock,battery,/z/.sock"));
	cr_expect_str_eq(topic_of(&config, NULL, "availability").text, "bmsd/a____b/availability");
	cr_expect_str_eq(topic_of(&config, config.packs[0].id, "state").text, "bmsd/a____b/c__/state");
	cr_expect_str_eq(config.packs[1].id, "c__-2");
	cr_expect_str_eq(config.packs[2].id, "battery-2");
	cr_expect_str_eq(config.packs[2].path, "/run/bmsd/battery.sock");
	cr_expect_str_not_empty(config.packs[3].id);
}

Test(topics, discovery_has_the_energy_totals_and_the_name_only_as_text)
{
	cr_assert_str_empty(configure("site.name=cabin"));

	struct device_info info = pack_device_info(add_pack("'name':'{{ x }}/+#\\n<script>'"));
	json_t *entity, *entities = discovery_configs(&config, &info);
	const json_t *energy =
		json_object_get(entities, "homeassistant/sensor/bmsd_cabin_p1/energy_in_wh/config");
	const char *topic;

	cr_assert(energy);
	cr_expect_str_eq(text_at(energy, "device_class"), "energy");
	cr_expect_str_eq(text_at(energy, "state_class"), "total_increasing");
	cr_expect_str_eq(text_at(energy, "unit_of_measurement"), "Wh");
	cr_expect_str_eq(text_at(energy, "state_topic"), "bmsd/cabin/p1/state");
	cr_expect_str_eq(text_at(json_object_get(energy, "device"), "name"), "{{ x }}/+#\n<script>");
	cr_expect(json_equal(
		json_object_get(energy, "availability"),
		parse("[{'topic':'bmsd/cabin/availability'},{'topic':'bmsd/cabin/p1/availability'}]")));
	cr_expect(json_object_get(entities, "homeassistant/sensor/bmsd_cabin_p1/cell2_v/config"));
	cr_expect_not(json_object_get(entities, "homeassistant/sensor/bmsd_cabin_p1/cell3_v/config"));
	json_object_foreach(entities, topic, entity)
		cr_expect(!strpbrk(topic, "+#\n<") && !strstr(text_at(entity, "value_template"), "script"));
	json_decref(entities);
}

Test(topics, each_event_is_new_once_even_if_the_clock_jumps_back)
{
	const json_t *list = parse("[{'time_s':10,'n':1},{'time_s':10,'n':2},{'time_s':4},{'time_s':12}]");

	cr_expect_eq(events_first_new(list, parse("{'time_s':10,'n':1}")), 1);
	cr_expect_eq(events_first_new(list, parse("{'time_s':12}")), 4);
	cr_expect_eq(events_first_new(list, parse("{'time_s':11}")), 3);
	cr_expect_eq(events_first_new(list, parse("{'time_s':1}")), 0);
}

Test(topics, only_a_name_with_no_ascii_letter_gets_a_hash_for_its_id)
{
	static const char *const cases[][2] = {
		{ "site.name=Hütte", "H__tte" },	 { "site.name=12.3", "12_3" },
		{ "site.name=Дача", "site-e74d39c5" },	 { "site.name=Баня", "site-e2482845" },
		{ "site.name=Дача-1", "site-6115062b" }, { "site.name=Дача site.id=________", "________" },
	};

	for (size_t i = 0; i < COUNT_OF(cases); i++) {
		cr_assert_str_empty(configure(cases[i][0]));
		cr_expect_str_eq(config.site_id, cases[i][1]);
	}
	cr_expect(strstr(configure("site.id=a/b"), "only ASCII"));
}

Test(topics, a_change_of_state_is_urgent_and_one_of_a_figure_is_not)
{
	static const char *const changes[] = { "'stage':'float'", "'outputs':{'fan':true}",
					       "'gates_known':false", "'wants_full_charge':true" };
	struct pack *pack = add_pack("'outputs':{'fan':false}");
	const struct urgent_facts before = pack_urgent_facts(pack),
				  battery_before = battery_urgent_facts(combined(), snapshot.packs);
	struct urgent_facts after;
	char fields[128];

	for (size_t i = 0; i < COUNT_OF(changes); i++) {
		snprintf(fields, sizeof fields, "'outputs':{'fan':false},%s", changes[i]);
		change_pack(pack, fields);
		after = pack_urgent_facts(pack);
		cr_expect_arr_neq(&before, &after, sizeof after, "%s", changes[i]);
	}
	change_pack(pack, "'outputs':{'fan':false},'current_a':3");
	after = pack_urgent_facts(pack);
	cr_expect_arr_eq(&before, &after, sizeof after);
	after = battery_urgent_facts(combined(), snapshot.packs);
	cr_expect_arr_eq(&battery_before, &after, sizeof after);
	snapshot.battery.caps[CAP_MAX_SOC_PCT] = 80;
	after = battery_urgent_facts(combined(), snapshot.packs);
	cr_expect_arr_neq(&battery_before, &after, sizeof after);
}
