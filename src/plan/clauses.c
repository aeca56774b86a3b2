/*
 * clauses.c
 *	  Matching a query's restrictions to an index.
 *
 * The server's matcher in indxpath.c is private, so its checks are repeated
 * here.  Only that of the collation is left out, because a scan compares under
 * the clause's own collation rather than the index's.
 */
#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "parser/parse_coerce.h"
#include "utils/array.h"
#include "utils/lsyscache.h"

#include "filter/cast.h"
#include "plan/plan.h"

/* A longer NOT IN is left to the executor, which can hash it. */
#define MAX_CONJUNCTS 100

/* The index column that a clause is tried against. */
typedef struct Target
{
	PlannerInfo *root;
	IndexOptInfo *index;
	int column;
	bool server_misses; /* the server would not match the clause */
} Target;

/* The parts of a clause, with what may be the column on the left. */
typedef struct Key
{
	Oid member;
	Oid collation;
	Node *operand;
	Node *argument;
	bool array; /* argument is an array, for ANY or ALL */
} Key;

/*
 * Does the expression keep one value through a scan?  It must have no column
 * of the index's table, and no volatile function.
 */
bool
ivf_is_scan_constant(PlannerInfo *root, IndexOptInfo *index, Node *expression)
{
	return !bms_is_member((int) index->rel->relid,
						  pull_varnos(root, expression)) &&
		   !contain_volatile_functions(expression);
}

/* Returns a new OpExpr for "operand member argument"; neither is copied. */
Expr *
ivf_make_operator(Oid member, Node *operand, Node *argument, Oid collation)
{
	Expr *clause =
		make_opclause(member, get_op_rettype(member), false, (Expr *) operand,
					  (Expr *) argument, InvalidOid, collation);

	set_opfuncid((OpExpr *) clause);
	return clause;
}

/*
 * Returns the IndexClause for a restriction on an index column.  quals are the
 * expressions that the index tests for it: the restriction's own clause, or
 * others that were derived from it.
 */
IndexClause *
ivf_make_clause(PlannerInfo *root, RestrictInfo *rinfo, List *quals,
				int column)
{
	IndexClause *clause = makeNode(IndexClause);
	ListCell *lc;

	clause->rinfo = rinfo;
	foreach(lc, quals)
	{
		Expr *qual = lfirst(lc);

		clause->indexquals = lappend(
			clause->indexquals, qual == rinfo->clause
									? rinfo
									: make_simple_restrictinfo(root, qual));
	}
	clause->indexcol = (AttrNumber) column;
	return clause;
}

static bool
is_column(const Target *target, Node *operand)
{
	return match_index_to_operand(operand, target->column, target->index);
}

static Node *
strip_relabelling(Node *node)
{
	while (IsA(node, RelabelType))
		node = (Node *) ((RelabelType *) node)->arg;
	return node;
}

/*
 * Casts a key's argument to type.  That loses nothing, as it is from real to
 * double precision, or from name to text.
 */
static Node *
widen_argument(const Target *target, const Key *key, Oid type)
{
	return eval_const_expressions(
		target->root,
		coerce_to_target_type(NULL, key->argument, exprType(key->argument),
							  key->array ? get_array_type(type) : type, -1,
							  COERCION_IMPLICIT, COERCE_IMPLICIT_CAST, -1));
}

/*
 * Restates a key that compares a cast of the column as one that compares the
 * column itself; see filter/cast.h.  Returns false if that is not possible.
 */
static bool
absorb_cast(Target *target, Key *key)
{
	Oid family = target->index->opfamily[target->column];
	FuncExpr *call = (FuncExpr *) strip_relabelling(key->operand);
	const IvfCast *cast =
		IsA(call, FuncExpr) ? ivf_cast_by_function(call->funcid) : NULL;
	int strategy;
	Oid left;
	Oid right;

	if (cast == NULL || !is_column(target, linitial(call->args)))
		return false;
	key->operand = linitial(call->args);
	get_op_opfamily_properties(key->member, family, false, &strategy, &left,
							   &right);

	/* A relabelling on either side of the cast would change the meaning. */
	if (strategy > IVF_NOT_EQUAL || left != cast->target ||
		getBaseType(exprType(strip_relabelling(key->operand))) != cast->source)
		return false;

	if (cast->convert != NULL)
	{
		if (right != cast->target)
			key->argument = widen_argument(target, key, cast->target);
		key->member = get_opfamily_member(family, ANYELEMENTOID, cast->target,
										  (int16) (IVF_CAST + strategy));
	}
	else if (cast->target == TIMESTAMPTZOID && right != TIMESTAMPTZOID)
		return false; /* the time zone would drop out of the comparison */
	else
		key->member =
			get_opfamily_member(family, cast->source, right, (int16) strategy);
	return OidIsValid(key->member) && key->argument != NULL;
}

