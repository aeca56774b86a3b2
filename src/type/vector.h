/*
 * vector.h
 *	  The vector datum, and the descriptor that says what its elements are.
 *
 * A datum, after the varlena header, in the machine's byte order:
 *
 *	  0        4       6        8
 *	  +--------+-------+--------+-----------+-----+-----------------+
 *	  | length | dim   | zero   | element 0 | ... | element dim - 1 |
 *	  +--------+-------+--------+-----------+-----+-----------------+
 *
 * This is pgvector's layout.  Every datum has 1 to VECX_MAX_DIM elements, all
 * finite; whatever builds one from outside data must see to that.
 *
 * A datum does not record its element type.  Code is written once over a
 * VecxElementType, and each SQL type's entry points pass their own.
 */
#ifndef VECX_VECTOR_H
#define VECX_VECTOR_H

#include "fmgr.h"

#define VECX_MAX_DIM 16000

typedef struct VecxVector
{
	int32 vl_len_; /* varlena header (do not touch directly!) */
	int16 dim;
	int16 unused; /* always zero */
	char data[FLEXIBLE_ARRAY_MEMBER];
} VecxVector;

#define VECX_VECTOR_HEADER_SIZE offsetof(VecxVector, data)

#define DatumGetVecxVector(d) ((VecxVector *) PG_DETOAST_DATUM(d))
#define PG_GETARG_VECX_VECTOR(n) DatumGetVecxVector(PG_GETARG_DATUM(n))

/* An IEEE 754 format that float represents exactly. */
typedef struct VecxElementType
{
	uint8 id;			   /* stored in indexes; never reuse one */
	const char *type_name; /* the SQL type, for messages */
	int size;			   /* bytes an element */

	/* The least magnitude that from_floats would round to infinity. */
	float overflow;

	/* Neither can fail.  from_floats rounds to nearest. */
	void (*to_floats)(const void *elements, int dim, float *out);
	void (*from_floats)(const float *values, int dim, void *out);
} VecxElementType;

extern const VecxElementType vecx_float4_elements;

/* A vector of dim zeros.  The caller has checked dim. */
extern VecxVector *vecx_vector_alloc(const VecxElementType *type, int dim);

/* Raises the operators' error unless two vectors' dimensions agree. */
extern void vecx_check_same_dim(const VecxElementType *type, int a, int b);

#endif /* VECX_VECTOR_H */
