# Every object, in the order of creation.  Neither this file nor its parts name
# an extension or a schema, so another extension can include them as they are.
@include typmod.sql
@include type.sql TYPE=vector PRECISION=single
@include type.sql TYPE=halfvec PRECISION=half
@include casts.sql TYPE=vector TO_ARRAY=IMPLICIT
@include casts.sql TYPE=halfvec TO_ARRAY=ASSIGNMENT

--
-- Casts between the vector types
--
@include cast.sql FROM=vector TO=halfvec CONTEXT=IMPLICIT FUNCTION=vector_to_halfvec SYMBOL=vecx_vector_to_halfvec
@include cast.sql FROM=halfvec TO=vector CONTEXT=ASSIGNMENT FUNCTION=halfvec_to_vector SYMBOL=vecx_halfvec_to_vector
@include distances.sql TYPE=vector NORM=vector_norm
@include distances.sql TYPE=halfvec NORM=l2_norm
@include arithmetic.sql TYPE=vector
@include arithmetic.sql TYPE=halfvec
@include btree.sql TYPE=vector
@include btree.sql TYPE=halfvec
@include bit.sql
@include ivf.sql
@include ivf_classes.sql TYPE=vector
@include ivf_classes.sql TYPE=halfvec
@include ivf_inner_product_ball.sql TYPE=vector
@include ivf_inner_product_ball.sql TYPE=halfvec
@include ivf_radius.sql
@include admin.sql
@include ivf_calibrate.sql
@include ivf_prewarm.sql
@include ivf_maintain.sql
