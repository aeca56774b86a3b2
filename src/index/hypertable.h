/*
 * hypertable.h
 *	  Recognizing the hypertables of TimescaleDB.
 */
#ifndef IVF_HYPERTABLE_H
#define IVF_HYPERTABLE_H

extern bool ivf_is_hypertable(Oid table);

#endif /* IVF_HYPERTABLE_H */
