/* Users' text on a terminal, in a table, in JSON and in CSV. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "base/escape.h"
#include "cli/table.h"

static void expect_on_terminal(const char *text, size_t size, const char *expected)
{
	char buffer[64];
	assert_string_equal(escape_terminal(buffer, size, text), expected);
}

static void a_terminal_gets_no_commands(void **state)
{
	expect_on_terminal("donn\u00e9es \u65e5\u672c", 64, "donn\u00e9es \u65e5\u672c");
	expect_on_terminal("\033[2J\r\n\x7f", 64, "\\x1b[2J\\x0d\\x0a\\x7f");
	expect_on_terminal("\xc2\x9b", 64, "\\xc2\\x9b");
	expect_on_terminal("\xe2\x80\xa8", 64, "\\xe2\\x80\\xa8");
}

static void text_is_cut_at_a_whole_character(void **state)
{
	expect_on_terminal("a\u65e5", 4, "a");
	expect_on_terminal("a\u65e5", 5, "a\u65e5");
	expect_on_terminal("a\n", 5, "a");
}

static void json_gets_valid_utf8(void **state)
{
	const char *cases[][2] = {
		{ "a\n\"\U0001f600", "a\n\"\U0001f600" },
		{ "caf\xe9", "caf\\xe9" },
		{ "\xc0\xaf", "\\xc0\\xaf" },
		{ "\xed\xa0\x80", "\\xed\\xa0\\x80" },
		{ "\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80" },
		{ "\xe6\x97", "\\xe6\\x97" },
	};
	for (size_t i = 0; i < sizeof cases / sizeof cases[0]; i++) {
		char *valid = escape_utf8(cases[i][0]);
		assert_string_equal(valid, cases[i][1]);
		free(valid);
	}
}

static void csv_fields_are_quoted_and_never_formulas(void **state)
{
	const char *fields[] = { "plain", "a,b", "say \"hi\"", " padded", "=1+1", "'=1", "'tis" };
	char text[128] = "";
	FILE *out = fmemopen(text, sizeof text, "w");
	for (size_t i = 0; i < sizeof fields / sizeof fields[0]; i++) {
		escape_csv(out, fields[i]);
		putc(',', out);
	}
	fclose(out);
	assert_string_equal(text, "plain,\"a,b\",\"say \"\"hi\"\"\",\" padded\",'=1+1,''=1,'tis,");
}

static void a_table_lines_up_wide_and_escaped_names(void **state)
{
	static const struct text_column columns[] = {
		{ "TENANT", ALIGN_LEFT },
		{ "HITS", ALIGN_RIGHT },
		{ "NOTE", ALIGN_LEFT },
	};
	const char *cells[] = { "\u65e5\u672c", "5", "", "bell\a", "12345", "x" };
	struct text_table table;
	text_table_init(&table, columns, 3);
	for (size_t i = 0; i < sizeof cells / sizeof cells[0]; i++)
		text_table_add(&table, "%s", cells[i]);

	char text[128] = "";
	FILE *out = fmemopen(text, sizeof text, "w");
	assert_int_equal(text_table_print(&table, out), 0);
	fclose(out);
	text_table_finish(&table);
	assert_string_equal(text, "TENANT     HITS  NOTE\n"
				  "\u65e5\u672c          5\n"
				  "bell\\x07  12345  x\n");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_terminal_gets_no_commands),
		cmocka_unit_test(text_is_cut_at_a_whole_character),
		cmocka_unit_test(json_gets_valid_utf8),
		cmocka_unit_test(csv_fields_are_quoted_and_never_formulas),
		cmocka_unit_test(a_table_lines_up_wide_and_escaped_names),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
