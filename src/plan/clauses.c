/*
 * clauses.c
 *	  Matching a query's restrictions to an index.
 *
 * The checks are those of the server's indxpath.c, whose matcher is private.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "plan/plan.h"

/* Does the expression keep one value through a scan, whatever else is joined?
 */
bool
ivf_is_scan_constant(PlannerInfo *root, IndexOptInfo *index, Node *expression)
{
	return bms_is_empty(pull_varnos(root, expression)) &&
		   !contain_volatile_functions(expression);
}

Expr *
ivf_make_operator(Oid member, Node *left, Node *right, Oid collation)
{
	Expr *clause =
		make_opclause(member, get_op_rettype(member), false, (Expr *) left,
					  (Expr *) right, InvalidOid, collation);

	set_opfuncid((OpExpr *) clause);
	return clause;
}

/* qual is what the index tests for the restriction: itself, or a stand-in. */
IndexClause *
ivf_make_clause(PlannerInfo *root, RestrictInfo *rinfo, Expr *qual, int column)
{
	IndexClause *clause = makeNode(IndexClause);

	clause->rinfo = rinfo;
	clause->indexquals = list_make1(
		qual == rinfo->clause ? rinfo : make_simple_restrictinfo(root, qual));
	clause->indexcol = (AttrNumber) column;
	return clause;
}

static bool
is_key(PlannerInfo *root, IndexOptInfo *index, int column, Oid member,
	   Oid collation, Node *operand, Node *argument)
{
	return match_index_to_operand(operand, column, index) &&
		   (!OidIsValid(index->indexcollations[column]) ||
			index->indexcollations[column] == collation) &&
		   op_in_opfamily(member, index->opfamily[column]) &&
		   ivf_is_scan_constant(root, index, argument);
}

static Expr *
match_operator(PlannerInfo *root, IndexOptInfo *index, int column,
			   OpExpr *clause)
{
	Node *left = get_leftop(clause);
	Node *right = get_rightop(clause);
	Oid commutator;

	if (right == NULL)
		return NULL;
	if (is_key(root, index, column, clause->opno, clause->inputcollid, left,
			   right))
		return (Expr *) clause;
	if (!match_index_to_operand(right, column, index))
		return NULL;
	commutator = get_commutator(clause->opno);
	if (!is_key(root, index, column, commutator, clause->inputcollid, right,
				left))
		return NULL;
	return ivf_make_operator(commutator, right, left, clause->inputcollid);
}

/* flag, NOT flag, flag IS TRUE and flag IS FALSE become equalities. */
static Expr *
match_boolean(IndexOptInfo *index, int column, Node *clause)
{
	bool wanted = true;

	if (is_notclause(clause))
	{
		clause = (Node *) get_notclausearg(clause);
		wanted = false;
	}
	else if (IsA(clause, BooleanTest))
	{
		BooleanTest *test = (BooleanTest *) clause;

		if (test->booltesttype != IS_TRUE && test->booltesttype != IS_FALSE)
			return NULL;
		clause = (Node *) test->arg;
		wanted = test->booltesttype == IS_TRUE;
	}
	if (!match_index_to_operand(clause, column, index) ||
		!op_in_opfamily(BooleanEqualOperator, index->opfamily[column]))
		return NULL;
	return ivf_make_operator(BooleanEqualOperator, clause,
							 makeBoolConst(wanted, false), InvalidOid);
}

/* Sets *novel if this server keeps such a clause out of its ordered paths. */
static Expr *
match_column(PlannerInfo *root, IndexOptInfo *index, int column, Expr *clause,
			 bool *novel)
{
	Expr *qual = match_boolean(index, column, (Node *) clause);

	if (qual != NULL)
		*novel |= PG_VERSION_NUM < 160000;
	else if (IsA(clause, OpExpr))
		qual = match_operator(root, index, column, (OpExpr *) clause);
	else if (IsA(clause, ScalarArrayOpExpr))
	{
		ScalarArrayOpExpr *any = (ScalarArrayOpExpr *) clause;

		if (any->useOr &&
			is_key(root, index, column, any->opno, any->inputcollid,
				   linitial(any->args), lsecond(any->args)))
		{
			qual = clause;
			*novel |= PG_VERSION_NUM < 170000;
		}
	}
	else if (IsA(clause, NullTest))
	{
		NullTest *test = (NullTest *) clause;

		if (!test->argisrow &&
			match_index_to_operand((Node *) test->arg, column, index))
			qual = clause;
	}
	return qual;
}

static IndexClause *
match_restriction(PlannerInfo *root, IndexOptInfo *index, RestrictInfo *rinfo,
				  bool *novel)
{
	if (!restriction_is_securely_promotable(rinfo, index->rel))
		return NULL;
	for (int column = 0; column < index->nkeycolumns; column++)
	{
		Expr *qual = match_column(root, index, column, rinfo->clause, novel);

		if (qual != NULL)
			return ivf_make_clause(root, rinfo, qual, column);
	}
	return NULL;
}

/*
 * Returns the IndexClauses of a scan with the given ordering, which may be
 * NULL, in the order of their columns.  Sets *novel if the server would miss
 * any.
 */
List *
ivf_match_clauses(PlannerInfo *root, IndexOptInfo *index,
				  const IvfOrdering *ordering, bool *novel)
{
	List *by_column[INDEX_MAX_KEYS] = {0};
	List *clauses = NIL;
	ListCell *cell;

	foreach(cell, index->indrestrictinfo)
	{
		RestrictInfo *rinfo = lfirst_node(RestrictInfo, cell);
		IndexClause *clause;

		if (rinfo->pseudoconstant)
			continue;
		clause = match_restriction(root, index, rinfo, novel);
		if (clause == NULL && ordering != NULL)
		{
			clause = ivf_match_bound(root, index, ordering, rinfo);
			*novel |= clause != NULL;
		}
		if (clause != NULL)
			by_column[clause->indexcol] =
				lappend(by_column[clause->indexcol], clause);
	}
	for (int column = 0; column < index->nkeycolumns; column++)
		clauses = list_concat(clauses, by_column[column]);
	return clauses;
}
