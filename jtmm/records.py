"""The base of the pytrees that a call builds by the hundred."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx

if TYPE_CHECKING:
    Record = eqx.Module
else:

    class _Direct(type(eqx.Module)):
        def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
            record = object.__new__(cls)
            record.__init__(*arguments, **keywords)
            return record

    class Record(eqx.Module, metaclass=_Direct):
        """An Equinox module whose fields are written once, and have no converters.

        Equinox audits each new module and wraps each method that is looked up. That takes longer than a small solve.
        """

        __getattribute__ = object.__getattribute__

        def __setattr__(self, name: str, value: Any) -> None:
            fields = self.__dict__
            if name in fields or name not in self.__dataclass_fields__:
                raise dataclasses.FrozenInstanceError(f"cannot assign to {name!r}; build a new {type(self).__name__}.")
            fields[name] = value