/* Can the index test this key?  *key may be restated to that end. */
static bool
match_key(Target *target, Key *key)
{
	IndexOptInfo *index = target->index;
	Oid own = index->indexcollations[target->column];
	bool plain = is_column(target, key->operand);

	if (!(plain || IsA(strip_relabelling(key->operand), FuncExpr)) ||
		!op_in_opfamily(key->member, index->opfamily[target->column]) ||
		!ivf_is_scan_constant(target->root, index, key->argument) ||
		!(plain || absorb_cast(target, key)))
		return false;
	target->server_misses |=
		!plain || (OidIsValid(own) && own != key->collation);
	return true;
}

/* Returns the clause with the column on its left, or NULL. */
static Expr *
match_operator(Target *target, OpExpr *clause)
{
	Node *left = get_leftop(clause);
	Node *right = get_rightop(clause);
	Key key = {clause->opno, clause->inputcollid, left, right, false};

	if (right == NULL)
		return NULL;
	if (!match_key(target, &key))
	{
		key = (Key){get_commutator(clause->opno), key.collation, right, left,
					false};
		if (!match_key(target, &key))
			return NULL;
	}
	if (key.operand == left)
		return (Expr *) clause;
	return ivf_make_operator(key.member, key.operand, key.argument,
							 key.collation);
}

/* flag, NOT flag, flag IS TRUE and flag IS FALSE become equalities. */
static Expr *
match_boolean(Target *target, Node *clause)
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
	if (!is_column(target, clause) ||
		!op_in_opfamily(BooleanEqualOperator,
						target->index->opfamily[target->column]))
		return NULL;
	target->server_misses |= PG_VERSION_NUM < 160000;
	return ivf_make_operator(BooleanEqualOperator, clause,
							 makeBoolConst(wanted, false), InvalidOid);
}

static Expr *
make_any(Oid member, Node *operand, Node *array, Oid collation)
{
	ScalarArrayOpExpr *any = makeNode(ScalarArrayOpExpr);

	any->opno = member;
	any->opfuncid = get_opcode(member);
	any->useOr = true;
	any->inputcollid = collation;
	any->args = list_make2(operand, array);
	any->location = -1;
	return (Expr *) any;
}

static Expr *
make_any_of(PlannerInfo *root, const OpExpr *model, List *arguments)
{
	ArrayExpr *array = makeNode(ArrayExpr);

	array->element_typeid = exprType(linitial(arguments));
	array->array_typeid = get_array_type(array->element_typeid);
	if (!OidIsValid(array->array_typeid))
		return NULL;
	array->array_collid = exprCollation(linitial(arguments));
	array->elements = arguments;
	array->location = -1;
	return make_any(model->opno, get_leftop(model),
					eval_const_expressions(root, (Node *) array),
					model->inputcollid);
}

/* x = a OR x = b becomes x = ANY (ARRAY[a, b]), and so for any operator. */
static Expr *
match_alternatives(Target *target, List *alternatives)
{
	OpExpr *first = NULL;
	List *arguments = NIL;
	ListCell *lc;

	foreach(lc, alternatives)
	{
		OpExpr *one = NULL;

		if (is_opclause(lfirst(lc)))
			one = (OpExpr *) match_operator(target, lfirst(lc));
		if (one == NULL)
			return NULL;
		if (first == NULL)
			first = one;
		if (one->opno != first->opno ||
			one->inputcollid != first->inputcollid ||
			exprType(get_rightop(one)) != exprType(get_rightop(first)))
			return NULL;
		arguments = lappend(arguments, get_rightop(one));
	}
	target->server_misses = true;
	return first == NULL ? NULL : make_any_of(target->root, first, arguments);
}

/* Does a coercion of each element, as of varchar to text, change no value? */
static bool
is_relabelling(Expr *coercion)
{
	return IsA(strip_relabelling((Node *) coercion), CaseTestExpr);
}

