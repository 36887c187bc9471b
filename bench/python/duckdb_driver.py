"""Runs muster-bench's queries on DuckDB: one JSON request per line of input, one JSON reply per line of output."""

import json
import sys
import threading
import time
from datetime import date
from decimal import Decimal
from importlib.resources import files
from typing import TypedDict

import duckdb

POSTGRES_EPOCH = date(2000, 1, 1)


class Request(TypedDict):
    # A script that attaches the members. With it, the query runs in a new database and the time includes both.
    setup: str | None
    query: str
    timeout_seconds: float
    want_rows: bool


def connect(setup: str) -> duckdb.DuckDBPyConnection:
    package = files("duckdb_extension_postgres_scanner")
    extension = package / "extensions" / f"v{duckdb.__version__}" / "postgres_scanner.duckdb_extension"
    connection = duckdb.connect()
    connection.load_extension(str(extension))
    connection.execute(setup)
    return connection


def encode(value: object) -> float:
    """Gives what JSON lacks the form that muster-bench compares."""
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, date):
        return (value - POSTGRES_EPOCH).days
    raise TypeError(f"cannot compare a {type(value).__name__}")


def answer(connection: duckdb.DuckDBPyConnection, request: Request, started: float) -> object:
    alarm = threading.Timer(request["timeout_seconds"], connection.interrupt)
    before_alarm = time.perf_counter()
    alarm.start()
    started += time.perf_counter() - before_alarm
    try:
        # The result stays in DuckDB while the clock runs, since making Python objects of it is no work of DuckDB's.
        connection.execute(f"CREATE OR REPLACE TEMP TABLE answer AS {request['query']}")
        seconds = time.perf_counter() - started
    except duckdb.InterruptException:
        return "TimedOut"
    finally:
        alarm.cancel()
    rows = connection.execute("FROM answer").fetchall() if request["want_rows"] else []
    return {"Done": {"seconds": seconds, "rows": rows}}


def main() -> None:
    connection = duckdb.connect()
    for line in sys.stdin:
        request: Request = json.loads(line)
        try:
            if request["setup"] is not None:
                connection.close()
            started = time.perf_counter()
            if request["setup"] is not None:
                connection = connect(request["setup"])
            reply = answer(connection, request, started)
        except duckdb.Error as error:
            reply = {"Failed": str(error)}
        print(json.dumps(reply, default=encode), flush=True)


if __name__ == "__main__":
    main()
