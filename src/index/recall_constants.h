/*
 * recall_constants.h
 *	  The constants that decide which rows an approximate search returns.
 *
 * Each has its origin, which is one of:
 *
 *	  Promised	the manual states it, so users may rely on it
 *	  Derived	it follows from an argument that is given
 *	  Fitted	it was changed to meet a measured figure, which is given
 *	  Chosen	it was set by judgement, and has not been measured on its own
 *
 * Together they were developed on the benchmark's text-384 and Fashion-MNIST,
 * on the derivation half of its recall suite, and on synthetic clusters.
 * After changing one, run "bench/run --suites recall,release", and see whether
 * IVF_RULE_VERSION must change.
 *
 * Three kinds of constant are elsewhere.  Those that shape the lists
 * (sizing.c, write/train.c) decide what a given recall costs, and calibration
 * makes up for them.  Those that model the error of one kind of code are with
 * its quantizer, and test/unit/test_quantizers.c holds them against measured
 * errors.  Those of search/few_matches.c only decide when an exact answer is
 * the cheaper one.
 */
#ifndef IVF_RECALL_CONSTANTS_H
#define IVF_RECALL_CONSTANTS_H

/*
 * ---- What recall means ----
 */

/*
 * recall_target is the recall of the first IVF_LOOKAHEAD rows, so a search
 * returns no row until it knows that many.  Promised.
 */
#define IVF_LOOKAHEAD 10

/* A search with no more matching rows than this is exact.  Promised. */
#define IVF_EXACT_ROWS 100

/*
 * ---- Sharing out the allowed misses (search/) ----
 *
 * A search may miss 1 - recall_target of the true neighbours.  It misses one
 * by leaving its list unopened, or by not re-ranking it.
 */

/* The share that goes to unopened lists; re-ranking has the rest.  Chosen. */
#define IVF_PROBE_MISS_SHARE 0.88

/*
 * The same once the trials are the user's queries, when no margin is wanted.
 * Fitted: re-ranking was found to lose about a twentieth.
 */
#define IVF_FITTED_MISS_SHARE 0.95

/*
 * A further factor under a filter, in the index or above it.  The rows that it
 * leaves may be unlike the
 * query, lie at the edges of their lists, and be missed more often than
 * calibration has seen.  Chosen.
 */
#define IVF_FILTERED_MISS_SHARE 0.7

/*
 * Where other indexes compete for the same top-k, a search looks this share of
 * the way to its own IVF_LOOKAHEAD-th row; see ivf_effort_lead().  Fitted for
 * each space, on 3 and 16 partitions: with half of it, the inner product had a
 * recall of 0.8.
 */
#define IVF_SHARED_LEAD_EUCLIDEAN 0.9
#define IVF_SHARED_LEAD_PRODUCT 1.3

/* The most that a trial's IvfTrialTraits.spread counts for.  Chosen. */
#define IVF_MAX_SPREAD 4.0

/*
 * A row is re-ranked if it could matter with its estimate lowered by z
 * standard deviations, where a normal error exceeds z with probability p =
 * IVF_RERANK_TAIL_SHARE * (1 - recall_target).  Only neighbours close to the
 * last wanted row can be lost that way, so far fewer than p are.  Chosen.
 */
#define IVF_RERANK_TAIL_SHARE 0.6

/*
 * z is taken as sqrt(-2 ln p) less this.  Derived: it makes that equal to the
 * normal quantile, 1.88, at the default recall_target.  At 0.99 it gives 2.43
 * for 2.51.
 */
#define IVF_NORMAL_QUANTILE_OFFSET 0.77

/*
 * A search opens all its segments if their runs have no more than
 * IVF_OPEN_ALL_ROWS rows between them, counting those of any other indexes
 * that the query searches for the same top-k.  Chosen.
 */
#define IVF_OPEN_ALL_ROWS 2048

/*
 * Under nprobe, further lists are opened until there are this many candidates
 * for each row that is wanted.  Chosen.
 */
#define IVF_NPROBE_RESERVE 4

