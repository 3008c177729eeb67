"""Settings that are fixed when an agent is built."""

import inspect


class FixedSettings:
    """Refuses to take a constructor's argument as an attribute, which would seem to set it and do nothing.

    A user's subclass may have attributes of its own by those names.
    """

    __slots__ = ()

    def __setattr__(self, name: str, value: object) -> None:
        cls = type(self)
        if name[0] != "_" and cls.__module__.startswith("seqproj.") and name in inspect.signature(cls).parameters:
            raise AttributeError(f"{name} cannot be set on an agent that is built; pass it to {cls.__name__}(...)")
        super().__setattr__(name, value)
