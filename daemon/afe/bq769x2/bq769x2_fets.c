/* The chip's gates and bleed switches. */
#include "afe/bq769x2/bq769x2_private.h"

#define STRAY_GATE_MAX_US (1500 * MILLI)
#define RECOVER_AGAIN_US (3 * MICRO)	/* the chip may take two of its seconds to act */
#define BLEED_REFRESH_US (1500 * MILLI) /* it may take a second to start, and stops after five */

bool bq_allow_gates(struct bq *bq, fet_set allowed)
{
	uint32_t held = (allowed & FET_CHARGE ? 0 : HOLD_CHG) | (allowed & FET_DISCHARGE ? 0 : HOLD_DSG);

	/* It cannot be read back, so without CRC it goes twice. */
	for (int copies = bq->link.crc ? 1 : 2; copies > 0; copies--)
		if (!link_store(&bq->link, FET_CONTROL, held, 1))
			return false;
	bq->now.allowed = allowed;
	return true;
}

void bq_hold_gates_unseen(struct bq *bq, fet_set allowed)
{
	struct error *error = bq->link.error, unheeded;

	bq->link.error = &unheeded;
	bq_allow_gates(bq, allowed);
	bq->link.error = error;
}

/* A gate stays held until its trip is reported and seen to end, so that no second trip hides behind it. */
static fet_set tripped_gates(const struct bq *bq)
{
	fet_set fets = 0;

	if (bq->safety & (SAFETY_COV | SAFETY_OCC))
		fets |= FET_CHARGE;
	if (bq->safety & (SAFETY_CUV | SAFETY_OCD1 | SAFETY_OCD2 | SAFETY_SCD | SAFETY_LATCHES))
		fets |= FET_DISCHARGE;
	for_each_fault(fault, bq->unreported)
		fets |= fault_kinds[fault].blocks;
	return fets;
}

bool bq_follow_gate_wishes(struct bq *bq)
{
	fet_set allowed = bq->setpoints.fets & ~tripped_gates(bq);

	/* The test for a load needs the chip's own gate off, even where a line has opened the switch. */
	if (bq->setpoints.sense_load && bq->afe.board.sensing == SENSING_AFE)
		allowed &= ~FET_DISCHARGE;
	if (!bq->now.scanned)
		allowed = 0;
	return allowed == bq->now.allowed || bq_allow_gates(bq, allowed);
}

bool bq_read_gates(struct link *link, uint8_t *status, fet_set *fets)
{
	if (!link_read(link, FET_STATUS, status, 1))
		return false;
	if (*status == 0xFF)
		return link_bad_frame(link);
	*fets = (*status & FET_STATUS_CHG ? FET_CHARGE : 0) | (*status & FET_STATUS_DSG ? FET_DISCHARGE : 0);
	return true;
}

static bool release_latches(struct bq *bq, int64_t now_us)
{
	if (!(bq->setpoints.fets & FET_DISCHARGE) || bq->unreported)
		return true;
	if (bq->safety & SAFETY_OCDL && !link_command(&bq->link, OCDL_RECOVER))
		return false;
	if ((bq->safety & (SAFETY_SCD | SAFETY_SCDL)) != SAFETY_SCDL || now_us < bq->now.recover_due_us)
		return true;
	bq->now.recover_due_us = now_us + RECOVER_AGAIN_US;
	return link_command(&bq->link, SCDL_RECOVER);
}

bool bq_tend_gates(struct bq *bq)
{
	struct tracking *now = &bq->now;
	int64_t now_us = afe_now_us(&bq->afe);

	if (!bq_read_gates(&bq->link, &now->fet_status, &now->frame.fets))
		return false;

	if (!(now->frame.fets & ~now->allowed))
		now->gates_obeyed_us = now_us;
	if (now_us - now->gates_obeyed_us > STRAY_GATE_MAX_US && now->caught_up)
		return bq_fail(bq, "keeps a gate on against the host's order");
	if (now->frame.fets != now->allowed && !bq->link.crc && now->allowed == FET_BOTH &&
	    !link_command(&bq->link, ALL_FETS_ON)) /* lifts a block that a damaged command has set */
		return false;
	if (now->frame.fets != now->allowed && !bq_allow_gates(bq, now->allowed))
		return false;
	return release_latches(bq, now_us);
}

bool bq_tend_bleeding(struct bq *bq, bool read_back)
{
	struct tracking *now = &bq->now;
	const struct board *board = &bq->afe.board;
	int64_t now_us = afe_now_us(&bq->afe);
	/* The chip would accept neighbours. */
	uint16_t wished = bq->setpoints.bleed & (uint16_t) ~(bq->setpoints.bleed << 1);
	uint16_t inputs = inputs_of_cells(board, wished);

	if (!inputs && !now->bleed && !now->frame.bleeding)
		return true;
	if (inputs != now->bleed || now_us - now->bleed_sent_us >= BLEED_REFRESH_US) {
		if (!link_store(&bq->link, CB_ACTIVE_CELLS, inputs, 2))
			return false;
		now->bleed = inputs;
		now->bleed_sent_us = now_us;
		now->bleed_confirmed = false;
		return true;
	}
	if (!read_back || now->bleed_confirmed)
		return true;
	if (!link_query_word(&bq->link, CB_ACTIVE_CELLS, &inputs))
		return false;
	now->bleed_confirmed = inputs == now->bleed;
	now->frame.bleeding = cells_of_inputs(board, inputs);
	return true;
}
