"""Greets each visitor, and counts the visits in SQLite."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from wsgiref.simple_server import make_server
from wsgiref.types import StartResponse, WSGIEnvironment


def count_visit(path: str) -> int:
    with closing(sqlite3.connect("data/visits.db")) as db, db:
        db.execute("create table if not exists visits (path)")
        db.execute("insert into visits values (?)", [path])
        return int(db.execute("select count(*) from visits").fetchone()[0])


def app(request: WSGIEnvironment, respond: StartResponse) -> list[bytes]:
    page = Path("page.html").read_text()
    body = page.format(greeting=os.environ.get("GREETING", "Hello"), visits=count_visit(request["PATH_INFO"]))
    respond("200 OK", [("Content-Type", "text/html; charset=utf-8")])
    return [body.encode()]


make_server("127.0.0.1", 8000, app).serve_forever()
