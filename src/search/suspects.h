/*
 * suspects.h
 *	  The rows of a scan that may be dead, until their entries are marked.
 *
 * A scan learns that a row is dead when it, or the executor, looks for the row
 * in the table.  But dead rows just beyond the last one wanted are re-ranked
 * by every search, and never looked for.  So a sample of the rows that were
 * read is looked up too, and if many of those are dead, all are suspects.
 *
 * A suspect is only a row address, and a wrong one is harmless: prune.c asks
 * the table again before it marks an entry.
 */
#ifndef IVF_SUSPECTS_H
#define IVF_SUSPECTS_H

#include "index/reader.h"
#include "search/candidates.h"

typedef struct IvfSuspects IvfSuspects;

extern IvfSuspects *ivf_suspects_create(IvfReader *reader,
										Buffer *visibility_map);
extern void ivf_suspects_watch(IvfSuspects *suspects,
							   IvfCandidates *candidates);
extern void ivf_suspects_note_read(IvfSuspects *suspects, ItemPointerData tid);
extern void ivf_suspects_note_dead(IvfSuspects *suspects,
								   ItemPointerData address);
extern int64 ivf_suspects_dead_rows(const IvfSuspects *suspects);
extern void ivf_suspects_finish(IvfSuspects *suspects);

#endif /* IVF_SUSPECTS_H */
