"""Runs the files of `sql/audits/` so that those which build on the same audit work it out once."""

from collections.abc import Iterable

from pysso.store.definitions import mentioned
from pysso.store.resources import quote_name, sql_files, statement
from pysso.store.session import Session


def audit_names() -> list[str]:
    """Each is a file, and the view `audit_<name>`."""
    return [path.stem for path in sql_files("sql/audits")]


def sources_of(name: str) -> list[str]:
    """The audits on which one builds, each after its own sources."""
    views = sorted(view for view in mentioned(statement(f"audits/{name}")) if view.startswith("audit_"))
    direct = [view.removeprefix("audit_") for view in views]
    return [found for source in direct for found in (*sources_of(source), source)]


def hold(db: Session, names: Iterable[str]) -> None:
    """Keep these audits, in this order, as temporary tables that hide their views until the session ends."""
    for name in dict.fromkeys(names):
        db.connection.execute(f"CREATE TEMP TABLE {quote_name(f'audit_{name}')} AS\n{statement(f'audits/{name}')}")
