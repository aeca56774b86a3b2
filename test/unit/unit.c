/*
 * unit.c
 *	  TAP output, repeatable random numbers and memory for the unit tests.
 */

/* For MAP_ANONYMOUS under -std=c99. */
#define _DEFAULT_SOURCE 1 /* NOLINT(bugprone-reserved-identifier) */

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kernel/random.h"
#include "unit.h"

/* Lies just before the memory that unit_alloc() returns. */
typedef struct Mapping
{
	char *start;
	size_t length;
} Mapping;

static int tests_run;
static int tests_failed;
static uint64_t random_state;

/* Flushes, so that the lines before a crash are not lost. */
static void
end_line(void)
{
	putchar('\n');
	fflush(stdout);
}

bool
unit_ok(bool passed, const char *format, ...)
{
	va_list args;

	if (!passed)
		tests_failed++;
	printf("%s %d - ", passed ? "ok" : "not ok", ++tests_run);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	end_line();
	return passed;
}

void
unit_note(const char *format, ...)
{
	va_list args;

	printf("# ");
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	end_line();
}

int
unit_done(void)
{
	printf("1..%d\n", tests_run);
	return tests_run > 0 && tests_failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

void
unit_seed(uint64_t seed)
{
	random_state = seed;
}

uint64_t
unit_random(void)
{
	return vecx_random_next(&random_state);
}

int
unit_between(int low, int high)
{
	return low + vecx_random_below(&random_state, high - low + 1);
}

double
unit_uniform(void)
{
	return vecx_random_fraction(&random_state);
}

/* Marsaglia's polar method. */
double
unit_normal(void)
{
	for (;;)
	{
		double x = 2 * unit_uniform() - 1;
		double y = 2 * unit_uniform() - 1;
		double square = x * x + y * y;

		if (square > 0 && square < 1)
			return x * sqrt(-2 * log(square) / square);
	}
}

void
unit_fill_normal(float *x, size_t n)
{
	for (size_t i = 0; i < n; i++)
		x[i] = (float) unit_normal();
}

void
unit_fill_bytes(void *bytes, size_t n)
{
	for (size_t i = 0; i < n; i++)
		((uint8_t *) bytes)[i] = (uint8_t) unit_random();
}

void *
unit_alloc(size_t size)
{
	size_t page = (size_t) sysconf(_SC_PAGESIZE);
	size_t usable = (sizeof(Mapping) + size + page - 1) / page * page;
	Mapping mapping = {NULL, usable + page};
	char *memory;

	mapping.start = mmap(NULL, mapping.length, PROT_READ | PROT_WRITE,
						 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (mapping.start == MAP_FAILED ||
		mprotect(mapping.start + usable, page, PROT_NONE) != 0)
	{
		printf("Bail out! could not allocate %zu bytes\n", size);
		exit(EXIT_FAILURE);
	}
	memory = mapping.start + usable - size;
	memset(mapping.start, 0x7E, usable);
	memcpy(memory - sizeof(Mapping), &mapping, sizeof(Mapping));
	return memory;
}

void
unit_free(void *memory)
{
	Mapping mapping;

	memcpy(&mapping, (char *) memory - sizeof(Mapping), sizeof(Mapping));
	munmap(mapping.start, mapping.length);
}

float *
unit_normals(size_t n)
{
	float *x = unit_alloc(sizeof(float) * n);

	unit_fill_normal(x, n);
	return x;
}

bool
unit_same_bits(const float *a, const float *b, size_t n)
{
	return memcmp((const void *) a, (const void *) b, sizeof(float) * n) == 0;
}

bool
unit_at_all_dims(bool (*check)(const VecxKernels *, int),
				 const VecxKernels *level)
{
	static const int long_dims[] = {100, 127, 128, 383, 384, 385, 784, 16000};

	for (int i = 0; i < 70 + lengthof(long_dims); i++)
	{
		int dim = i < 70 ? i + 1 : long_dims[i - 70];

		if (!check(level, dim))
		{
			unit_note("wrong at %d dimensions", dim);
			return false;
		}
	}
	return true;
}