/*
 * The threshold by which nprobe ranks lists for the inner product, while the
 * index is not calibrated.  Chosen.
 */
#define IVF_UNCALIBRATED_THRESHOLD 0.25

/*
 * A segment's sketch stands for its centroid in the estimates of codes if it
 * errs by less than this share of the segment's radius.  Otherwise the
 * centroid itself is read.  Chosen.
 */
#define IVF_SKETCH_TOLERANCE 0.1F

/*
 * ---- The probe rule (route/probe_rule.c) ----
 *
 * Stored thresholds mean something only under the rule that they were measured
 * for.  Raise IVF_RULE_VERSION when the rule's formula or a constant in this
 * section changes so that an old threshold would open fewer lists.
 */
#define IVF_RULE_VERSION 1

/*
 * The rule has the 3/4th power of a list's rank, and the cube of the last
 * wanted row's score; see rank_weight() and allowance().  It ranks a centroid
 * after moving it outwards by this share of what averaging took from its
 * squared length (on the sphere, by all of it).  Fitted, all three together:
 * on text-384 they scored a third fewer rows at equal recall than a rule on
 * the gap alone.
 */
#define IVF_RULE_OUTWARD_SHARE 0.5F

/*
 * A centroid at the pivot has no direction to be moved in.  So it stays put if
 * its squared distance from the pivot would grow by this factor or more.
 * Chosen.
 */
#define IVF_RULE_MAX_OUTWARD 1e4F

/*
 * Below this ratio of the last wanted row's score to the rule's scale, the
 * cube gives way to a line, or a query in a tight cluster would open nothing
 * beyond its own list.  Chosen.
 */
#define IVF_RULE_KNEE 0.7

/*
 * A centroid is taken to be this many standard deviations nearer than its
 * sketch says.  Chosen; a normal error exceeds it 2% of the time.
 */
#define IVF_SKETCH_DEVIATIONS 2

/*
 * The guard allows for a row whose residual has a cosine of
 * IVF_GUARD_DEVIATIONS / sqrt(dim) with the query's offset from the centroid,
 * but at most IVF_MAX_GUARD.  The form is derived, as 1 / sqrt(dim) is the
 * standard deviation of a random cosine.  The numbers are chosen; the limit
 * applies up to 34 dimensions.
 */
#define IVF_GUARD_DEVIATIONS 3.5
#define IVF_MAX_GUARD 0.6

/*
 * Rows within a tight bound on the inner product point more directly at the
 * query than those that calibration sees, so the bound on lists is widened by
 * this share of the guard.  Chosen, after two in five such rows were missed
 * with no margin.
 */
#define IVF_BOUND_GUARD_SHARE 0.5F

/*
 * The least threshold that the rule divides by.  Calibration gives 0 where
 * clusters are far apart.  Chosen.
 */
#define IVF_MIN_THRESHOLD 1e-3

/*
 * ---- Searches that are unlike the trials (search/effort.c) ----
 */

/*
 * For a share m of allowed misses, the self-check tolerates IVF_TOLERANCE
 * times m to the IVF_TOLERANCE_POWER.  That is m at the default recall_target,
 * and less than m at lower ones, where its estimate runs low.  Fitted: with m
 * itself, signed queries against non-negative rows had 0.85 for 0.9.
 */
#define IVF_TOLERANCE 0.39
#define IVF_TOLERANCE_POWER 0.7

/* For product_adapt_threshold(); 1 is in proportion.  Fitted to the same. */
#define IVF_OFF_ORIGIN_POWER 0.75

/*
 * The self-check takes the spread of the nearest rows' scores to be at least
 * this many times what random residuals would give, since those rows may all
 * be copies of one.  Fitted in a model, with the formula in self_check.c:
 * queries like the rows gain about 0.01 of recall at no cost for equal recall,
 * and questions against sentences 0.025.
 */
#define IVF_LEAST_SPREAD 0.25

/*
 * The same for searches that calibration says little about.  Fitted: data of 8
 * dimensions then keeps its recall at the prior threshold, a third or less of
 * what it needs.
 */
