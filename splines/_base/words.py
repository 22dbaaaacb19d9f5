"""Messages that know which of their words name an argument, and which are the user's own."""

from collections.abc import Mapping
from typing import Any


class Words(str):
    """A message for Python users, which another front end can put in its own terms."""

    template: str
    fields: tuple[Any, ...]

    def in_terms(self, terms: Mapping[str, str]) -> str:
        """The message with each marked term replaced, and every field as it was given."""
        pieces = self.template.replace(">>", "<<").split("<<")
        pieces[1::2] = [terms.get(term, term) for term in pieces[1::2]]
        fields = [f.in_terms(terms) if isinstance(f, Words) else f for f in self.fields]
        return "".join(pieces).format(*fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return words, (self.template, *self.fields)


def words(template: str, *fields: Any) -> Words:
    """Fill the ``{}`` of a template in which terms of the API are marked ``<<thus>>``."""
    message = Words(template.replace("<<", "").replace(">>", "").format(*fields))
    message.template, message.fields = template, fields
    return message


def refusal(template: str, *fields: Any) -> ValueError:
    """The error for bad input, with such a message."""
    return ValueError(words(template, *fields))


def message_of(error: BaseException) -> str:
    """An error's message, as `Words` if it was made of them."""
    return error.args[0] if error.args and isinstance(error.args[0], Words) else str(error)


def term(name: str) -> Words:
    """The name of an argument, or of a part of one as in ``"Bound: on"``, as a field."""
    return words(": ".join(f"<<{part}>>" for part in name.split(": ")))
