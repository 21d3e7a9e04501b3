#include "cli/rule_view_private.h"

#include <stdlib.h>

#include "config/settings.h"
#include "decimal.h"
#include "units.h"

static const char *const layer_names[] = { [LAYER_SOFTWARE] = "software", [LAYER_AFE] = "afe" };

static const struct rule_unit {
	const char *symbol, *trip_key, *release_key;
} units[] = {
	[QUANTITY_NONE] = { 0 },
	[QUANTITY_VOLTAGE] = { "V", "trip_v", "release_v" },
	[QUANTITY_CURRENT] = { "A", "trip_a" },
	[QUANTITY_TEMPERATURE] = { "°C", "trip_c", "release_c" },
};

static const struct rule_unit *unit_of(const struct rule_view *view, enum fault fault)
{
	static const struct rule_unit shunt_voltage = { "mV", "trip_shunt_mv" };
	static const struct rule_unit share_of_rated = { "%", "trip_rated_pct" };
	enum quantity quantity = fault_kinds[fault].quantity;

	if (quantity == QUANTITY_CURRENT && view->relative_currents)
		return view->profile->part->preset ? &share_of_rated : &shunt_voltage;
	return &units[quantity];
}

/* Users give and see a current's limit without its sign. */
static int64_t as_shown(enum fault fault, int64_t level)
{
	return fault_kinds[fault].quantity == QUANTITY_CURRENT ? llabs(level) : level;
}

/* Pads to a width in characters, which differs from the length in bytes for "°C". */
static void print_column(const char *text, int width)
{
	for (const char *byte = text; *byte; byte++)
		width += (*byte & 0xc0) == 0x80;
	printf("%-*s ", width, text);
}

static void print_level(const struct rule_view *view, enum fault fault, int64_t level, int sign)
{
	bool above = sign > 0 || fault_kinds[fault].quantity == QUANTITY_CURRENT;
	char text[40] = "-";

	if (sign != 0)
		snprintf(text, sizeof text, "%c %s %s", above ? '>' : '<',
			 decimal_format(as_shown(fault, level), 3).text, unit_of(view, fault)->symbol);
	print_column(text, 9);
}

static struct decimal in_ms(int64_t us)
{
	return decimal_format(us * MILLI, us < 10 * MILLI ? 3 : 1);
}

static void print_window(const struct delay *delay)
{
	if (delay->max_us == 0)
		printf("-");
	else if (delay->min_us == 0)
		printf("up to %s", in_ms(delay->max_us).text);
	else
		printf("%s to %s", in_ms(delay->min_us).text, in_ms(delay->max_us).text);
}

static void print_rule(const struct rule_view *view, enum fault fault)
{
	const struct rule *rule = &view->profile->rules[fault];
	const struct rule_plan *plan = view->plan ? &view->plan->rules[fault] : NULL;
	int sign = fault_kinds[fault].sign;

	print_column(fault_kinds[fault].name, 23);
	print_level(view, fault, rule->trip, sign);
	print_level(view, fault, rule->release, unit_of(view, fault)->release_key ? -sign : 0);
	printf("%5s ", in_ms(rule->trip_delay.typical_us).text);
	if (plan)
		printf("%-8s %6s%c", layer_names[plan->enforced_by],
		       plan->worst_us == NEVER ? "never" : in_ms(plan->ripple_worst_us).text,
		       plan->in_window ? ' ' : '!');
	else
		printf("%14s ", in_ms(rule->release_delay.typical_us).text);
	putchar(' ');
	print_window(&rule->trip_delay);
	putchar('\n');
}

