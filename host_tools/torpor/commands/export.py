"""`torpor export`: the readings as a file for a spreadsheet or a notebook."""

import argparse
from datetime import UTC
from pathlib import Path

from torpor.commands.status import add_db_argument
from torpor.errors import TorporError
from torpor.files.guard import Kind, check_output
from torpor.files.output import add_json_flag, console, print_json

_SUFFIXES = (".csv", ".parquet")
_CSV = Kind("a Torpor export", rb"\xef\xbb\xbftime[,;]node[,;]", b"utc_offset_h\r\n", _SUFFIXES)
_PARQUET = Kind("a Torpor export", b"PAR1", b"torpor_export")
_EXCEL_ROWS = 2**20 - 1  # below the headings
_LONGEST_STEP_S = 366 * 86_400


def configure(parser: argparse.ArgumentParser) -> None:
    add_db_argument(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=Path, required=True, help="a .csv or .parquet file to write"
    )
    for flag, what in (("--node", "node or group"), ("--field", "field")):
        parser.add_argument(
            flag,
            metavar="NAME",
            action="extend",
            nargs="+",
            default=[],
            help=f"only this {what}; may be repeated",
        )
    times = 'such as "2026-03-01 14:00", or "2 days ago" from the last reading'
    parser.add_argument("--from", dest="start", metavar="TIME", help=f"begin here, {times}")
    parser.add_argument("--to", dest="end", metavar="TIME", help="end just before this")
    parser.add_argument(
        "--every", metavar="TIME", help="a row for each node in each such step, such as 10min or 1d"
    )
    parser.add_argument("--utc", action="store_true", help="use UTC (default: local time)")
    parser.add_argument(
        "--decimal-comma",
        action="store_true",
        help="write 21,5 with semicolons between cells, for an Excel that shows numbers so",
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    from torpor.export import CsvStyle, Selection, select_table, write_table
    from torpor.export.progress import patient_progress
    from torpor.export.table import stored_span
    from torpor.export.times import choose_span
    from torpor.store.database import open_database, transaction

    is_parquet = args.out.suffix.lower() == ".parquet"
    check_output("--out", args.out, _PARQUET if is_parquet else _CSV, [args.db])
    if is_parquet and args.decimal_comma:
        raise TorporError("--decimal-comma has no effect on Parquet; leave it out")
    every_s = None if args.every is None else _step_s(args.every)
    zone = UTC if args.utc else None
    with (
        open_database(args.db) as db,
        transaction(db, write=False),
        patient_progress("Exporting") as progress,
    ):
        span = choose_span(args.start, args.end, stored_span(db), zone)
        table = select_table(db, Selection(args.node, args.field, *span, every_s, zone), progress)
        rows = write_table(table, args.out, CsvStyle(zone, args.decimal_comma))
        held = db.execute("SELECT count(*) FROM held").fetchone()[0]

    if args.json:
        fields = [column.heading for column in table.columns]
        print_json({"file": str(args.out), "rows": rows, "nodes": table.nodes, "fields": fields})
    else:
        console().print(f"Wrote {rows:,} row{'s' * (rows != 1)} to {args.out}", soft_wrap=True)
    if held:
        console(stderr=True).print(
            f"Readings whose sensors are not known yet are in no export; there are {held:,}.",
            soft_wrap=True,
        )
    if rows > _EXCEL_ROWS and not is_parquet:
        console(stderr=True).print(
            f"Excel shows only {_EXCEL_ROWS:,} rows; --every, --node or --from gives fewer.",
            soft_wrap=True,
        )


def _step_s(text: str) -> int:
    from torpor.files.units import parse_quantity
    from torpor.fleet.fields import located

    with located("--every"):
        step_s = parse_quantity(text, "duration")
        if not 1 <= step_s <= _LONGEST_STEP_S or abs(step_s - round(step_s)) > 1e-6:
            raise TorporError('give whole seconds, from "1 s" to "1 year"')
    return round(step_s)