#define IVF_STRICT_LEAST_SPREAD 1.0

/*
 * Once the trials are the user's queries, the self-check tolerates this many
 * times as much.  Fitted: it then adds under 0.005 to their recall.
 */
#define IVF_FITTED_TOLERANCE 5

/*
 * Calibration speaks for partition keys that have this share of the rows.
 * Derived: if all its misses were theirs, they would miss a third more.
 */
#define IVF_MAJORITY_SHARE 0.75

/* Nor does it speak for any once IvfMeta.overdue is this high.  Chosen. */
#define IVF_STALE_PERCENT 25

/*
 * With n kept queries, a share IVF_FEW_QUERIES_MARGIN / n of the allowed
 * misses is held back for the luck of the sample.  Chosen: a quarter for the
 * fewest.
 */
#define IVF_FEW_QUERIES_MARGIN 12.0

/*
 * A query is far from the rows if its squared distance from the nearest
 * centroid exceeds that list's squared radius by this factor, or if that
 * list's rows exceed its own squared distance from the origin so.  Chosen.
 */
#define IVF_FAR_RATIO 2.0F

/*
 * Calibration counts on such a query's having the prior threshold for this
 * share of misses.  Derived: so it has, from a recall_target of 0.89 up.
 */
#define IVF_FAR_MISS 0.1

/*
 * The prior thresholds, for L lists and a share m of misses.  In Euclidean
 * space that is IVF_PRIOR_EUCLIDEAN * (1 / sqrt(m) - 1) * L^(2/3), and for the
 * inner product IVF_PRIOR_PRODUCT + IVF_PRIOR_PRODUCT_SLOPE * ln(L / m).
 * Fitted to what sentences and words need, from 19 to 372 lists.
 */
#define IVF_PRIOR_EUCLIDEAN 0.034
#define IVF_PRIOR_PRODUCT 0.13
#define IVF_PRIOR_PRODUCT_SLOPE 0.03

/*
 * ---- Calibration (maintain/calibrate.c, maintain/trial.c) ----
 *
 * The index keeps the last IVF_MAX_SAMPLES samples, which fill a page.
 * They come from 400 queries, so recall varies by about 0.01 between builds.
 */

/*
 * Raise this when trials change so that an index should take all its samples
 * again, at its next VACUUM.  Unlike with IVF_RULE_VERSION, the old samples
 * serve until then.  Release 0.1.0 wrote 0, and held out no list.
 */
#define IVF_TRIAL_VERSION 1

/*
 * An index keeps at most IVF_MAX_KEPT_QUERIES of a user's queries, and trials
 * ask them if there are IVF_MIN_TRIAL_QUERIES.  Promised.
 */
#define IVF_MAX_KEPT_QUERIES 1000
#define IVF_MIN_TRIAL_QUERIES 50

/*
 * With fewer lists, no trial holds one out: the index would be too unlike
 * itself without it.  Chosen.
 */
#define IVF_MIN_LISTS_TO_HOLD_OUT 16

/*
 * A list whose radius is below this share of the outer rows' distance from the
 * origin is taken for a group of near copies, in part or whole.  Trials that
 * hold out draw its rows less often, by the fourth power of the shortfall.
 * Chosen: most lists of sentences have more.
 */
#define IVF_TIGHT_LIST_SHARE 0.7

/*
 * A trial that holds out passes over the rows whose squared distance from its
 * own is at most this share of its list's squared radius.  Chosen: ordinary
 * data of 8 dimensions or more has next to none.
 */
#define IVF_NEAR_COPY_SHARE 0.5F

/* With fewer samples, every list is opened.  Chosen: 50 queries. */
#define IVF_MIN_SAMPLES 500

/*
 * A level of the thresholds is trusted if this many samples lie beyond it.
 * For each level past the last such, the threshold grows by
 * IVF_EXTRA_PER_LEVEL.  With all samples, that begins at a recall_target of
 * 0.998.  Chosen.
 */
