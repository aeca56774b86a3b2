-- A table that ages, for 079_ageing.pl.  Load helpers.sql and maintenance.sql first.
--
-- Its vectors are long enough to be borrowed.  The B-tree on visits keeps updates of
-- that column from being HOT, and it is 0 unless the row borrows its vector.

CREATE SEQUENCE ids;
CREATE TABLE items (id bigint PRIMARY KEY DEFAULT nextval('ids'), visits int DEFAULT 0,
                    is_far boolean DEFAULT false, emb vector(64));
CREATE INDEX ON items (visits);
CREATE INDEX idx ON items USING ivf (emb);

-- What new vectors are like: of 60 topics from first_topic on, then scaled and
-- shifted.  The rows that are far are shifted by another thousand times the scale.
CREATE TABLE world AS SELECT 0 AS first_topic, 1::float8 AS scale, 0::float8 AS shift;

CREATE FUNCTION moved(v vector, scale float8, shift float8) RETURNS vector IMMUTABLE
    RETURN ARRAY(SELECT shift + scale * x FROM unnest(v::real[]) x)::vector;

-- Making vectors takes longer than indexing them, so they are sums of stock parts.
CREATE TABLE parts AS
SELECT i AS n, test_vector(0, 64, 1, 0, i) AS topic, moved(test_vector(0, 64, 1, 0, -1 - i), 0.3, 0) AS detail
FROM generate_series(0, 1008) i;
CREATE UNIQUE INDEX ON parts (n);

-- The vector of a number, which belongs to one of the 60 current topics.
CREATE FUNCTION embed(number bigint, topic bigint, is_far boolean DEFAULT false)
    RETURNS vector STABLE
    RETURN (SELECT (t.topic + a.detail + b.detail + c.detail) * array_fill(scale, '{64}')::vector
                   + array_fill(shift + 1000 * scale * is_far::int, '{64}')::vector
            FROM world, parts t, parts a, parts b, parts c
            WHERE t.n = (first_topic + embed.topic % 60) % 1009
                AND a.n = abs(hashint8extended(number, 1) % 1009)
                AND b.n = abs(hashint8extended(number, 2) % 1009)
                AND c.n = abs(hashint8extended(number, 3) % 1009));

-- Adds rows of so many topics, in turn or, if sorted is true, one topic after another.
CREATE PROCEDURE add_items(count int, topics int DEFAULT 60, sorted boolean DEFAULT false,
                           far boolean DEFAULT false)
BEGIN ATOMIC
    INSERT INTO items (id, is_far, emb)
    SELECT id, far, embed(id, CASE WHEN sorted THEN i * topics / count ELSE id % topics END, far)
    FROM (SELECT i, nextval('ids') AS id FROM generate_series(0, count - 1) i) new_ids;
END;

-- Deletes the oldest rows, down to so many.
CREATE PROCEDURE keep_newest(count int)
BEGIN ATOMIC
    DELETE FROM items WHERE id <= (SELECT id FROM items ORDER BY id DESC OFFSET count LIMIT 1);
END;

-- Brings all vectors to another scale and place.
CREATE PROCEDURE move_world(new_scale float8, new_shift float8)
BEGIN ATOMIC
    UPDATE items SET emb = (emb - array_fill(shift, '{64}')::vector)
                           * array_fill(new_scale / scale, '{64}')::vector
                           + array_fill(new_shift, '{64}')::vector,
        visits = 0
    FROM world;
    UPDATE world SET scale = new_scale, shift = new_shift;
END;

CREATE PROCEDURE update_one_row(times int) LANGUAGE plpgsql AS $$
DECLARE
    chosen bigint := (SELECT id FROM items ORDER BY random() LIMIT 1);
BEGIN
    FOR i IN 1..times LOOP
        UPDATE items SET visits = visits + 1 WHERE id = chosen;
        COMMIT;
    END LOOP;
END $$;

-- Points near so many of the rows.
CREATE FUNCTION queries(count int) RETURNS vector[]
    RETURN ARRAY(SELECT emb + moved(test_vector(-id, 64, 1, 1, id::int), 0.2 * scale, 0)
                 FROM (SELECT id, emb FROM items ORDER BY hashint8(id) LIMIT count) drawn, world);

-- The mean work of a search for ten rows.
CREATE FUNCTION mean_work(queries vector[], OUT pages float8, OUT reranked float8)
LANGUAGE plpgsql SET enable_sort = off AS $$
DECLARE
    q vector;
BEGIN
    pages := 0;
    reranked := 0;
    FOREACH q IN ARRAY queries LOOP
        PERFORM index_rows('idx', nearest_query('idx', 10), q);
        pages := pages + (ivf_last_scan()).pages_read::float8 / cardinality(queries);
        reranked := reranked + (ivf_last_scan()).rows_reranked::float8 / cardinality(queries);
    END LOOP;
END $$;

-- Do searches, which mark the dead entries that they meet, agree with a sequential scan?
CREATE FUNCTION searches_are_exact() RETURNS boolean
    SET enable_sort = off SET ivf.recall_target = 1
    RETURN (SELECT bool_and(same_as_exact(
                'idx', 'SELECT emb <-> $1 FROM items ORDER BY emb <-> $1 LIMIT 20', q))
            FROM unnest(queries(3)) q);

CREATE FUNCTION figures(OUT recall numeric, OUT pages float8, OUT reranked float8,
                        OUT used_bytes bigint, OUT file_bytes bigint)
BEGIN ATOMIC
    SELECT recall_at_ten('idx', queries(60)), pages, reranked,
        pg_relation_size('idx') - free_bytes, pg_relation_size('idx')
    FROM ivf_info('idx'), mean_work(queries(100));
END;
