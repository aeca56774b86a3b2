"""Search Fashion-MNIST through an ivf index, with psql and the standard library alone."""

import re
import statistics
import struct
import subprocess
import sys
import time

from . import fashion

K = 10
QUERIES = 100
SEARCH = f"SELECT id FROM images ORDER BY emb <-> $1 LIMIT {K}"
CREATE_INDEX = "CREATE INDEX ON images USING ivf (emb)"


def _psql(script: bytes, *options: str) -> str:
    command = ["psql", "-XAtq", "--set=ON_ERROR_STOP=1", *options]
    done = subprocess.run(command, input=script, stdout=subprocess.PIPE, check=False)
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout.decode()


def _sql(script: str) -> str:
    return _psql(script.encode())


def _copy_data(pixels: bytes) -> bytes:
    """Encode the images for a binary COPY."""
    # Translating each byte of the floats in bulk is far faster than packing them one by one.
    floats = bytearray(4 * len(pixels))
    table = struct.pack(">256f", *range(256))
    for byte in range(4):
        floats[byte::4] = pixels.translate(table[byte::4])

    size = 4 * fashion.DIMENSIONS
    parts: list[bytes | memoryview] = [b"PGCOPY\n\xff\r\n\0" + bytes(8)]
    for number, start in enumerate(range(0, len(floats), size)):
        parts.append(struct.pack(">hiiihh", 2, 4, number, 4 + size, fashion.DIMENSIONS, 0))
        parts.append(memoryview(floats)[start : start + size])
    return b"".join([*parts, b"\xff\xff"])


def _load() -> None:
    pixels = fashion.pixels("train")
    rows = len(pixels) // fashion.DIMENSIONS
    print(f"Loading Fashion-MNIST (Zalando Research): {rows:,} x {fashion.DIMENSIONS}")
    # Out of TOAST, the exact scan is at its fastest.
    _sql(f"""
        CREATE EXTENSION vecx;
        CREATE TABLE images (id int, emb vector({fashion.DIMENSIONS}));
        ALTER TABLE images ALTER emb SET STORAGE PLAIN;
    """)
    _psql(_copy_data(pixels), "--command=COPY images FROM STDIN (FORMAT binary)")
    _sql("VACUUM ANALYZE images; CHECKPOINT;")


def _queries() -> list[str]:
    pixels, size = fashion.pixels("t10k"), fashion.DIMENSIONS
    return [str(list(pixels[i * size : (i + 1) * size])) for i in range(QUERIES)]


def _search(queries: list[str]) -> tuple[list[set[str]], float]:
    """Return each query's ids, and the median milliseconds of a round trip."""
    executes = "".join(f"EXECUTE search('{query}');\n" for query in queries)
    output = _sql(f"PREPARE search AS {SEARCH};\n\\timing on\n{executes}")
    answers = re.findall(r"((?:\d+\n)*)Time: ([\d.]+) ms.*\n", output)
    return [set(ids.split()) for ids, _ in answers], statistics.median(
        float(milliseconds) for _, milliseconds in answers
    )


def main() -> None:
    _load()
    queries = _queries()
    print(f"Scanning the table for the exact answers to {QUERIES} held-out queries")
    exact, exact_ms = _search(queries)

    print(f"\n{CREATE_INDEX};")
    began = time.perf_counter()
    _sql(CREATE_INDEX)
    seconds = time.perf_counter() - began
    size = _sql("SELECT pg_size_pretty(pg_indexes_size('images'))").strip()
    print(f"  built in {seconds:.1f} s, {size}")

    print(f"\nEXPLAIN {SEARCH};")
    plan = _sql(f"PREPARE search AS {SEARCH}; EXPLAIN (COSTS OFF) EXECUTE search('{queries[0]}');")
    for line in re.sub(r"'\[.*\]'::vector", "$1", plan).splitlines():
        print(f"  {line}")
    if "images_emb_idx" not in plan:
        sys.exit("the planner did not choose the index")

    # The exact scan has had its table in memory; one pass does the same for the index.
    _search(queries)
    found, index_ms = _search(queries)
    recall = sum(len(a & b) for a, b in zip(found, exact, strict=True)) / (K * QUERIES)
    print(f"\n{'':12}{f'recall@{K}':>10}{'median ms':>12}")
    print(f"{'exact scan':12}{1:10.3f}{exact_ms:12.2f}")
    print(f"{'ivf index':12}{recall:10.3f}{index_ms:12.2f}   {exact_ms / index_ms:.0f}x faster")


if __name__ == "__main__":
    main()
