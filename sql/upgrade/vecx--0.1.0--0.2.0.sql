# Until 0.2.0 is released, this script gets every change that sql/install gets.
@include ../install/header.sql COMMAND='ALTER EXTENSION vecx UPDATE'
@include ../install/ivf_inner_product_ball.sql TYPE=vector
@include ../install/ivf_inner_product_ball.sql TYPE=halfvec
@include ../install/ivf_radius.sql
@include ../install/ivf_calibrate.sql
@include ../install/ivf_prewarm.sql
@include ../install/ivf_maintain.sql

ALTER TYPE ivf_info_row
    ADD ATTRIBUTE kept_queries integer,
    ADD ATTRIBUTE stretch_directions integer,
    ADD ATTRIBUTE maintain_on_insert boolean,
    ADD ATTRIBUTE needs_maintenance boolean,
    ADD ATTRIBUTE maintenance_due text[],
    ADD ATTRIBUTE backlog_rows bigint,
    ADD ATTRIBUTE misplaced_share double precision,
    ADD ATTRIBUTE trial_rows_reranked double precision,
    ADD ATTRIBUTE origins integer;
