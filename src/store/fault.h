/*
 * fault.h
 *	  Failures on demand, in builds with -DVECX_FAULTS only.
 */
#ifndef IVF_FAULT_H
#define IVF_FAULT_H

#ifdef VECX_FAULTS
extern void ivf_faults_init(void);
extern void ivf_fault_point(void);
extern void ivf_pause_point(void);
extern void ivf_pause_in_step(void);
#else
#define ivf_pause_point() ((void) 0)
#define ivf_pause_in_step() ((void) 0)
#define ivf_faults_init() ((void) 0)
#define ivf_fault_point() ((void) 0)
#endif

#endif /* IVF_FAULT_H */
