-- ALTER INDEX says when a change of the store needs a rebuild.
CREATE TABLE store_items (emb vector(8));
CREATE INDEX store_idx ON store_items USING ivf (emb) WITH (store = int8);
-- In a new connection, the command itself has to load the library.
\c
ALTER INDEX store_idx SET (store = full);
-- Only if the option changes, and to what the index is not.
ALTER INDEX store_idx SET (nprobe = 2);
ALTER INDEX store_idx SET (store = int8);
ALTER INDEX store_idx RESET (store);
REINDEX INDEX store_idx;
ALTER INDEX store_idx SET (store = full);
ALTER INDEX store_idx SET (store = int8);
ALTER INDEX store_idx SET (store = half);
DROP TABLE store_items;
