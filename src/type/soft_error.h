/*
 * soft_error.h
 *	  errsave() and ereturn() for PostgreSQL 15, where every error is thrown.
 */
#ifndef VECX_SOFT_ERROR_H
#define VECX_SOFT_ERROR_H

#if PG_VERSION_NUM < 160000

#define errsave(context, ...) \
	do \
	{ \
		(void) (context); \
		ereport(ERROR, __VA_ARGS__); \
	} while (0)

#define ereturn(context, dummy_value, ...) \
	do \
	{ \
		errsave(context, __VA_ARGS__); \
		return dummy_value; \
	} while (0)

#endif

#endif /* VECX_SOFT_ERROR_H */
