/* Runs a fuzz target on each file of a directory, so that any compiler's build tests them. */
#include <glob.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

int main(int argc, char **argv)
{
	static uint8_t data[1 << 16];
	glob_t inputs;
	require(argc == 2 && !chdir(argv[1]) && !glob("*", 0, NULL, &inputs));
	for (size_t i = 0; i < inputs.gl_pathc; i++) {
		fprintf(stderr, "%s\n", inputs.gl_pathv[i]);
		FILE *file = fopen(inputs.gl_pathv[i], "rb");
		require(file);
		size_t size = fread(data, 1, sizeof data, file);
		require(feof(file) && !fclose(file));
		LLVMFuzzerTestOneInput(data, size);
	}
	globfree(&inputs);
	return EXIT_SUCCESS;
}
