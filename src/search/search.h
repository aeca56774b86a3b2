/*
 * search.h
 *	  A stream of an index's rows, nearest first or in any order.
 *
 * A search does not know how many rows are wanted, since the executor may
 * discard any of them.  It does just enough work for the next one, and drops
 * nothing.  It ends when the index is exhausted, or when it has gone as far as
 * the request's bound or its caller allows.
 *
 * To "open" a segment is to filter its rows and score their codes, which makes
 * them "candidates".  To "re-rank" a candidate is to compute its true
 * distance.  Segments, candidates and re-ranked rows are compared by "scores"
 * (quant/metric.h), where less is nearer.  A row passes through three queues,
 * each with one owner:
 *
 *	  prober.c		unopened segments, by the probe rule's score
 *	  candidates.c	rows of opened segments, by a lower bound from their codes
 *	  results.c		re-ranked rows, by their true distance
 *
 * iterator.c decides whether to open a segment or to hand out a candidate.
 * search.c re-ranks what it hands out, and tells it what score a further row
 * would have to beat.
 *
 * A search holds no lock and no pin of the index between calls.
 */
#ifndef IVF_SEARCH_H
#define IVF_SEARCH_H

#include "index/reader.h"
#include "search/results.h"

typedef struct IvfSearch IvfSearch;

extern IvfSearch *ivf_search_begin(IvfReader *reader,
								   const IvfRequest *request);
extern IvfSearch *ivf_search_everything(IvfReader *reader, uint32 classes,
										IvfRecordPart part);
extern bool ivf_search_next_before(IvfSearch *search, IvfPosition end,
								   IvfHit *hit);
extern const IvfRecord *ivf_search_record(const IvfSearch *search);

/* Gives the next row, however far, or returns false if there is none. */
static inline bool
ivf_search_next(IvfSearch *search, IvfHit *hit)
{
	return ivf_search_next_before(search, IVF_POSITION_END, hit);
}

#endif /* IVF_SEARCH_H */
