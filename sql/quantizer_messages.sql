-- What users are told about quantizer and pq_m.
CREATE TABLE coded (emb vector(4), loose vector);
CREATE INDEX ON coded USING ivf (emb) WITH (quantizer = best);
CREATE INDEX ON coded USING ivf (emb) WITH (pq_m = -1);
CREATE INDEX ON coded USING ivf (emb) WITH (quantizer = pq, pq_m = 5);

-- Undeclared dimensions are known with the first vector.
CREATE INDEX loose_idx ON coded USING ivf (loose) WITH (quantizer = pq, pq_m = 3);
INSERT INTO coded (loose) VALUES ('[1,2]');
ALTER INDEX loose_idx SET (pq_m = 2);
INSERT INTO coded (loose) VALUES ('[1,2]');
CREATE INDEX ON coded USING ivf (loose) WITH (quantizer = pq, pq_m = 3);

INSERT INTO coded (emb)
SELECT ARRAY[i % 7, i % 11, i % 13, i % 17]::vector FROM generate_series(1, 2500) i;
CREATE INDEX coded_idx ON coded USING ivf (emb) WITH (quantizer = pq, pq_m = 2);
ALTER INDEX coded_idx SET (pq_m = 5);
ALTER INDEX coded_idx SET (pq_m = 3);
ALTER INDEX coded_idx SET (nprobe = 3);
ALTER TABLE coded_idx RESET (pq_m);
SELECT quantizer, pq_m, rows_by_quantizer FROM ivf_info('coded_idx');
REINDEX INDEX coded_idx;
SELECT quantizer, pq_m, rows_by_quantizer FROM ivf_info('coded_idx');
DROP TABLE coded;
