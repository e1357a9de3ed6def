/* Building and reading the JSON of commands, at both ends of the channel. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

struct json_member {
	const char *key;
	json_t *value;
};

/* Each gives NULL when out of memory. */
json_t *json_text(const char *text); /* any bytes; null for NULL */
json_t *json_figure(double value);   /* null for what is not finite */
json_t *json_count(uint64_t value);
/* An object. Takes the values over, even if it fails. */
json_t *json_of(const struct json_member *members, size_t count);

/* A member that is missing or of another type reads as "", 0 or false. */
const char *text_at(const json_t *object, const char *key);
double figure_at(const json_t *object, const char *key);
uint64_t count_at(const json_t *object, const char *key);
bool flag_at(const json_t *object, const char *key);
