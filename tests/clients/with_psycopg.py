"""Reads the group table g.t of the hub at the given URI in each of psycopg's ways, and prints what it gets."""

import sys

import psycopg

SUM = "SELECT sum(n) FROM g.t WHERE n > %s AND _member = ANY (%s)"


def main(uri: str) -> None:
    with psycopg.connect(uri) as hub:
        # It prepares a statement at its fifth run, and PostgreSQL makes a generic plan five runs later.
        print("prepared", *(hub.execute(SUM, (bound, ["a"])).fetchall()[0][0] for bound in [0, 1, 2, 3] * 3))
        print("binary", hub.execute(SUM, (30, ["a", "b"]), binary=True).fetchall()[0][0])
        with hub.cursor("walk", scrollable=True) as cursor:
            cursor.execute("SELECT n FROM g.t ORDER BY n")
            cursor.scroll(8)
            cursor.scroll(-4)
            print("cursor", *(row[0] for row in cursor.fetchmany(2)))
        with hub.cursor().copy("COPY (SELECT n FROM g.t WHERE n > 30 ORDER BY n) TO STDOUT") as copy:
            print("copy", *(row[0] for row in copy.rows()))
        with hub.pipeline():
            answers = [hub.execute(SUM, (0, [member])) for member in "ab"]
        print("pipeline", *(answer.fetchall()[0][0] for answer in answers))
        try:
            with hub.transaction():
                hub.execute("SELECT 1 / (n - 3) FROM g.t")
        except psycopg.errors.DivisionByZero:
            print("savepoint", hub.execute("SELECT count(*) FROM g.t").fetchall()[0][0])


if __name__ == "__main__":
    main(sys.argv[1])
