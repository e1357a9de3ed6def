#include "base/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/util.h"

/* A chunk of UTF-16 grows by at most half when it becomes UTF-8. */
enum { CHUNK = 128 << 10, CONVERTED_CHUNK = 2 * CHUNK };

struct signature {
	const char *bytes;
	size_t length;
	const char *meaning;
};

/* UTF-32LE's mark starts with UTF-16LE's, so it comes first. */
static const struct signature byte_order_marks[] = {
	{ "\xef\xbb\xbf", 3, NULL },	   { "\xff\xfe\0\0", 4, "UTF-32LE" },
	{ "\0\0\xfe\xff", 4, "UTF-32BE" }, { "\xff\xfe", 2, "UTF-16LE" },
	{ "\xfe\xff", 2, "UTF-16BE" },	   {},
};

static const struct signature other_formats[] = {
	{ "PK\3\4", 4, "a zip archive or a workbook" },
	{ "\xd0\xcf\x11\xe0", 4, "an Office document" },
	{ "{\\rtf", 5, "in Rich Text Format" },
	{ "\x28\xb5\x2f\xfd", 4, "compressed by zstd" },
	{ "\3757zXZ", 5, "compressed by xz" },
	{ "BZh91AY", 7, "compressed by bzip2" },
	{},
};

static const struct signature *match(const struct signature *signature, const char *bytes,
				     size_t length)
{
	for (; signature->bytes; signature++)
		if (length >= signature->length &&
		    !memcmp(bytes, signature->bytes, signature->length))
			return signature;
	return NULL;
}

static int system_failure(const struct text_file *file, int code, struct error *error)
{
	const char *remedy = "";
	if (code == ENOENT || code == ENOTDIR)
		remedy = "; check the path";
	else if (code == EISDIR)
		remedy = "; name a file";
	else if (code == EACCES)
		remedy = "; check its permissions";
	return error_set(error, -code, "cannot read %s: %s%s", file->name, strerror(code), remedy);
}

/* Tops up the raw bytes. Returns 1 if more may follow, and 0 at the end of the file. */
static int read_raw(struct text_file *file, struct error *error)
{
	size_t room = CHUNK - file->raw_length;
	int length = gzread(file->stream, file->raw + file->raw_length, room);
	int status;
	gzerror(file->stream, &status);
	if (status == Z_ERRNO || status == Z_MEM_ERROR)
		return system_failure(file, status == Z_ERRNO ? errno : ENOMEM, error);
	if (status != Z_OK || length < 0)
		return error_set(error, -EINVAL, "%s: the gzip data is %s; copy the file again",
				 file->name, status == Z_BUF_ERROR ? "cut short" : "damaged");
	file->raw_length += length;
	return (size_t)length == room;
}

static void consume_raw(struct text_file *file, size_t length)
{
	file->raw_length -= length;
	memmove(file->raw, file->raw + length, file->raw_length);
}

/* With no mark, UTF-16 shows in the zero that goes with each ASCII character. */
static const char *unmarked_encoding(const char *bytes, size_t length)
{
	if (length >= 4 && bytes[0] && !bytes[1] && bytes[2] && !bytes[3])
		return "UTF-16LE";
	if (length >= 4 && !bytes[0] && bytes[1] && !bytes[2] && bytes[3])
		return "UTF-16BE";
	return NULL;
}

static int detect_encoding(struct text_file *file, struct error *error)
{
	const struct signature *format = match(other_formats, file->raw, file->raw_length);
	if (format)
		return error_set(error, -EINVAL, "%s is %s; save it as plain or gzipped text",
				 file->name, format->meaning);

	const struct signature *mark = match(byte_order_marks, file->raw, file->raw_length);
	const char *encoding =
		mark ? mark->meaning : unmarked_encoding(file->raw, file->raw_length);
	if (mark)
		consume_raw(file, mark->length);
	if (!encoding)
		return 0;
	file->converter = iconv_open("UTF-8", encoding);
	if (file->converter == (iconv_t)-1)
		return error_set(error, -EINVAL,
				 "%s is in %s, which this system cannot convert; save it as UTF-8",
				 file->name, encoding);
	file->encoding = encoding;
	return 0;
}

/* Moves the raw bytes to the window's end, but for half a character that a chunk may end in. */
static int append_raw(struct text_file *file, struct error *error)
{
	char *in = file->raw, *out = file->window + (file->end - file->window);
	size_t left = file->raw_length, room = CONVERTED_CHUNK;
	if (!file->encoding) {
		out = mempcpy(out, in, left);
		left = 0;
	} else if (iconv(file->converter, &in, &left, &out, &room) == (size_t)-1 &&
		   (errno != EINVAL || file->complete)) {
		return error_set(error, -EINVAL, "%s is not valid %s throughout; save it as UTF-8",
				 file->name, file->encoding);
	}
	consume_raw(file, file->raw_length - left);
	*out = '\0';
	file->end = out;
	return 0;
}

int text_file_fill(struct text_file *file, struct error *error)
{
	while (!file->complete && (size_t)(file->end - file->next) < file->reach) {
		size_t kept = file->end - file->next;
		file->next = memmove(file->window, file->next, kept);
		file->end = file->next + kept;

		int result = read_raw(file, error);
		if (result < 0)
			return result;
		file->complete = !result;
		result = append_raw(file, error);
		if (result)
			return result;
	}
	return 0;
}

static int start_reading(struct text_file *file, int descriptor, struct error *error)
{
	file->stream = gzdopen(descriptor, "rb");
	if (!file->stream)
		close(descriptor);
	file->raw = malloc(CHUNK);
	file->next = file->end = file->window = malloc(file->reach + CONVERTED_CHUNK + 1);
	if (!file->stream || !file->raw || !file->window)
		return system_failure(file, ENOMEM, error);

	int result = read_raw(file, error);
	if (result < 0)
		return result;
	file->complete = !result;
	return detect_encoding(file, error) ?: append_raw(file, error) ?: text_file_fill(file, error);
}

int text_file_open(struct text_file *file, const char *path, size_t reach, struct error *error)
{
	bool standard = !strcmp(path, "-");
	*file = (struct text_file){ .name = standard ? "standard input" : path, .reach = reach };
	int descriptor = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
				  : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	if (descriptor < 0)
		return system_failure(file, errno, error);
	int result = start_reading(file, descriptor, error);
	if (result)
		text_file_close(file);
	return result;
}

void text_file_close(struct text_file *file)
{
	if (file->stream)
		gzclose(file->stream);
	if (file->encoding)
		iconv_close(file->converter);
	free(file->raw);
	free(file->window);
	*file = (struct text_file){};
}
