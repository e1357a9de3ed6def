#include <iconv.h>
#include <inttypes.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <string.h>
#include <sys/stat.h>
#include <zlib.h>

#include <cmocka.h>

#include "base/csv.h"
#include "base/util.h"
#include "tests/unit/memory_file.h"

enum { NAME, SIZE, WEIGHT };
static const struct csv_column columns[] = { { "name", false },
					     { "size", false },
					     { "weight", true } };

static int describe_row(const struct csv *csv, FILE *out, struct error *error)
{
	uint64_t size = 0;
	double weight = 1;
	int result = csv_size(csv, SIZE, &size, error) ?: csv_number(csv, WEIGHT, &weight, error);
	fprintf(out, "%s %" PRIu64 " %g|", csv_text(csv, NAME), size, weight);
	return result;
}

/* "NAME SIZE WEIGHT|" for each row, or the error without the file's name. Lasts until the next. */
static const char *read_rows(const char *path)
{
	static char rows[4 << 20];
	static struct error error;
	struct csv *csv = NULL;
	rows[0] = '\0';
	FILE *out = fmemopen(rows, sizeof rows, "w");
	int result = csv_open(&csv, path, columns, ARRAY_SIZE(columns), &error);
	while (!result && (result = csv_next(csv, &error)) == 1)
		result = describe_row(csv, out, &error);
	csv_close(csv);
	fclose(out);
	if (!result)
		return rows;
	assert_non_null(strstr(error.text, path));
	return strstr(error.text, path) + strlen(path);
}

static const char *read_text(const char *text)
{
	return read_rows(memory_file(text, strlen(text)));
}

static void expect_refusal(const char *outcome, const char *start)
{
	if (strncmp(outcome, start, strlen(start)) != 0)
		fail_msg("expected `%s...`, got `%.200s`", start, outcome);
}

static void every_way_of_saving_gives_the_same_rows(void **state)
{
	static const char *const files[] = {
		"name,size,weight\na,4096,0.5\nb,1000000,1\n",
		"\ufeffname,size,weight\r\na,4096,0.5\r\nb,1000000,1",
		"name,size,weight\ra,4096,0.5\rb,1000000\r\x1a",
		"\"Name\",\"SIZE\",\"Weight\"\n\"a\",\"4096\",\".5\"\n\"b\",\"1,000,000\",\"\"\n",
		"sep=;\nweight;name;size\n0,5;a;4.096\n1;b;1.000.000\n",
		"name\tnote\tsize\tweight\na\tx,y\t4 kib\t0.50\nb\t\t1e6\t1.0\n",
		"A \"title\n\n,,\nname,size,weight,\na,4096,0.5,\n\n,,,\nb,1 000 000,1,\n\n",
		" name , size , weight \n a , 4096 , 0.5 \n \"b\" , 1MB\u00a0, 1 \n",
		"# name,size,weight\n# a note\na,4096,0.5\n\ufeffname,size,weight\nb,1000000,1\n",
		",name,size,weight\n0,a,4096.0,0.5\n1,b,1000000.0,1.0\n",
	};
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		assert_string_equal(read_text(files[i]), "a 4096 0.5|b 1000000 1|");
}

static void names_keep_their_bytes(void **state)
{
	assert_string_equal(
		read_text("name,size\n\" a,\"\"b\"\"\r\nc\",1\n#d,2\n\xe9,3\n'=e,4\n5\",5"),
		" a,\"b\"\r\nc 1 1|#d 2 1|\xe9 3 1|=e 4 1|5\" 5 1|");
}

static void earlier_numbers_settle_what_a_mark_means(void **state)
{
	assert_string_equal(read_text("name;size;weight\na;1;0,5\nb;2.000;1,250\n"),
			    "a 1 0.5|b 2000 1.25|");
	assert_string_equal(read_text("name;size;weight\na;1;1.250\nb;2,000;1,250\n"),
			    "a 1 1.25|b 2000 1250|");
}

