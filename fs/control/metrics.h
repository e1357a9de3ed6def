/* The mount's figures in Prometheus's text format. */
#pragma once

struct fs;

/* For free(). NULL: no memory. */
char *metrics_render(struct fs *fs);
