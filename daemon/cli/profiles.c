/* `bmsd profiles` shows the protection ICs as their datasheets give them, whatever the config says. */
#include <stdlib.h>
#include <string.h>

#include "cli/rule_view_private.h"
#include "cli/verbs.h"
#include "units.h"

static struct profile datasheet_profile(const struct part *part)
{
	struct external_parts external = default_external_parts;

	external.shunt_nohm = MICRO;
	external.split_port = true;
	return profile_make(part, &external);
}

static json_t *part_to_json(const struct part *part)
{
	struct profile profile = datasheet_profile(part);

	return json_pack("{ss ss? ss so so}", "part", part->name, "alias", part->alias, "family",
			 part->family->name, "rules",
			 rules_to_json(&(struct rule_view){ &profile, .across_shunt = true }), "balance",
			 balancing_to_json(&profile.balance));
}

static json_t *parts_to_json(void)
{
	json_t *list = json_array();

	for (size_t i = 0; i < part_count; i++)
		json_append(&list, part_to_json(&parts[i]));
	return json_pack("{so}", "profiles", list);
}

static void print_part(const struct part *part)
{
	struct profile profile = datasheet_profile(part);

	printf("%s%s%s, of the %s family\n", part->name, part->alias ? " or " : "",
	       part->alias ? part->alias : "", part->family->name);
	printf("Cells on the IC itself: %s. bmsd takes any number that the AFE does.\n\n",
	       part->family->native_cells);
	print_rules(&(struct rule_view){ &profile, .across_shunt = true });
	if (part->short_circuit_mv)
		puts("Currents are voltages across the shunt: divide by its mΩ for amperes.");
	print_balancing(&profile.balance);
}

static void print_mv(int mv)
{
	if (mv)
		printf(" %5d", abs(mv));
	else
		printf(" %5s", "-");
}

static void print_parts(void)
{
	puts("                         ------------ CELL ----------- -------- SHUNT --------");
	puts("PART         ALIAS          OV   OVR    UV   UVR   BAL   OC1   OC2    SC   COC");
	for (const struct part *part = parts; part < parts + part_count; part++) {
		printf("%-12s %-11s", part->name, part->alias ? part->alias : "-");
		print_mv(part->overvoltage_mv);
		print_mv(part->overvoltage_release_mv);
		print_mv(part->undervoltage_mv);
		print_mv(part->undervoltage_release_mv);
		print_mv(part->balance_mv);
		print_mv(part->overcurrent_1_mv);
		print_mv(part->overcurrent_2_mv);
		print_mv(part->short_circuit_mv);
		print_mv(part->charge_overcurrent_mv);
		putchar('\n');
	}
	puts("\nAll in mV. OV and UV: over- and undervoltage; R: their release; BAL: balancing;\n"
	     "OC: discharge overcurrent; SC: short circuit; COC: charge overcurrent.\n"
	     "bmsd profiles PART shows every rule of a part, with its delays.");
}

/* The operand, or else the last --profile; NULL if there is neither. */
static const char *wanted_part(const struct invocation *invocation)
{
	static const char key[] = "profile=";
	const struct config_source *config = &invocation->config;

	for (size_t i = config->override_count; i > 0 && !invocation->operand; i--)
		if (strncmp(config->overrides[i - 1], key, strlen(key)) == 0)
			return config->overrides[i - 1] + strlen(key);
	return invocation->operand;
}

int verb_profiles(const struct invocation *invocation)
{
	const char *name = wanted_part(invocation);
	struct error error;
	const struct part *part = name ? part_named(name, &error) : NULL;

	if (name && !part)
		return error_print(&error, EXIT_USAGE);
	if (invocation->json)
		return print_json(part ? part_to_json(part) : parts_to_json());
	if (part)
		print_part(part);
	else
		print_parts();
	return EXIT_SUCCESS;
}
