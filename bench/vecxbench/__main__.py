"""Compare vecx with pgvector on one PostgreSQL 18 server, and with libraries from PyPI.

Every engine gets the same rows, held-out queries, settings and client, with a warm cache.
Recall is against exact answers from NumPy. Passes of the engines take turns and the best
one counts; ratios come only from engines of the same run. The server is that of PG_CONFIG
if it is 18 and has pgvector, and otherwise Debian's, through scripts/in-root.

suites:
  release      the working tree against the last release, or the revisions of --against
  search       build time, size, and recall against throughput
  libraries    latency above that of a fetch by primary key, against FAISS and the others
  clients      32 clients against two
  exact        recall_target = 1 against pgvector's sequential scan (the engine btree)
  profile      the functions in which the server spends a search, if perf is installed
  metrics      vecx's recall with no option set, for L2, cosine and inner product
  builds       one process against two, and the wait for a cancel
  quantizers   recall, latency, build time and size for each quantizer and store
  filter       selectivities of 50% to 0.1%, other clusters than the query's, a small tenant
  partitions   a table of 100 partitions against one table
  queries      everyday SQL under the default planner: recall, pages and time
  router       time and recall of the flat router and the graph, at up to 65,536 lists
  sizes        a tenth of the rows against all, and a build in 64 MB
  connections  what a connection holds, and its first query; HNSW's too, if it is chosen
  cold         small shared buffers and nothing in the system's cache, with and without prefetch
  scale        partitions, sizes, connections and cold
  growth       the index first, then COPY in random and in cluster order
  churn        ten rounds of deleting half, VACUUM and inserting as many
  health       rescaled rows, updates, timeouts, many writers and an idle VACUUM
  inserts      single-row inserts: rate, latency, two writers, WAL
  maintenance  growth, churn and inserts
  recall       whether the target holds on many families of rows and queries; it has its own
               data, which --data and --rows do not change

cases of the release suite:
  default, target-0.9, target-0.99   searches with no option set, and with a recall_target
  equal-recall                       no option set, against the revision at the same recall
  limit-100, exact, int8             LIMIT 100; recall_target = 1; store = int8
  filter, rare-filter, few-rows      1% of the rows; 0.1%; about 60 rows
  tenant                             a small partition key
  build, parallel-build, inserts     CREATE INDEX in one process and in several; single rows

cases of the queries suite:
  discarded, dead, limits            recall under a filter outside the index; with dead row
                                     versions; at LIMIT 1, 100 and 1,000
  few-matches                        0, 5 or 50 matching rows, against the plan without the index
  orderings, thresholds, ranks,      pages of each shape of query, against a plain top-k
  groups, joins, unions, function
  radius                             the same with a large LIMIT; with none, against a scan
  hash-partitions                    100 hash partitions against one table

cases of the health suite:
  rescaled                           rows of another scale or place, against a rebuild
  hot-row, unchanged-vector          searches near an often updated row; the WAL of such updates
  timeouts, writers                  inserts under a statement_timeout; from 1 to 64 writers
  idle-vacuum                        the pages that a VACUUM visits with nothing to remove

cases of the recall suite, which are its families:
  sentences, questions, copies, words, signed, beside-copies, gpt2
                                     the half from which vecx's constants may be derived
  chunks, e5, languages, unseen-classes, norms-ip, norms-l2, images, modality-gap, many-tenants
                                     the held-out half

The first use of a text data set embeds it, which takes a while and can be resumed.
Data sets are kept in $VECX_CACHE (default ~/.cache/vecx). See also bench/README.md.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import psycopg

from . import cache, datasets, engines, environment, libraries, server
from .database import Database
from .engines import BTREE, DEFAULT_M, ENGINES, POSSIBLE_M, VECX, VECX_AVX2
from .lab import Lab
from .libraries import LIBRARIES
from .measure import Budget
from .paths import RESULTS
from .release import revisions
from .report import Report, Row
from .shelf import Shelf
from .suites import CASES, GROUPS, SUITES, chosen_cases, recall

_ENGINES = [*ENGINES, *LIBRARIES]


def _some_of(choices: Iterable[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        for name in text.split(","):
            if name not in choices:
                raise argparse.ArgumentTypeError(f"{name!r} is not among {', '.join(choices)}")
        return text.split(",")

    return parse


def _values_of_m(text: str) -> list[int]:
    for m in text.split(","):
        if not m.isdecimal() or int(m) not in POSSIBLE_M:
            raise argparse.ArgumentTypeError(f"{m!r} is not {POSSIBLE_M[0]} to {POSSIBLE_M[-1]}")
    return list(map(int, text.split(",")))


def _revisions(text: str) -> list[revisions.Revision]:
    found = []
    for name in dict.fromkeys(text.split(",")):
        revision = revisions.find(name)
        if revision is None:
            raise argparse.ArgumentTypeError(f"{name!r} is not a commit of this repository")
        found.append(revision)
    return found


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name, value


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "bench/run", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    option = parser.add_argument
    option(
        "--suites",
        type=_some_of([*SUITES, *GROUPS, recall.NAME]),
        metavar="A,B",
        help=f"default: all; with --data, all but {recall.NAME}",
    )
    option(
        "--data",
        nargs="+",
        metavar="NAME",
        help=f"{', '.join(datasets.NAMES)} or an ANN-Benchmarks HDF5 file"
        f" (default: {datasets.TEXT} {datasets.FASHION})",
    )
    option(
        "--rows",
        type=int,
        help=f"default: {datasets.TEXT_ROWS} of text, {datasets.WIDE_TEXT_ROWS} of"
        f" {datasets.WIDE_TEXT}, all of the others",
    )
    option(
        "--engines",
        type=_some_of(_ENGINES),
        default=_ENGINES,
        metavar="A,B",
        help=f"among {', '.join(_ENGINES)} (default: all)",
    )
    option(
        "--hnsw-m",
        type=_values_of_m,
        default=[DEFAULT_M],
        metavar="M,M",
        help=f"build pgvector's HNSW with each; suites other than search use only {DEFAULT_M},"
        " the default",
    )
    option(
        "--against",
        type=_revisions,
        metavar="REV,REV",
        help=f"git revisions for the release suite (default: {revisions.LAST_RELEASE}, the last"
        " release); HEAD, in a clean tree, shows the noise",
    )
    option(
        "--cases",
        type=_some_of([case for cases in CASES.values() for case in cases]),
        default=[],
        metavar="A,B",
        help="those to run of the release, queries, health or recall suite (default: all of each)",
    )
    option("--passes", type=int, default=3, help="timed passes per point (default: 3)")
    option("--seconds", type=float, default=0.5, help="length of a timed pass (default: 0.5)")
    option(
        "--with",
        dest="index_options",
        type=_pair,
        action="append",
        default=[],
        metavar="ENGINE=OPTIONS",
        help="index options, as in --with 'hnsw=m=32,ef_construction=128'",
    )
    option(
        "--set",
        dest="settings",
        type=_pair,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a server setting",
    )
    option(
        "--keep",
        action="store_true",
        help="keep the peers' indexes and build times in $VECX_CACHE/indexes, and use those there",
    )
    option("--build-peers", action="store_true", help="only build the indexes for --keep")
    option(
        "--resume",
        action="store_true",
        help="add to the report in --output, skipping suites that it has with the same options",
    )
    option("--output", type=Path, metavar="DIR", help="default: bench/results/DATE-TIME")
    option("--prepare", action="store_true", help="only fetch and cache the data sets")

    arguments = parser.parse_args()
    arguments.suites = arguments.suites or [*SUITES, *([] if arguments.data else [recall.NAME])]
    if set(arguments.suites) == {recall.NAME} and (arguments.data or arguments.rows):
        parser.error(f"the {recall.NAME} suite has its own data; choose among it with --cases")
    arguments.data = arguments.data or [datasets.TEXT, datasets.FASHION]
    if arguments.rows is not None and arguments.rows < datasets.FEWEST_ROWS:
        parser.error(f"--rows must be {datasets.FEWEST_ROWS} or more")
    if arguments.passes < 1 or not arguments.seconds > 0:
        parser.error("--passes and --seconds must be positive")
    if arguments.resume and not arguments.output:
        parser.error("--resume needs --output")
    if VECX_AVX2.name in arguments.engines and VECX.name not in arguments.engines:
        parser.error(f"--engines: {VECX_AVX2.name} needs {VECX.name}")
    if arguments.against and "release" not in arguments.suites:
        parser.error("--against is for the release suite, so name it in --suites")
    for suite, cases in CASES.items():
        for case in arguments.cases:
            if case in cases and suite not in arguments.suites:
                parser.error(f"--cases: {case} is of the {suite} suite, so name it in --suites")
    arguments.against = arguments.against or revisions.last_release()
    arguments.cases = {suite: chosen_cases(suite, arguments.cases) for suite in CASES}
    arguments.keep |= arguments.build_peers
    arguments.libraries = [name for name in LIBRARIES if name in arguments.engines]
    arguments.engines = engines.chosen(arguments.engines, arguments.hnsw_m)
    if not arguments.engines and not arguments.build_peers:
        parser.error(f"--engines: the libraries are measured against {VECX.name}, so name it too")
    names = [engine.name for engine in arguments.engines]
    for name, _ in arguments.index_options:
        if name not in names:
            parser.error(f"--with: {name!r} is not among {', '.join(names)}")
    return arguments


def _build_peers(lab: Lab) -> None:
    rows: list[Row] = []
    for engine in lab.engines:
        if engine.extension != VECX.extension and engine is not BTREE:
            rows.append({"engine": engine.name, "build s": lab.indexed_table(engine).build_seconds})
            lab.close()
    for name in lab.libraries:
        lab.report.progress(f"{name}: building")
        times = [c.build_seconds for c in libraries.configurations(name, lab.data, lab.shelf)]
        rows.append({"engine": name, "build s": max(times, default=None)})
    lab.table("kept indexes; of a library's, the slowest", rows)


def main() -> None:
    arguments = _arguments()
    chosen = {suite for name in arguments.suites for suite in GROUPS.get(name, [name])}
    suites = {name: suite for name, suite in SUITES.items() if name in chosen}
    if arguments.build_peers:
        suites = {"peers": _build_peers}
    loaded = [datasets.load(name, arguments.rows) for name in arguments.data] if suites else []
    with_recall = recall.NAME in chosen and not arguments.build_peers
    subjects = recall.load(arguments.cases[recall.NAME]) if with_recall else []
    if arguments.prepare:
        return
    all_data = [*loaded, *(subject.data for subject in subjects)]
    settings = server.settings(all_data, len(arguments.against)) | dict(arguments.settings)
    budget = Budget(arguments.passes, arguments.seconds)
    options = cache.digest(
        arguments.engines, arguments.libraries, arguments.index_options, arguments.settings, budget
    )
    own_options = {
        "release": cache.digest(options, arguments.against, arguments.cases["release"]),
        "queries": cache.digest(options, arguments.cases["queries"]),
        "health": cache.digest(options, arguments.cases["health"]),
        recall.NAME: cache.digest(options, arguments.cases[recall.NAME]),
    }
    start = time.strftime("%Y%m%d-%H%M%S")
    report = Report(arguments.output or RESULTS / start, arguments.resume)

    with ExitStack() as stack:
        host = stack.enter_context(server.running(settings))
        indexes = cache.directory("indexes")
        if not arguments.keep:
            indexes = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=indexes)))
        elif not server.files_are_open_to_us(host):
            raise SystemExit("--keep copies the server's files, so run as root or as its user")
        extensions = dict.fromkeys(engine.extension for engine in (VECX, *arguments.engines))
        databases = {name: Database.create(host, name) for name in extensions}
        facts = environment.describe(databases, settings)
        title = f"Environment of the run at {start}"
        report.section(title, options, partial(report.table, title, facts, quiet=True))

        def lab_for(data: datasets.Dataset) -> Lab:
            return Lab(
                data=data,
                engines=arguments.engines,
                libraries=arguments.libraries,
                index_options=dict(arguments.index_options),
                databases=databases,
                settings=settings,
                shelf=Shelf(indexes),
                keep=arguments.keep,
                budget=budget,
                report=report,
                against=arguments.against,
                cases=[case for cases in arguments.cases.values() for case in cases],
            )

        for lab in map(lab_for, loaded):
            for name, suite in suites.items():
                section = f"{lab.title}: {name}"
                report.section(section, own_options.get(name, options), partial(suite, lab))
            lab.close()
        if subjects:
            measure = partial(recall.run, lab_for, subjects)
            report.section(recall.NAME, own_options[recall.NAME], measure)
    report.finish()


if __name__ == "__main__":
    try:
        main()
    except psycopg.Error as error:
        sys.exit(f"bench/run: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
