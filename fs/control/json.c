#include "fs/control/json.h"

#include <math.h>
#include <stdlib.h>

#include "base/escape.h"
#include "base/util.h"

json_t *json_text(const char *text)
{
	if (!text)
		return json_null();
	char *valid = escape_utf8(text);
	json_t *string = json_string(valid);
	free(valid);
	return string;
}

json_t *json_figure(double value)
{
	return isfinite(value) ? json_real(value) : json_null();
}

json_t *json_count(uint64_t value)
{
	return json_integer((json_int_t)MIN(value, INT64_MAX));
}

json_t *json_of(const struct json_member *members, size_t count)
{
	json_t *object = json_object();
	int failed = 0;
	for (size_t i = 0; i < count; i++)
		failed |= json_object_set_new(object, members[i].key, members[i].value);
	if (failed)
		json_decref(object);
	return failed ? NULL : object;
}

const char *text_at(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));
	return text ? text : "";
}

double figure_at(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

uint64_t count_at(const json_t *object, const char *key)
{
	json_int_t value = json_integer_value(json_object_get(object, key));
	return value > 0 ? (uint64_t)value : 0;
}

bool flag_at(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}
