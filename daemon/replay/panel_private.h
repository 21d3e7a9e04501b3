/* A panel of the plot, which shows one quantity over time against its limits. */
#pragma once

#include "replay/canvas_private.h"

/* Returns the height including the heading, or 0 if the log has no column for the quantity. */
int panel_height(const struct plot_data *plot, enum quantity quantity);

void panel_draw(const struct svg_canvas *canvas, enum quantity quantity, int top);
