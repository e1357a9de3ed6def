/* What is due from time to time: planning, on a thread of its own, and housekeeping on another. */
#pragma once

struct chores;
struct fs;

int chores_start(struct fs *fs, struct chores **started);
/* A job that they started may still be running, so they are destroyed after the workers stop. */
void chores_stop(struct chores *chores);
void chores_destroy(struct chores *chores);
