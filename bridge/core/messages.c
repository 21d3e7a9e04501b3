/* The words of the messages about the whole battery. */
#include "core/messages.h"

#include <math.h>

#include "core/battery_private.h"

const char *const message_names[MESSAGE_KIND_COUNT] = { "missing_with_stuck_fet", "unlike_packs",
							"missing_pack_limits", "voltages_apart" };

pack_set packs_with_message(const struct battery *battery, const struct pack *packs, enum message_kind kind)
{
	pack_set stuck = 0;

	for (int i = 0; i < battery->pack_count; i++)
		if (!packs[i].connected && packs[i].faults & FAULT_BIT(FAULT_GATE_STUCK))
			stuck |= PACK_BIT(i);

	const pack_set sets[MESSAGE_KIND_COUNT] = { stuck, battery->unlike, battery->missing_limiting,
						    battery->apart & ~battery->unlike };

	return sets[kind];
}

struct error message_text(const struct battery *battery, const struct pack *packs, enum message_kind kind,
			  int index)
{
	const struct pack *pack = &packs[index], *first = &packs[battery->first_rated];
	const double gap_v = voltage_gap_v(pack, packs, battery->pack_count);
	struct error message;

	if (kind == MESSAGE_STUCK)
		error_set(&message,
			  "Pack %s had a stuck FET when its bmsd went away, so both current limits stay at "
			  "zero. "
			  "Open that pack's breaker. Then repair it and start its bmsd, or take it out of "
			  "site.packs.",
			  pack->id);
	else if (kind == MESSAGE_UNLIKE)
		error_set(&message,
			  "Pack %s has %d %s%scells and pack %s has %d %s%scells, so they cannot be in "
			  "parallel, and both current "
			  "limits are zero. Correct pack.cells, or take one of them out of site.packs.",
			  pack->id, pack->rated.cell_count, pack->chemistry, *pack->chemistry ? " " : "",
			  first->id, first->rated.cell_count, first->chemistry, *first->chemistry ? " " : "");
	else if (kind == MESSAGE_LIMITING)
		error_set(&message,
			  "Pack %s gives no readings and may still be connected, so its last limits hold the "
			  "other packs back. "
			  "Get its bmsd working, or open its breaker and take it out of site.packs.",
			  pack->id);
	else if (gap_v == 0)
		error_set(&message,
			  "Pack %s was too far apart from another pack's voltage when it was last read. Do "
			  "not reconnect it yet.",
			  pack->id);
	else
		error_set(&message,
			  "Pack %s is %.1f V %s another pack, and a large current would flow between them. "
			  "Do not resume or reconnect it "
			  "while their voltages are apart. First %s the other packs to its %.1f V.",
			  pack->id, fabs(gap_v), gap_v > 0 ? "above" : "below",
			  gap_v > 0 ? "charge" : "discharge", pack->figures[PACK_V]);
	return message;
}

json_t *messages_to_json(const struct battery *battery, const struct pack *packs)
{
	json_t *list = json_array();

	for (enum message_kind kind = 0; kind < MESSAGE_KIND_COUNT; kind++) {
		const pack_set concerned = packs_with_message(battery, packs, kind);

		for (int i = 0; i < battery->pack_count; i++) {
			if (!(concerned & PACK_BIT(i)))
				continue;

			const struct error message = message_text(battery, packs, kind, i);

			json_append(&list, json_pack("{ss ss ss}", "name", message_names[kind], "pack",
						     packs[i].id, "text", message.text));
		}
	}
	return list;
}
