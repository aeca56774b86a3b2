-- What the functions that take an index say when they refuse.
CREATE TABLE admin_items (id int PRIMARY KEY, emb vector(2), free vector);
CREATE INDEX admin_ivf ON admin_items USING ivf (emb vector_cosine_ops);
CREATE INDEX admin_free_ivf ON admin_items USING ivf (free);
CREATE TABLE admin_parted (emb vector(2), id int) PARTITION BY HASH (id);
CREATE INDEX admin_parted_ivf ON admin_parted USING ivf (emb);

SELECT ivf_check('admin_items');
SELECT ivf_check('admin_items_pkey');
SELECT ivf_check('admin_parted_ivf');
SELECT ivf_check(0);

CREATE TABLE admin_piece PARTITION OF admin_parted FOR VALUES WITH (MODULUS 1, REMAINDER 0);
CREATE INDEX admin_only_ivf ON ONLY admin_parted USING ivf (emb);
SELECT ivf_check('admin_only_ivf');
SELECT ivf_centroids('admin_parted_ivf');

SELECT ivf_set_centroids('admin_ivf', array_agg(emb)) FROM admin_items;
SELECT ivf_set_centroids('admin_ivf', '{}');
SELECT ivf_set_centroids('admin_ivf', '{"[1,2]",NULL}');
SELECT ivf_set_centroids('admin_ivf', '{"[1,2,3]"}');
SELECT ivf_set_centroids('admin_ivf', '{"[1,2]","[0,0]"}');
SELECT ivf_set_centroids('admin_ivf', '{"[1,2]","[1e20,0]"}');
SELECT ivf_set_centroids('admin_ivf', array_fill('[1,2]'::vector, '{65537}'));
SELECT ivf_clear_centroids('admin_free_ivf');

SELECT ivf_calibrate('admin_ivf', '{"[1,2]","[0,0]"}');
SELECT ivf_calibrate('admin_free_ivf', '{"[1,2]","[1e20,0]"}');
SELECT ivf_calibrate('admin_ivf', '{"[1,2]","[2,1]"}');
SELECT ivf_calibrate('admin_ivf', NULL);

SELECT ivf_recall('admin_ivf', 0);
SELECT ivf_recall('admin_ivf', 10001);
SELECT ivf_recall('admin_ivf', 10, '{}');
SELECT ivf_recall('admin_ivf', 10, '{NULL}');
SELECT ivf_recall('admin_ivf', 10, '{"[1,2,3]"}');

BEGIN READ ONLY;
SELECT ivf_compute_centroids('admin_ivf');
ROLLBACK;

CREATE ROLE regress_admin_stranger;
SET ROLE regress_admin_stranger;
SELECT ivf_info('admin_ivf');
SELECT ivf_centroids('admin_ivf');
RESET ROLE;
DROP ROLE regress_admin_stranger;

-- A concurrent build that fails leaves an invalid index.
INSERT INTO admin_items VALUES (0, '[1,2]');
CREATE INDEX CONCURRENTLY admin_invalid_ivf ON admin_items USING ivf (emb, (1 / id));
SELECT ivf_check('admin_invalid_ivf');

DROP TABLE admin_items, admin_parted;
