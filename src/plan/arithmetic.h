/*
 * arithmetic.h
 *	  Recognizing the server's own functions and operators on numbers.
 */
#ifndef IVF_ARITHMETIC_H
#define IVF_ARITHMETIC_H

#include "nodes/primnodes.h"

#include "plan/steps.h"

extern bool ivf_is_number_type(Oid type);
extern double ivf_number_value(Datum value, Oid type);
extern const char *ivf_builtin_name(const Node *call);
extern int ivf_sort_direction(Oid type, Oid sort_operator);
extern Node *ivf_strip_steps(Node *expression, List **steps);

#endif /* IVF_ARITHMETIC_H */
