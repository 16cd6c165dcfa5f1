"""Filling the models that the API returns from the rows that they describe."""

from typing import Any, TypeVar

from pydantic import BaseModel

View = TypeVar("View", bound=BaseModel)


def fill_view(view: type[View], *sources: object, **given: Any) -> View:
    """Build a view from the given values, and copy its other fields from the sources that have them.

    Only the fields that the view declares are copied, so its class still lists all that a user can see.
    """
    for source in sources:
        for name in view.model_fields:
            if name not in given and hasattr(source, name):
                given[name] = getattr(source, name)
    return view(**given)
