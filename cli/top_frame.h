/* One screen of `fairfs top`, drawn on a terminal or as plain text. */
#pragma once

#include "fs/control/json.h"

enum ink { INK_PLAIN, INK_HEADING, INK_FAINT, INK_RESERVE, INK_SHARE, INK_BORROWED, INK_ALERT };

struct canvas {
	/* `text` is safe for a terminal. No line is wider than `width`. */
	void (*write)(enum ink ink, const char *text);
	void (*end_line)(void);
	size_t width;
	size_t height; /* 0: as many lines as it takes, and no word about keys */
	bool unicode;
};

enum top_order { TOP_BY_CHARGE, TOP_BY_RATE, TOP_BY_DELAY, TOP_BY_NAME, TOP_ORDERS };

struct top_view {
	json_t *status;
	json_t *hot; /* NULL until the storage has said which names may be shown */
	enum top_order order;
	size_t scroll; /* tenants above the screen; drawing keeps it in range */
};

void top_draw(const struct canvas *canvas, struct top_view *view);