void print_rules(const struct rule_view *view)
{
	bool late = false;

	printf("%-23s %-9s %-9s %5s %-15s  %s\n", "RULE", "TRIPS", "RELEASES", "DELAY",
	       view->plan ? "BY        WORST" : " RELEASE DELAY", "WINDOW");
	for_each_fault(fault, enabled_rules(view->profile)) {
		print_rule(view, fault);
		late |= view->plan && !view->plan->rules[fault].in_window;
	}
	printf("Times are in ms. WINDOW is the %s tolerance.%s\n",
	       view->profile->part->preset ? "preset's" : "IC's",
	       late ? " ! marks a rule that can be late." : "");
	for (enum fault fault = 0; fault < RULE_COUNT && view->plan; fault++) {
		const struct rule_plan *plan = &view->plan->rules[fault];

		if (plan->ripple_worst_us != plan->worst_us)
			printf("With no ripple, and steps 250 ms apart, %s takes at most %s ms.\n",
			       fault_kinds[fault].name, in_ms(plan->worst_us).text);
	}
}

static json_t *json_ms(int64_t us, bool known)
{
	return known ? json_micro(us * MILLI) : json_null();
}

static void put_plan(json_t **json, const struct rule_view *view, enum fault fault)
{
	const struct rule_plan *plan = &view->plan->rules[fault];
	const char *trip_key = unit_of(view, fault)->trip_key;
	json_t *comparator = json_null();

	if (plan->armed && trip_key)
		comparator = json_pack("{so so sb}", trip_key, json_micro(as_shown(fault, plan->level)),
				       "delay_ms", json_ms(plan->delay_us, true), "trips_first",
				       plan->trips_first);
	json_put(json, "enforced_by", json_string(layer_names[plan->enforced_by]));
	json_put(json, "worst_ms", json_ms(plan->ripple_worst_us, plan->worst_us != NEVER));
	json_put(json, "steady_worst_ms", json_ms(plan->worst_us, plan->worst_us != NEVER));
	json_put(json, "in_window", json_boolean(plan->in_window));
	json_put(json, "comparator", comparator);
}

static json_t *rule_to_json(const struct rule_view *view, enum fault fault)
{
	const struct rule *rule = &view->profile->rules[fault];
	const struct delay *delay = &rule->trip_delay;
	const struct rule_unit *unit = unit_of(view, fault);
	json_t *json = json_pack("{ss}", "fault", fault_kinds[fault].name);

	if (unit->trip_key)
		json_put(&json, unit->trip_key, json_micro(as_shown(fault, rule->trip)));
	if (unit->release_key)
		json_put(&json, unit->release_key, json_micro(rule->release));
	json_put(&json, "delay_ms", json_ms(delay->typical_us, true));
	json_put(&json, "release_delay_ms", json_ms(rule->release_delay.typical_us, true));
	json_put(&json, "window_ms",
		 json_pack("[oo]", json_ms(delay->min_us, delay->min_us > 0),
			   json_ms(delay->max_us, delay->max_us > 0)));
	if (view->plan)
		put_plan(&json, view, fault);
	return json;
}

json_t *rules_to_json(const struct rule_view *view)
{
	json_t *list = json_array();

	for_each_fault(fault, enabled_rules(view->profile))
		json_append(&list, rule_to_json(view, fault));
	return list;
}

void print_balancing(const struct balance_rule *balance)
{
	struct decimal start = decimal_format(balance->start_uv, 3);

	if (balance->method == BALANCE_OFF)
		puts("No cell is balanced.");
	else if (balance->method == BALANCE_THRESHOLD)
		printf("Cells above %s V are balanced, unless all are above it.\n", start.text);
	else
		printf("Cells above %s V and %s mV above the lowest are balanced.\n", start.text,
		       decimal_format(balance->difference_uv * MILLI, 3).text);
}

json_t *balancing_to_json(const struct balance_rule *balance)
{
	return json_pack("{ss so so}", "method", balance_method_names[balance->method], "start_v",
			 balance->method != BALANCE_OFF ? json_micro(balance->start_uv) : json_null(),
			 "difference_mv",
			 balance->method == BALANCE_DIFFERENCE ? json_micro(balance->difference_uv * MILLI)
							       : json_null());
}
