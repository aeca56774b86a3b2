/*
 * origins.h
 *	  Giving an index the origins that suit its rows.
 */
#ifndef IVF_ORIGINS_H
#define IVF_ORIGINS_H

#include "index/index.h"

extern bool ivf_origins_are_unfit(IvfIndex *index);
extern void ivf_origins_fit(IvfIndex *index);

#endif /* IVF_ORIGINS_H */
