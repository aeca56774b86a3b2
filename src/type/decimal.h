/*
 * decimal.h
 *	  Fast conversion of decimal text to float.
 */
#ifndef VECX_DECIMAL_H
#define VECX_DECIMAL_H

/*
 * Gives the same result, end and errno as strtof() does in the "C" locale,
 * which is the server's LC_NUMERIC whatever the lc_numeric setting says.
 */
extern float vecx_strtof(const char *text, const char **end);

#endif /* VECX_DECIMAL_H */