static void refusals_name_the_line_and_the_cause(void **state)
{
	static const char *const cases[][2] = {
		{ "", ":1: the file is empty; start it with the line name,size" },
		{ "a,1\nb,2\n", ":1: the file has no header" },
		{ "title\nname,weight\n", ":2: the header has no column \"size\"" },
		{ "name,szie\n", ":1: unknown column \"szie\"; did you mean \"size\"?" },
		{ "name,size,wieght\n", ":1: unknown column \"wieght\"; did you mean \"weight\"?" },
		{ "name,size,Size\n", ":1: two columns are named \"size\"" },
		{ "name,size\n\na\n", ":3: the row has no size" },
		{ "name,size\na,1,000\n", ":2: the row has 3 fields and the header 2" },
		{ "name,size\n\"a\nb\",1\nc,x\n", ":4: size \"x\" is not valid" },
		{ "name,size\r\na,-1\r\n", ":2: size \"-1\" is negative" },
		{ "name,size\na,1e30\n", ":2: size \"1e30\" is too large" },
		{ "name,size\n\"a,1\nb,2\n", ":2: a quote is never closed" },
		{ "name,size\n\"a\"b,1\n", ":2: text follows a closing quote" },
		{ "name;size;weight\na;1;1,250\n", ":2: weight \"1,250\" is ambiguous" },
		{ "name;size\na;100.000\n", ":2: size \"100.000\" is ambiguous" },
		{ "name;size;weight\na;1;1.250\nb;1;0,5\n",
		  ":3: weight \"0,5\" has another decimal mark" },
		{ "PK\3\4", " is a zip archive or a workbook" },
	};
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		expect_refusal(read_text(cases[i][0]), cases[i][1]);

	static const char with_nul[] = "name,size\na,1\0junk\n";
	expect_refusal(read_rows(memory_file(with_nul, sizeof with_nul - 1)), ":2: there is a NUL");
	expect_refusal(read_rows("/"), ": Is a directory");

	static char endless[200000] = "name,size\n";
	memset(endless + strlen(endless), 'x', sizeof endless - 20);
	expect_refusal(read_text(endless), ":2: the row is over 64 KiB");
}

/* Long enough for rows, line endings and characters to straddle the reader's windows. */
struct long_file {
	char text[2 << 20], rows[2 << 20], saved[8 << 20];
};

static int make_long_file(void **state)
{
	static struct long_file file;
	char *text = stpcpy(file.text, "name,size\r\n"), *rows = file.rows;
	for (int i = 0; i < 60000; i++) {
		text += sprintf(text, "\U0001f600%d,%d\r\n", i, i % 1009);
		rows += sprintf(rows, "\U0001f600%d %d 1|", i, i % 1009);
	}
	*state = &file;
	return 0;
}

static size_t save_in(struct long_file *file, const char *encoding)
{
	char *in = file->text, *out = file->saved;
	size_t left = strlen(in), room = sizeof file->saved;
	iconv_t converter = iconv_open(encoding, "UTF-8");
	assert_int_equal(iconv(converter, &in, &left, &out, &room), 0);
	iconv_close(converter);
	return out - file->saved;
}

static void each_encoding_gives_the_same_rows(void **state)
{
	struct long_file *file = *state;
	const char *encodings[] = { "UTF-8", "UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32" };
	for (size_t i = 0; i < ARRAY_SIZE(encodings); i++)
		assert_true(
			!strcmp(read_rows(memory_file(file->saved, save_in(file, encodings[i]))),
				file->rows));
	expect_refusal(read_rows(memory_file(file->saved, save_in(file, "UTF-16") - 1)),
		       " is not valid UTF-16");
}

static void gzip_is_unpacked_and_must_be_whole(void **state)
{
	struct long_file *file = *state;
	const char *path = memory_file("", 0);
	gzFile packed = gzopen(path, "wb1");
	gzwrite(packed, file->saved, save_in(file, "UTF-16"));
	gzclose(packed);
	assert_true(!strcmp(read_rows(path), file->rows));

	struct stat status;
	assert_int_equal(stat(path, &status), 0);
	assert_int_equal(truncate(path, status.st_size - 4), 0);
	expect_refusal(read_rows(path), ": the gzip data is cut short");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_way_of_saving_gives_the_same_rows),
		cmocka_unit_test(names_keep_their_bytes),
		cmocka_unit_test(earlier_numbers_settle_what_a_mark_means),
		cmocka_unit_test(refusals_name_the_line_and_the_cause),
		cmocka_unit_test(each_encoding_gives_the_same_rows),
		cmocka_unit_test(gzip_is_unpacked_and_must_be_whole),
	};
	return cmocka_run_group_tests(tests, make_long_file, NULL);
}
