"""`.s` and `.p`, for every result that has them."""

import dataclasses
from typing import Any, ClassVar, Self

from jtmm.model.light import P, Polarized, S


class PolarizedParts:
    """A base for a dataclass whose field `_view` holds the polarisations that it speaks of."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _view: Polarized

    @property
    def s(self) -> Self:
        """The s-polarised part of this result."""
        return dataclasses.replace(self, _view=self._view.only(S))

    @property
    def p(self) -> Self:
        """The p-polarised part of this result."""
        return dataclasses.replace(self, _view=self._view.only(P))
