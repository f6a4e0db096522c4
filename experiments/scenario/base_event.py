"""What every kind of event can do: be read from a file, be checked, be told and be written."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import create_model

from experiments.scenario.form import Form, by_key
from experiments.scenario.traffic import World
from experiments.scenario.tree import Value

if TYPE_CHECKING:
    from experiments.scenario import Scenario

HEAD = ("kind", "at_s", "plane", "cause")
"""The fields that are not in an event's form."""


class BaseEvent(Form):
    """Something that happens at one time. A file has it as `{at: TIME, KIND: FORM}`.

    The form is the event's other fields, or the value alone of the only one that is required.
    An event that is written otherwise than it is stored has its own `forms`, `resolve` and
    `written`. One with the field `plane` takes that key beside `at`.
    """

    forms: ClassVar[Mapping[str, Any]] = {}
    """By kind, the type of what follows its key, if that is not the usual form."""

    kind: str
    at_s: float

    @abstractmethod
    def describe(self, scenario: "Scenario") -> str:
        """Put it in a few words, as in "link down: LA–NY"."""

    @classmethod
    @cache
    def form(cls, kind: str) -> Any:
        """Return the type of what follows the key `kind`."""
        if kind in cls.forms:
            return cls.forms[kind]
        own: Any = {n: (f.annotation, f) for n, f in cls.model_fields.items() if n not in HEAD}
        form: type[Form] = create_model(kind, __base__=Form, __doc__=cls.__doc__, **own)
        required = [name for name, field in form.model_fields.items() if field.is_required()]
        form.shorthand = required[0] if len(required) == 1 else None
        return form

    @classmethod
    def resolve(cls, form: Any, value: Value, world: World) -> dict[str, Any]:
        """Return the fields that `form` gives, which was read from `value`."""
        return dict(form)

    def applied(self, value: Value, world: World) -> Self:
        """Change `world` as the event does, refusing one that cannot happen then, and return it."""
        return self

    def expanded(self, value: Value, world: World) -> list[Any]:
        """As `applied`, but return the events that it comes to: most often itself alone."""
        return [self.applied(value, world)]

    @property
    def key(self) -> str | None:
        """Its key in a file. None if it only follows from another event, and is not written."""
        return self.kind

    def written(self, scenario: "Scenario") -> object:
        """Return what follows its key in a file."""
        own = by_key(self, *HEAD)
        alone = len(own) == 1 and getattr(self.form(self.kind), "shorthand", None)
        return own.popitem()[1] if alone else own
