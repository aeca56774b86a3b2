/*
 * elements.c
 *	  The element types that a vector can have.
 */
#include "postgres.h"

#include <math.h>

#include "port/pg_bswap.h"

#include "type/vector.h"

static void
float4_to_floats(const void *elements, int dim, float *out)
{
	memcpy(out, elements, sizeof(float) * dim);
}

static void
float4_from_floats(const float *values, int dim, void *out)
{
	memcpy(out, values, sizeof(float) * dim);
}

static void
float4_swap_bytes(const void *elements, int dim, void *out)
{
	for (int i = 0; i < dim; i++)
	{
		uint32 bits;

		memcpy(&bits, (const char *) elements + i * sizeof(bits),
			   sizeof(bits));
		bits = pg_hton32(bits);
		memcpy((char *) out + i * sizeof(bits), &bits, sizeof(bits));
	}
}

const VecxElementType vecx_float4_elements = {
	.id = 1,
	.type_name = "vector",
	.size = sizeof(float),
	.overflow = INFINITY,
	.to_floats = float4_to_floats,
	.from_floats = float4_from_floats,
	.swap_bytes = float4_swap_bytes,
};
