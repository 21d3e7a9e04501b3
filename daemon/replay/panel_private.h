/* One quantity over time, against its limits. */
#pragma once

#include "replay/canvas_private.h"

/* With its heading; 0 if the log has no column for it. */
int panel_height(const struct plot_data *plot, enum quantity quantity);

void panel_draw(const struct svg_canvas *canvas, enum quantity quantity, int top);
