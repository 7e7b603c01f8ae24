"""Describe a store's survey for those who get its selection file."""

from pysso.errors import InputError
from pysso.report.paper.criteria import listed, search_criteria
from pysso.store import Session


def describe_survey(db: Session, name: str) -> dict[str, str]:
    """Return the texts that a selection file carries: the survey's `name`, its criteria, and the version of pysso."""
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"the survey's name must be one line of text, not {name!r}")
    [facts] = db.fetch("report/method").to_pylist()
    criteria = search_criteria(db.settings(), facts["has_imports"])
    return {"survey": name.strip(), "criteria": criteria, "version": listed(facts["versions"])}