/* The elements of an array as expressions, if they are known and few. */
static List *
list_elements(Node *array)
{
	Const *constant;
	List *elements = NIL;
	ArrayType *value;
	ArrayIterator iterator;
	Datum datum;
	bool isnull;
	int16 length;
	bool by_value;

	while (IsA(array, ArrayCoerceExpr) &&
		   is_relabelling(((ArrayCoerceExpr *) array)->elemexpr))
		array = (Node *) ((ArrayCoerceExpr *) array)->arg;
	constant = (Const *) array;
	if (IsA(array, ArrayExpr) && !((ArrayExpr *) array)->multidims)
		elements = ((ArrayExpr *) array)->elements;
	if (!IsA(array, Const) || constant->constisnull)
		return list_length(elements) <= MAX_CONJUNCTS ? elements : NIL;

	value = DatumGetArrayTypeP(constant->constvalue);
	if (ArrayGetNItems(ARR_NDIM(value), ARR_DIMS(value)) > MAX_CONJUNCTS)
		return NIL;
	get_typlenbyval(ARR_ELEMTYPE(value), &length, &by_value);
	iterator = array_create_iterator(value, 0, NULL);
	while (array_iterate(iterator, &datum, &isnull))
		elements = lappend(elements, makeConst(ARR_ELEMTYPE(value), -1,
											   constant->constcollid, length,
											   datum, isnull, by_value));
	array_free_iterator(iterator);
	return elements;
}

/*
 * Returns the quals for an array comparison, or NIL.  ANY is one qual, while
 * ALL, and so NOT IN, takes one for each element.
 */
static List *
match_array(Target *target, ScalarArrayOpExpr *clause)
{
	Node *operand = linitial(clause->args);
	Node *array = lsecond(clause->args);
	Key key = {clause->opno, clause->inputcollid, operand, array, true};
	List *elements;
	List *quals = NIL;
	ListCell *lc;

	if (!match_key(target, &key))
		return NIL;
	target->server_misses |= !clause->useOr || PG_VERSION_NUM < 170000;
	if (clause->useOr)
		return list_make1(key.operand == operand
							  ? (Expr *) clause
							  : make_any(key.member, key.operand, key.argument,
										 key.collation));

	elements = list_elements(array);
	foreach(lc, elements)
	{
		Expr *qual = match_operator(
			target, (OpExpr *) ivf_make_operator(clause->opno, operand,
												 lfirst(lc), key.collation));

		if (qual == NULL)
			return NIL;
		quals = lappend(quals, qual);
	}
	return quals;
}

/* Returns what the index can test in the clause's place, or NIL. */
static List *
match_column(Target *target, Expr *clause)
{
	Expr *qual = match_boolean(target, (Node *) clause);

	if (qual != NULL)
		return list_make1(qual);
	if (IsA(clause, ScalarArrayOpExpr))
		return match_array(target, (ScalarArrayOpExpr *) clause);

	if (is_opclause(clause))
		qual = match_operator(target, (OpExpr *) clause);
	else if (is_orclause(clause))
		qual = match_alternatives(target, ((BoolExpr *) clause)->args);
	else if (IsA(clause, NullTest) && !((NullTest *) clause)->argisrow &&
			 is_column(target, (Node *) ((NullTest *) clause)->arg))
		qual = clause;
	return qual != NULL ? list_make1(qual) : NIL;
}

static IndexClause *
match_restriction(PlannerInfo *root, IndexOptInfo *index, RestrictInfo *rinfo,
				  bool *server_misses)
{
	if (!restriction_is_securely_promotable(rinfo, index->rel))
		return NULL;
	for (int column = 0; column < index->nkeycolumns; column++)
	{
		Target target = {.root = root, .index = index, .column = column};
		List *quals = match_column(&target, rinfo->clause);

		if (quals != NIL)
		{
			*server_misses |= target.server_misses;
			return ivf_make_clause(root, rinfo, quals, column);
		}
	}
	return NULL;
}

/* Returns the IndexClauses for some restrictions, in the order of columns. */
List *
ivf_match_clauses(PlannerInfo *root, IndexOptInfo *index,
				  IvfClauseMatch *match)
{
	List *by_column[INDEX_MAX_KEYS] = {0};
	List *clauses = NIL;
	ListCell *lc;

	foreach(lc, match->restrictions)
	{
		RestrictInfo *rinfo = lfirst_node(RestrictInfo, lc);
		IndexClause *clause;

		if (rinfo->pseudoconstant)
			continue;
		clause = match_restriction(root, index, rinfo, &match->server_misses);
		if (clause == NULL && match->bounds)
		{
			clause = ivf_match_bound(root, index, match->center, rinfo);
			match->server_misses |= clause != NULL;
		}
		if (clause != NULL)
			by_column[clause->indexcol] =
				lappend(by_column[clause->indexcol], clause);
	}
	for (int column = 0; column < index->nkeycolumns; column++)
		clauses = list_concat(clauses, by_column[column]);
	return clauses;
}