#define IVF_MIN_SAMPLES_BEYOND 4.0
#define IVF_EXTRA_PER_LEVEL 0.25

/*
 * A smaller index is not calibrated.  Derived: searches open all its lists
 * until it has IVF_OPEN_ALL_ROWS, and it must have its samples by then.
 */
#define IVF_MIN_CALIBRATED_ROWS (IVF_OPEN_ALL_ROWS / 2)

/*
 * Until an index has this share of IVF_MAX_SAMPLES, it is due for all of them.
 * Chosen.
 */
#define IVF_SETTLED_SHARE 0.25

/*
 * An insert runs at most IVF_BATCH_TRIALS trials of a kind and scope, and
 * begins none once it has read IVF_INSERT_TRIAL_PAGES pages for them, shared
 * evenly among the scopes, or fewer if its allowance is less (in_insert.c).
 * That bounds its delay.  Later inserts and VACUUM run the rest.  Chosen.
 */
#define IVF_BATCH_TRIALS 24
#define IVF_INSERT_TRIAL_PAGES 4000

/* All samples are renewed once this share of the rows has changed.  Chosen. */
#define IVF_RENEWAL_SHARE 0.3

/*
 * With kept queries, VACUUM takes all samples afresh once the number of rows
 * has changed by this share.  Chosen.
 */
#define IVF_REFIT_SHARE 0.1

/*
 * Calibration takes a generous search for the truth.  That re-ranks as for a
 * recall_target of IVF_GENEROUS_RECALL.  Its threshold is IVF_GENEROSITY times
 * the highest level so far, and at least the prior one for that recall, or
 * levels of 0 could never grow.  With fewer than IVF_MIN_GENEROUS_SAMPLES to
 * go by, it opens every list.  Chosen.
 */
#define IVF_MIN_GENEROUS_SAMPLES 240
#define IVF_GENEROUS_RECALL 0.998
#define IVF_GENEROSITY 1.5

/* The level that stands for a usual search in a trial: 6% missed.  Chosen. */
#define IVF_USUAL_LEVEL 8

/*
 * A row that has more than IVF_MAX_PASSED_ROWS near copies or dead rows
 * before its neighbours gives no samples, which bounds the work of a trial.
 * Chosen.
 */
#define IVF_MAX_PASSED_ROWS 1024

/*
 * ---- The hnsw router (route/router.c, route/hnsw_*.c) ----
 */

/*
 * With router = auto, a graph is made at IVF_MAKE_GRAPH_LISTS lists, and
 * dropped below IVF_KEEP_GRAPH_LISTS.  The gap keeps it from coming and going.
 * The first is promised, and is where the graph overtakes the flat router in
 * docs/tuning.md.  The second is chosen.
 */
#define IVF_MAKE_GRAPH_LISTS 16384
#define IVF_KEEP_GRAPH_LISTS 12288

/*
 * The margin of choose_links() for a node being linked.  Being above 1, it
 * lets the node keep more links than pruning would.  Chosen.
 */
#define IVF_NEW_LINK_MARGIN 1.15

/* The ef for the upper layers, which a search only passes through.  Chosen. */
#define IVF_DESCENT_EF 2

/* A search's first ef, unless the options ask for another.  Chosen. */
#define IVF_FIRST_EF 64

/*
 * A graph search misses more lists towards its rim, so only this share of ef
 * lists may be opened before ef grows.  Fitted: at 65,536 lists on a million
 * rows of text-384, going from 0.6 to this cut the recall lost against the
 * flat router from 0.005 to 0.002.
 */
#define IVF_TRUSTED_EF_SHARE 0.45

/* The factor by which ef then grows.  Chosen. */
#define IVF_EF_GROWTH 1.5

/*
 * A unit of ef is taken to cost as much as this many slots of the directory,
 * so beyond lists / IVF_SLOTS_PER_EF the flat router takes over.  Chosen.
 */
#define IVF_SLOTS_PER_EF 32

#endif /* IVF_RECALL_CONSTANTS_H */
